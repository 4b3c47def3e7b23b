"""Stage 4, time: from the time column to the order of the rows.

`detection` finds the column, and `parts` joins a time that is spread over several. `dates` reads
a column of dates with the spellings in `calendars`, `date_codes` reads dates written as numbers,
and `year_labels` years written as text. `timeline` sorts a series or a panel and marks gaps.
`ordering` runs these steps.
"""
