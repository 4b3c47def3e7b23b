"""Formulas. These modules import pandas and formulaic, so load them only on use.

`evaluate` is the way in, and `predict` replays its work on new data. The steps are:

1. Text: `syntax` has formulaic parse the terms, `expressions` parses the Python inside them,
   `common_mistakes` refuses what would be misread, and `uses` lists what the terms need.
2. Data: `data` finds those columns, `kinds` and `column_types` fix the kind of each, and `effects`
   and `panels` number the absorbed effects, units and periods.
3. Values: `interpreter` computes each factor with `operators`, `calls` and `transforms`, on the
   containers of `row_values`.
4. Columns: `matrices` has formulaic code categories and interactions on the rows that are left,
   and `missing` reports the others.
"""
