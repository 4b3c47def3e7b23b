openmp = dependency('openmp', language: 'c', required: get_option('openmp'))
libm = cc.find_library('m', required: false)

# One library per instruction set; pairwise/dispatch.c picks among them at run time.
instruction_sets = {'PORTABLE': []}
if host_machine.cpu_family() == 'x86_64' and cc.get_argument_syntax() == 'gcc'
  if cc.has_multi_arguments('-mavx2', '-mfma')
    instruction_sets += {'AVX2': ['-mavx2', '-mfma']}
  endif
  # Windows does not keep the stack aligned for spills of 512-bit registers.
  if cc.has_argument('-mavx512f') and host_machine.system() != 'windows'
    # Early scheduling interleaves the sixteen roots, which is worth 5%.
    scheduling = cc.get_id() == 'gcc' ? ['-fschedule-insns', '-fsched-pressure'] : []
    instruction_sets += {'AVX512': ['-mavx512f', '-mfma'] + scheduling}
  endif
elif host_machine.cpu_family() == 'aarch64'
  instruction_sets += {'NEON': []}
endif

tile_libraries = []
landmark_libraries = []
thin_libraries = []
available = []
foreach name, flags : instruction_sets
  c_args = flags + ['-DMDD_' + name] + cc.get_supported_arguments('-fno-math-errno')
  thin_libraries += static_library(
    'thin_' + name.to_lower(), 'thin_products/blocks.c',
    c_args: c_args,
    gnu_symbol_visibility: 'hidden',
    pic: true,
  )
  foreach precision : ['SINGLE', 'DOUBLE']
    tile_libraries += static_library(
      'tiles_@0@_@1@'.format(name, precision).to_lower(), 'pairwise/tiles.c',
      c_args: c_args + ['-DMDD_' + precision],
      gnu_symbol_visibility: 'hidden',
      pic: true,
    )
    landmark_libraries += static_library(
      'landmarks_@0@_@1@'.format(name, precision).to_lower(), 'landmarks/tile.c',
      c_args: c_args + ['-DMDD_' + precision],
      gnu_symbol_visibility: 'hidden',
      pic: true,
    )
  endforeach
  available += '-DMDD_HAVE_' + name
endforeach

# Each module is NAME.pyx, and the C that it drives is in NAME/.
extensions = {
  'band_sums': [],
  'landmark_sampling': [],
  'landmarks': ['landmarks/tables.c'],
  'pairwise': ['pairwise/dispatch.c', 'pairwise/packing.c'],
  'row_groups': [],
  'running_sums': [],
  'sorted_sums': [
    'sorted_sums/sort.c', 'sorted_sums/sums.c', 'sorted_sums/dominance.c',
    'sorted_sums/covariance.c',
  ],
  'thin_products': ['thin_products/tables.c'],
  'threads': [],
  'cython_backend': [],
}
libraries = {
  'landmarks': landmark_libraries,
  'pairwise': tile_libraries,
  'thin_products': thin_libraries,
}
foreach name, c_sources : extensions
  package = name == 'cython_backend' ? 'mddfast' : 'mddfast._kernels'
  py.extension_module(
    name, [name + '.pyx'] + c_sources,
    c_args: available + cc.get_supported_arguments('-fno-math-errno'),
    cython_args: [
      '--module-name', package + '.' + name,
      '-I', meson.project_source_root(),  # the .pxd files live in the package
      '-X', 'boundscheck=False,wraparound=False,initializedcheck=False,cdivision=True',
    ],
    link_with: libraries.get(name, []),
    dependencies: [libm] + (name == 'threads' ? [openmp, dependency('threads')] : []),
    install: true,
    subdir: package.replace('.', '/'),
  )
endforeach
