"""Stage 4, time: from the time column to the order of the rows.

`detection` finds the column, and `parts` hands it, or its parts, to the parser in `mddfast._time`.
`timeline` sorts a series or a panel and marks gaps. `ordering` runs these steps.
"""
