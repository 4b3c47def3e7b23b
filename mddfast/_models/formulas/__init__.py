"""Formulas. These modules import pandas and formulaic, so load them only on use.

`evaluate` is the way in, and `predict` replays its work on new data. `syntax` has formulaic parse
the text into terms, `expressions` parses the Python inside a term, and `uses` lists what the terms
need. `data` finds those columns, and `kinds` gives each one a standard type. `interpreter` computes
each factor with `operators`, `calls` and `transforms`, which share the helpers in `row_values`.
`matrices` then has formulaic code the categories and multiply out the interactions.
"""
