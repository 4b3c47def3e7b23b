"""A table's values as CSV that a spreadsheet can open safely."""

from __future__ import annotations

from mddfast._report.table import Dataset

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Semicolons and tabs separate fields in some locales, and a formula could follow one.
_NEED_QUOTES = frozenset(',";\t\r\n')


def render(data: Dataset) -> str:
    return "".join(",".join(map(_field, row)) + "\n" for row in [data.header, *data.rows])


def _may_be_formula(text: str) -> bool:
    """A spreadsheet may trim leading spaces as it reads."""
    return text.startswith(_FORMULA_STARTS) or text.lstrip().startswith(_FORMULA_STARTS)


def _field(value: str | int | float) -> str:
    if not isinstance(value, str):
        return "" if value != value else repr(value)
    text = "'" + value if _may_be_formula(value) else value
    return text if _NEED_QUOTES.isdisjoint(text) else '"' + text.replace('"', '""') + '"'
