"""Tests and estimates that build on a fit, and the measures that need none.

`wald` and `delta_method` use only the covariance, with `restrictions` to parse their text and
`distributions` for p-values. `bootstrap` and `anderson_rubin` redraw the residuals with
`multipliers`, and `relevance` sets up the regression that the relevance test tests. `efficient`
takes one step with instruments from `neighbours`. `measures` holds MDD, MDC and MDDM.
"""
