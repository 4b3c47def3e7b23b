"""Dask data as a `Sample`. Nothing here knows of a model, and nothing imports Dask until used.

`partitions` lines the arguments up and builds the task graphs, which `scheduling` runs on the
`workers`. `reading` turns a partition into blocks of rows. The first pass is a `survey`, which
checks the rows and finds their `moments`, `time_index` and `labels`. The `sample` then offers
lazy tables. A `table` has one of the `recipes` for any block of it, and often lies in one of the
`spans`, whose means and cross products need no pass. Other work goes through `passes`, with
`blocks`, `cluster_sums` and `order_statistics`, and `outputs` hands a table back as Dask data.

A pass reads each partition afresh and holds none of them, so no task depends on another's rows.
Its `fingerprint` shows whether it is still what the first pass read.
"""
