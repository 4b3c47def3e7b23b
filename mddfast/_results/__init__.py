"""What `fit` returns. `mddfast.results` offers these classes to users.

`fit` is the plain record of a fit, which the classes present. `estimates` has all that needs only
parameters and a covariance, `base` adds residuals and tests, and `linear` adds predictions. `iv`,
`var`, `tar` and `single_index` add what is particular to a model. `post_estimation` runs the
bootstrap and the efficient step on a fit, `joint_covariance` extends a VAR's covariance to its
shocks, and `removed_data` shrinks a fit.
"""
