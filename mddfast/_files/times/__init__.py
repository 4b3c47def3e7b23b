"""Stage 4, time: from the time column to the order of the rows.

`detection` finds the column, and `parts` joins a time that is spread over several. `dates` reads
a column of dates with the spellings in `calendars`, and `date_codes` reads dates written as
numbers. `timeline` sorts a series or a panel and marks gaps. `ordering` runs these steps.
"""
