project('example', 'fortran')

executable('constraints', 'constraints.f90', dependencies: dependency('thalweg'))
