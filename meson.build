project(
  'thalweg', 'fortran', 'c',
  version: '0.1.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'warning_level=0', 'libdir=lib'],
)

fc = meson.get_compiler('fortran')
cc = meson.get_compiler('c')
python = import('python').find_installation(pure: false)

if fc.get_id() == 'gcc'
  # -frecursive keeps local arrays out of static storage, so that calls can nest and share threads.
  add_project_arguments(
    '-fimplicit-none', '-frecursive', '-fno-semantic-interposition',
    '-ffree-line-length-none', '-Werror=trampolines',
    language: 'fortran',
  )
  if get_option('checked')
    # Exact comparisons are meant (a variable is on its bound), and an overriding procedure need
    # not use every argument. The analysis of uninitialized use misreads array descriptors.
    add_project_arguments(
      '-std=f2018', '-fcheck=all,no-array-temps', '-finit-real=snan', '-Wall', '-Wextra', '-Werror',
      '-Wno-compare-reals', '-Wno-unused-dummy-argument', '-Wno-maybe-uninitialized',
      '-Wno-uninitialized',
      language: 'fortran',
    )
    add_project_arguments('-Wall', '-Wextra', '-Werror', language: 'c')
  endif
endif
if get_option('native')
  add_project_arguments('-march=native', language: ['fortran', 'c'])
endif

if get_option('wheel_blas')
  assert(not get_option('library'), 'Programs that use the library call the BLAS by its plain names')
  renames = run_command(python, files('tools/blas_names.py'), 'scipy_', check: true)
  add_project_arguments(renames.stdout().split(), language: 'fortran')
  lapack = [dependency('scipy-openblas')]
else
  lapack = [dependency('openblas', required: false)]
endif
if not lapack[0].found()
  lapack = [dependency('lapack'), dependency('blas')]
endif

list_sources = [python, files('tools/list_sources.py')]
subdir('fortran')
if get_option('python')
  subdir('python')
endif
