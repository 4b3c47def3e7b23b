"""The steps around a fitted VAR or TAR, as functions of plain arrays.

For a VAR, `lag_order` chooses the order and `var_regressors` builds the lags. `var_process` holds
what follows from the lag matrices: roots, moving-average matrices and forecasts. `responses` and
`decomposition` build on it, and `shock_covariance` gives the influence rows that the bands of the
responses need. `projections` estimates responses without a VAR.

For a TAR, `threshold_search` profiles the sum of squares over the thresholds, `linearity` tests
for a threshold, and `tar_process` simulates the future.

`forecasts` labels the forecasts of both, with dates from `_time.future`. `plots` draws them all.
`random_walk` screens a single series before any fit.
"""
