"""Formulas, through formulaic's hooks. These modules import it and pandas, so load them on use.

`evaluate` is the way in, `predict` replays its work on new data, and `partitions` on Dask's.
`fitted_rows` replays it on the fit's own rows, for marginal effects and `seen_effects`.

1. Text: `syntax` extends formulaic's parser, `expressions` parses the Python inside a term,
   `common_mistakes` refuses what would be misread, and `uses` lists what the terms need.
2. Data: `data` finds those columns, `kinds` and `column_types` fix the kind of each, and `effects`
   numbers the levels of absorbed effects and clusters.
3. Values: Python runs each factor. `steps` sends what it does to a column through `calls`, which
   keeps a gap to its own row, and `operators`. `row_values` picks rows from any container.
4. Columns: `materializer` extends formulaic's, `design` keeps what it learned in the fit, and
   `missing` reports the rows that are lost.

Throughout, `limits` counts terms and columns before they are built, and `errors` words what fails.
"""
