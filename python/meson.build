entries = files(run_command(list_sources, 'binding/entries', check: true).stdout().split())
glue = files(run_command(list_sources, 'binding', 'entries', check: true).stdout().split())

numpy_folders = run_command(
  python, '-c', 'import numpy.f2py; print(numpy.get_include()); print(numpy.f2py.get_include())',
  check: true,
).stdout().strip().split('\n')
numpy_headers = declare_dependency(compile_args: ['-I' + numpy_folders[0], '-I' + numpy_folders[1]])

# f2py reads the signatures from the entries themselves.
wrappers = custom_target(
  'wrappers',
  input: entries,
  output: '_coremodule.c',
  command: [
    python, '-m', 'numpy.f2py', '@INPUT@', '-m', '_core', '--lower', '--quiet',
    '--skip-empty-wrappers', '--f2cmap', files('binding/kinds.f2cmap'), '--build-dir', '@OUTDIR@',
  ],
)

# f2py's initializer is renamed, so that the one in binding/session.c can add to the module.
wrapper_library = static_library(
  'wrappers', wrappers, configure_file(
    input: numpy_folders[1] / 'fortranobject.c', output: 'fortranobject.c', copy: true,
  ),
  c_args: ['-DPyInit__core=initialize_wrappers', '-w'],
  dependencies: [python.dependency(), numpy_headers],
  pic: true,
)

python.extension_module(
  '_core', entries, glue,
  objects: core_objects,
  link_with: [modules, wrapper_library],
  link_args: fc.get_supported_link_arguments('-Wl,-Bsymbolic'),
  link_language: 'fortran',
  dependencies: [lapack, numpy_headers],
  subdir: 'thalweg',
  install: true,
)

install_subdir(
  'thalweg',
  install_dir: python.get_install_dir(),
  exclude_directories: ['__pycache__'],
  install_tag: 'python-runtime',
)
