"""Stage 4, time: from the time column to the order of the rows.

`detection` finds the column, and `parts` joins a time that is spread over several. `dates` hands
Arrow's text to the parser in `mddfast._time`. `timeline` sorts a series or a panel and marks
gaps. `ordering` runs these steps.
"""
