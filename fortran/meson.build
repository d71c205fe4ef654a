core_sources = files(run_command(list_sources, '.', 'imsl', check: true).stdout().split())

# The solvers are built from small procedures in many files, and a compiler inlines only what it
# sees at once. So gfortran compiles them together, by a partial link that gives one ordinary object.
merge = ['-r', '-nostdlib', '-flto=auto', '-flinker-output=nolto-rel', '-fPIC']
inlines = (
  get_option('optimization') in ['2', '3'] and fc.get_id() == 'gcc'
  and host_machine.system() == 'linux' and fc.has_link_argument('-flto')
)
modules = static_library(
  'thalweg_modules', core_sources,
  fortran_args: inlines ? ['-flto', '-finline-limit=300'] : [],
  dependencies: lapack,
  pic: true,
)
core_objects = modules.extract_all_objects(recursive: false)
if inlines
  core_objects = custom_target(
    'core',
    input: core_objects,
    output: 'core.o',
    command: [fc.cmd_array(), merge, '@INPUT@', '-o', '@OUTPUT@'],
  )
endif

if get_option('library')
  subdir('imsl')
  subdir('cmake')
endif
