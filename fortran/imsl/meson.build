sources = files(run_command('find', '.', '-name', '*.f90', '-o', '-name', '*.c', check: true).stdout().split())
macros = files(run_command('find', 'macros', '-name', '*.fypp', check: true).stdout().split())
templates = files(run_command('find', '.', '-name', '*.fypp', '-not', '-path', './macros/*', check: true).stdout().split())

# The templates decide which files there are, so they are read now and again during the build.
expand = [python, files('../../tools/expand_templates.py'), '--macros', macros, '--templates', templates]
expanded = custom_target(
  'expanded',
  output: run_command(expand, check: true).stdout().split(),
  command: [expand, '--output', '@OUTDIR@'],
)

imsl = static_library(
  'thalweg_imsl', sources, expanded,
  # -fimplicit-none would reach the callbacks in the umbrella modules: see macros/routine.fypp.
  # Inline packing branches on the unset bounds of absent arrays, which valgrind reports.
  fortran_args: fc.get_id() == 'gcc' ? ['-fno-implicit-none', '-fno-inline-arg-packing'] : [],
  link_with: core,
  pic: true,
)

library_parts = [core.extract_all_objects(recursive: false), imsl.extract_all_objects(recursive: false)]
static_library('thalweg', objects: library_parts, install: true)
shared_library(
  'thalweg',
  link_whole: [core, imsl],
  dependencies: lapack,
  link_language: 'fortran',
  version: meson.project_version(),
  soversion: '0',
  install: true,
)

meson.add_install_script(
  python, files('../../tools/install_modules.py'), get_option('includedir') / 'thalweg',
  core.full_path() + '.p', imsl.full_path() + '.p',
)

# Programs include these for their linker directives, of which none is needed here.
foreach name : [
  'fnl_shared', 'fnl_static', 'fnl_hpc', 'fnl_shared_imsl', 'fnl_static_imsl',
  'f90_static', 'f90_dll', 'f90_dll_smp',
]
  install_data(
    'link_directives.inc',
    rename: f'link_@name@.h',
    install_dir: get_option('includedir') / 'thalweg',
  )
endforeach

import('pkgconfig').generate(
  name: 'thalweg',
  description: 'Optimization, with the interfaces of Chapter 8 of the IMSL Fortran manual',
  subdirs: 'thalweg',
  libraries: ['-L${libdir}', '-Wl,-rpath,${libdir}', '-lthalweg'],
  # Public, because programs written for IMSL call BLAS routines such as SSCAL directly.
  requires: lapack,
  libraries_private: fc.get_id() == 'gcc' ? ['-lgfortran', '-lm'] : [],
  install_dir: get_option('libdir') / 'pkgconfig',
)
