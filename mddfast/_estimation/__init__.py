"""Estimates and covariances, from h, its Jacobian J and a weight matrix K.

`bordered_system` defines every estimate and its influence rows. `linear` solves it in closed form
in the `basis` of the regressors, and `jackknife` does so for IV. `nonlinear` iterates it through
`gauss_newton` and `whitened_jacobian`, and `single_index` solves quantile and index models. Each
returns a `solution`, from which a kind of `dependence` builds the `covariance`. `first_stage`,
`bias`, `own_row_share`, `thin_support` and `serial_dependence` check whether its intervals can be
trusted. Only `nonlinear`'s search and finite differences need the rows in memory.

The notation is that of docs/method.md. There are n rows, l equations and d parameters, so h is n×l
and J = ∂h/∂θ is n×l×d. X holds the conditioning variables, and a pass is one product with K.
"""
