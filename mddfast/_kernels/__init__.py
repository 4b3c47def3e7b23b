"""The compiled modules and their stubs. Each is built from the `.pyx` file of its name in `src/`.

`pairwise`, `sorted_sums` and `landmarks` multiply by a matrix of weights: over all pairs, along a
sorted line, and by interpolation from the rows that `landmark_sampling` picks. `thin_products`,
`row_groups`, `band_sums` and `running_sums` are the O(n) sweeps around those products.
`threads` has the one parallel loop. docs/kernel.md says how they work.
"""
