core = static_library(
  'thalweg_core',
  run_command('find', 'core', 'linalg', 'derivatives', 'solvers', 'thalweg.f90', '-name', '*.f90', check: true).stdout().split(),
  dependencies: lapack,
  pic: true,
)

if get_option('library')
  subdir('imsl')
endif
