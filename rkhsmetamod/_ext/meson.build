# Builds the sources of the top-level _ext/ as rkhsmetamod._ext. docs/development.md lists the switches.

modules = [
  'anova',
  'block',
  'ensemble',
  'envelope',
  'gram',
  'grid',
  'heredity',
  'homotopy',
  'likelihood',
  'network',
  'operators',
  'products',
  'radial',
  'secular',
  'spectra',
  'sweep',
  'threads',
  'vecchia',
]

fs = import('fs')
cc = meson.get_compiler('c')

# Copy the .pxd declarations into the build tree, as a package, where `cimport rkhsmetamod._ext.NAME` finds them.
staged = [fs.copyfile('__init__.py')]
foreach name : modules + ['kernels', 'loops', 'smooth_loops']
  if fs.exists(extension_sources / name + '.pxd')
    staged += fs.copyfile(extension_sources / name + '.pxd')
  endif
endforeach

# Cython checks indices only in a build with -Db_ndebug=false.
checks_indices = get_option('b_ndebug') == 'false' ? 'True' : 'False'
cython_args = [
  '-I', meson.project_build_root(),
  '--shared=rkhsmetamod._ext._views',
  '-X', 'language_level=3,cdivision=True,wraparound=False,auto_pickle=False',
  '-X', 'boundscheck=@0@,initializedcheck=@0@'.format(checks_indices),
]

dependencies = [declare_dependency(sources: staged), cc.find_library('m', required: false)]
if '-DNO_OPENMP' not in get_option('c_args')
  openmp = dependency('openmp', language: 'c', required: false)
  if not openmp.found()
    warning('This compiler has no OpenMP: rkhsmetamod will run on one thread.')
  endif
  dependencies += openmp
endif

# In order: allow fused multiply-adds; let sqrt be vectorised, by not setting errno; obey the SIMD pragmas even
# without OpenMP's threads; and silence a note on how vectors are passed to functions.
c_args = cc.get_supported_arguments('-ffp-contract=fast', '-fno-math-errno', '-fopenmp-simd', '-Wno-psabi')

# Compile the hot loops for several instruction sets, if this toolchain can choose among them at load time.
if cc.links(
  '''#include "compiler.h"
  LOOP int twice(int x) { return 2 * x; }
  WIDE_LOOP int thrice(int x) { return 3 * x; }
  int main(int count, char **words) { return twice(count) + thrice(count); }''',
  args: '-DHAVE_TARGET_CLONES',
  include_directories: extension_headers,
  name: 'choice of vector instructions at run time',
)
  c_args += '-DHAVE_TARGET_CLONES'
endif

# Cython's support for memory views is compiled once instead of into every module, which halves the build.
py.extension_module(
  '_views',
  custom_target(
    output: '_views.c',
    command: [meson.get_compiler('cython').cmd_array(), '-3', '--generate-shared=@OUTPUT@'],
  ),
  install: true,
  subdir: 'rkhsmetamod/_ext',
)

foreach name : modules
  py.extension_module(
    name,
    fs.copyfile(extension_sources / name + '.pyx'),
    c_args: c_args,
    cython_args: cython_args + ['--module-name', 'rkhsmetamod._ext.' + name],
    dependencies: dependencies,
    include_directories: extension_headers,
    install: true,
    subdir: 'rkhsmetamod/_ext',
  )
endforeach
