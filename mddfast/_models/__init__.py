"""The public models, each of which turns data into h, its Jacobian and X.

`base` has the one `fit` that they share: it checks the options, calls the model's solver, and
raises the `cautions`. `inputs` turns arrays, Dask data or formulas into columns. `regression` is
the common part of `linear`, `iv`, `var` and `tar`, and `single_index` that of `quantile` and
`index`. `moments` takes any h, with `moment_arguments`, `user_functions` and `moment_cautions`.
"""
