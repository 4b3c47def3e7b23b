"""Stage 3, values: from a column's cells to numbers.

`cells` classifies one cell. `numbers` reads a column of text, with `suffixes` for what follows
the digits. `missing` applies the user's marks for a missing value, and `missing_codes` finds
numbers that look like such marks.
"""
