"""Linear fits of Dask data, as a few maps and sums over its partitions.

`partitions` lines the arguments up and builds the task graphs, which `scheduling` runs. `design`
turns a partition into rows of y, Z and X. `dataset` makes the first pass, which checks the rows
and finds their `moments` and `time_index`. From those, `coordinates` centres and whitens.
`products` sums over the rows against the landmarks, and `estimation` solves the small system.
`covariance` makes the last pass, over the rows that `influence` rebuilds. `bartlett` joins HAC sums
across partitions, and `cluster_covariance` does so for clusters, with `labels` and `cluster_sums`.
`fit` joins the steps, and `results` and `var_results` keep whatever has n rows lazy.

A pass reads each partition afresh and holds none of them, so no task depends on another's rows.
Its `fingerprint` shows whether it is still what the first pass read.
"""
