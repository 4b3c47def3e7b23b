"""Which rows depend on each other, as `cov_type` says.

`base` has the interface, for independent rows. `serial` and `clustered` have the other kinds, and
`options` finds the one that the arguments of `fit` ask for.
"""
