"""Tables and plots.

`coefficients` and `comparison` fill a `table`, which a `summary` renders through `text`, `html`,
`latex`, `markdown` or `spreadsheet`. `plots` draws a fit from `coefficient_panel` and
`residual_panels`, and `quantile_plot` draws estimates against the quantile.
"""
