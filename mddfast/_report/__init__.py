"""Tables and plots.

`coefficients` and `comparison` fill a `table`, which a `summary` renders through `text`, `html`,
`latex`, `markdown` or `spreadsheet`. A comparison has a `fit_column` for each fit, and the rows of
`row_choice`.

`plots` draws a fit from `coefficient_panel` and `residual_panels`, and `quantile_plot` draws
estimates against the quantile. `figures` has what all plots share.
"""
