"""Stage 2, table layout: from bytes to a `Grid` of named columns.

There is one reader for each family of formats: `delimited` (with `separators` and `arrow_csv`),
`workbooks` (with `xlsx`) and `typed`. Text files and sheets are laid out freely, so their first
and last lines are examined as `rows`, to find the `header` and the `footer`. `names` joins and
looks up column names.
"""
