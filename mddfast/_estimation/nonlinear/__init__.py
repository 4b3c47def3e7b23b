"""The optimiser for any smooth h, which docs/nonlinear.md describes.

`problem` evaluates h and its Jacobian, by `finite_differences` if need be, and `jacobian_check`
tests a Jacobian that the user wrote. `zero_mean` chooses the conditions S·h̄ = 0 and keeps them met.
`solve` takes starts from `global_search` and runs a `descent` from each, whose steps come from
`trust_region`. Large fits by landmarks first try a `quick_descent`.
`diagnostics` then says why the result is not a regular minimum, if it is not, and
`mean_checks` whether it needs another zero-mean condition. For weak instruments, `controls` says
which parameters the conditions pin down, and `jackknife` estimates the rest.
"""
