sources = files(
  'adapters/iterate_printer.f90',
  'adapters/older_status.f90',
  'adapters/restart_file.f90',
  'adapters/unit_bytes.c',
  'companions/numerics/bessel.f90',
  'companions/numerics/cubic_splines.f90',
  'companions/numerics/deviates.f90',
  'companions/numerics/distributions.f90',
  'companions/numerics/extrapolation.f90',
  'companions/numerics/factorization.f90',
  'companions/numerics/gauss_rules.f90',
  'companions/numerics/incomplete.f90',
  'companions/numerics/kronrod_rules.f90',
  'companions/numerics/quadrature.f90',
  'runtime/clock_state.c',
  'runtime/errors.f90',
  'runtime/random_state.c',
  'runtime/read_only.c',
  'runtime/sequence_state.c',
  'runtime/sequences.f90',
  'runtime/settings.f90',
  'runtime/thread_state.c',
  'runtime/trap_state.c',
  'runtime/traps.f90',
  'runtime/verdicts.f90',
  'support/gaussian.f90',
  'support/notation.f90',
  'support/ordering.f90',
  'support/stream.f90',
  'support/tables.f90',
)
macros = files(
  'macros/blas_table.fypp',
  'macros/declarations.fypp',
  'macros/minimization_arguments.fypp',
  'macros/precisions.fypp',
  'macros/routine.fypp',
  'macros/umbrella.fypp',
)
templates = files(
  'adapters/arguments.fypp',
  'adapters/arrays.fypp',
  'adapters/callbacks.fypp',
  'adapters/checks.fypp',
  'adapters/conjugate_gradient.fypp',
  'adapters/constrained_fit.fypp',
  'adapters/differences.fypp',
  'adapters/equations.fypp',
  'adapters/feasible_point.fypp',
  'adapters/fit_parameters.fypp',
  'adapters/indexed_callbacks.fypp',
  'adapters/joint_callbacks.fypp',
  'adapters/least_squares.fypp',
  'adapters/linear_programming.fypp',
  'adapters/minimization.fypp',
  'adapters/newton.fypp',
  'adapters/nonlinear_programming.fypp',
  'adapters/older_fit.fypp',
  'adapters/older_minimizers.fypp',
  'adapters/parameters.fypp',
  'adapters/polytope.fypp',
  'adapters/quadratic.fypp',
  'adapters/quasi_newton.fypp',
  'adapters/regression.fypp',
  'adapters/retired_programming.fypp',
  'adapters/reverse_fit.fypp',
  'adapters/row_types.fypp',
  'adapters/scalar_callbacks.fypp',
  'adapters/simplex_parameters.fypp',
  'adapters/starting_points.fypp',
  'adapters/system_callbacks.fypp',
  'adapters/transportation.fypp',
  'adapters/univariate.fypp',
  'adapters/zeros.fypp',
  'companions/eigenvalues.fypp',
  'companions/integrals.fypp',
  'companions/linear_systems.fypp',
  'companions/matrices.fypp',
  'companions/products.fypp',
  'companions/random.fypp',
  'companions/rectangular.fypp',
  'companions/special_functions.fypp',
  'companions/splines.fypp',
  'companions/utilities.fypp',
  'derived/support_modules.fypp',
  'derived/umbrellas.fypp',
  'routines/checks.fypp',
  'routines/conjugate_gradient.fypp',
  'routines/constrained_fit.fypp',
  'routines/differences.fypp',
  'routines/equations.fypp',
  'routines/least_squares.fypp',
  'routines/linear_constraints.fypp',
  'routines/linear_programming.fypp',
  'routines/newton.fypp',
  'routines/nonlinear_programming.fypp',
  'routines/older_library.fypp',
  'routines/polytope.fypp',
  'routines/quadratic.fypp',
  'routines/quasi_newton.fypp',
  'routines/starting_points.fypp',
  'routines/univariate.fypp',
  'runtime/store.fypp',
  'support/blas.fypp',
  'support/error_handling.fypp',
  'support/inverse.fypp',
  'support/machine.fypp',
  'support/normal.fypp',
  'support/printing.fypp',
  'support/seeds.fypp',
  'support/sorting.fypp',
)

# The templates decide which files there are, so they are read now and again during the build.
expand = [python, files('../../tools/expand_templates.py'), '--macros', macros, '--templates', templates]
names = run_command(expand, check: true).stdout().split()
expanded = custom_target('expanded', output: names, command: [expand, '--output', '@OUTDIR@'])

# The entries are the externals and the public modules, which only pass their arguments on.
adapter_files = []
entry_files = []
foreach i : range(names.length())
  if names[i].startswith('thalweg_') and not names[i].endswith('_plain.f90')
    adapter_files += expanded[i]
  else
    entry_files += expanded[i]
  endif
endforeach

# -fimplicit-none would reach the callbacks in the umbrella modules: see macros/declarations.fypp.
# Inline packing branches on the unset bounds of absent arrays, which valgrind reports.
# GAMMA, ERF and ERFC have the names of intrinsics.
imsl_args = fc.get_id() == 'gcc' ? [
  '-fno-implicit-none', '-fno-inline-arg-packing', '-Wno-intrinsic-shadow',
] : []

imsl = static_library(
  'thalweg_imsl', sources, adapter_files,
  fortran_args: imsl_args,
  link_with: modules,
  c_args: fc.get_id() == 'gcc' ? ['-DWITH_GFORTRAN'] : [],
  pic: true,
)
imsl_entries = static_library(
  'thalweg_entries', entry_files,
  # Flang warns of the two interfaces that macros/umbrella.fypp gives one external.
  fortran_args: fc.get_id() == 'gcc' ? imsl_args : fc.get_supported_arguments('-w'),
  # There are hundreds, and optimizing them would only slow the build.
  override_options: ['optimization=0'],
  link_with: [modules, imsl],
  pic: true,
)

library_parts = [
  core_objects,
  imsl.extract_all_objects(recursive: false),
  imsl_entries.extract_all_objects(recursive: false),
]
static_library('thalweg', objects: library_parts, install: true)
shared_library(
  'thalweg',
  objects: library_parts,
  dependencies: lapack,
  # Calls within the library go direct, not through the table of symbols that a program may replace.
  link_args: fc.get_supported_link_arguments('-Wl,-Bsymbolic-functions'),
  link_language: 'fortran',
  version: meson.project_version(),
  soversion: '0',
  install: true,
)

meson.add_install_script(
  python, files('../../tools/install_modules.py'), get_option('includedir') / 'thalweg',
  modules.full_path() + '.p', imsl.full_path() + '.p', imsl_entries.full_path() + '.p',
)

# Programs include these for their linker directives, of which none is needed here.
foreach name : [
  'fnl_shared', 'fnl_static', 'fnl_hpc', 'fnl_shared_imsl', 'fnl_static_imsl',
  'f90_static', 'f90_dll', 'f90_dll_smp', 'fnl_static_hpc', 'fnl_shared_hpc', 'f90_static_smp',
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
