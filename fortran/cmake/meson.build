shared_names = {'windows': 'libthalweg.dll.a', 'darwin': 'libthalweg.dylib'}
foreach name : ['thalwegConfig.cmake', 'thalwegConfigVersion.cmake']
  configure_file(
    input: name + '.in',
    output: name,
    format: 'cmake@',
    configuration: {
      'VERSION': meson.project_version(),
      'SHARED': shared_names.get(host_machine.system(), 'libthalweg.so'),
      'INCLUDE': get_option('includedir'),
      'UP': import('fs').relative_to(get_option('prefix'), get_option('prefix') / get_option('libdir')),
    },
    install_dir: get_option('libdir') / 'cmake' / 'thalweg',
  )
endforeach
