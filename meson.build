project(
  'rkhsmetamod',
  'c',
  'cython',
  meson_version: '>=1.3',
  default_options: ['c_std=gnu11,c11', 'buildtype=release'],
)

py = import('python').find_installation(pure: false)
extension_sources = meson.project_source_root() / '_ext'
extension_headers = include_directories('_ext')

install_subdir(
  'rkhsmetamod',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_files: ['_ext/meson.build'],
)

# Cython finds a cimport by its dotted path, so the sources are staged under the package's own name.
subdir('rkhsmetamod/_ext')
