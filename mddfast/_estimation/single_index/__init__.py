"""Models whose h depends on the parameters only through an index zᵀβ.

`instruments` turns one product with K into fixed instruments V, and `equations` solves Vᵀh = 0.
`quantile` does so for a smoothed indicator, at ever smaller bandwidths. For counts and shares,
`links` has the mean functions, `mean` has the start and the fit, and `separation` finds data that
have no finite estimate. `absorbed` fits counts with fixed effects. `identification` and
`quantile_checks` say when intervals will not hold.
"""
