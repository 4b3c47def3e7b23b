"""What one cell of text looks like: a number, a date, a missing mark or a word."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal

from mddfast._time.spellings import looks_like_date

PADDING = " \t\r\n\0\xa0\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"

_SPREADSHEET_ERRORS = ("#N/A", "#N/A N/A", "#NA", "#NV", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!")
_NO_CATEGORY = ("", ".", "NA", "N/A", "NaN", "NaT", "<NA>", "NULL", "#NULL!", "#NAME?", "\\N")
_NO_NUMBER = ("..", "...", "…", "-", "--", "–", "—", "?", ":", "None", "N.A.", "ND", "missing")
_STATA_MISSING = tuple(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz")


def _in_any_case(*marks: str) -> frozenset[str]:
    return frozenset(mark for m in marks for mark in (m, m.lower(), m.upper(), m.capitalize()))


# "None" or "-" can be a real category, so a column of text has fewer missing marks.
MISSING_TEXT = _in_any_case(*_NO_CATEGORY, *_SPREADSHEET_ERRORS)
MISSING = MISSING_TEXT | _in_any_case(*_NO_NUMBER, *_STATA_MISSING)

# These patterns are run both by Python and by Arrow, so they keep to the syntax the two share.
UNIT = (
    "%|(?:US|HK|NZ|[ACRS])?[$]|[€£¥₹₩₽₺₪฿₫₱₴]"
    "|USD|EUR|GBP|JPY|CHF|CNY|CAD|AUD|HKD|INR|SEK|NOK|DKK|PLN|kr|zł|Kč"
)
FLAGGED_MISSING = (
    r"^(?::|\.\.) ?\(?(?:[a-z]{1,3}|[a-z]{0,3}@[A-Z])\)?$"  # such as ": c", for confidential
)
OTHER_MARK = {".": ",", ",": "."}


def _unsigned(decimal: str, grouped: bool) -> str:
    whole = "[0-9]+"
    if grouped:
        group = f"[{OTHER_MARK[decimal]} '’]"
        lakhs = "|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if decimal == "." else ""
        whole += f"|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+{lakhs}"
    return f"(?:(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"


PLAIN = {mark: f"^[-+]?{_unsigned(mark, grouped=False)}$" for mark in ".,"}
GROUPED = {mark: f"^[-+]?{_unsigned(mark, grouped=True)}$" for mark in ".,"}

# In order, these turn "($1,200)", "€ -5" or "5-" into a sign followed by digits. The first two
# remove the wrappers that make a spreadsheet keep a fraction as text: ="1.50" and '1.50.
BARE_NUMBER_REWRITES = (
    (r'^="(.*[0-9][.,][0-9].*)"$', r"\1"),
    (r"^'(.*[0-9][.,][0-9][^']*)$", r"\1"),
    ("[−–]", "-"),
    (r"^\((.*)\)$", r"-\1"),
    (f"^([-+]?) ?(?:{UNIT}) ?", r"\1"),
    (f" ?(?:{UNIT})$", ""),
    (r"^\((.*)\)$", r"-\1"),
    ("^(.+)-$", r"-\1"),
)

# A fraction with a scale or a flag, such as 1.4M. A whole number with one may be a name, like 3M.
_SUFFIXED = re.compile(r"[-+$€£]*\d[\d,.]*[.,]\d+ ?([A-Za-z]{1,3}|\*+|[(\[][A-Za-z]{1,3}[)\]])")

Kind = Literal["missing", "value", "word"]


def tidy(cell: str) -> str:
    """The cell with single spaces, no padding and composed accents."""
    return " ".join(unicodedata.normalize("NFC", cell).strip(PADDING).split())


@lru_cache(maxsize=4096)
def decimal_marks(cell: str) -> frozenset[str]:
    """The decimal marks under which the cell is a number."""
    cell = unicodedata.normalize("NFKC", cell).strip(PADDING)
    if not cell.removeprefix("-").replace(".", "").isdigit():
        for pattern, replacement in BARE_NUMBER_REWRITES:
            cell = re.sub(pattern, replacement, cell)
    return frozenset(mark for mark, pattern in GROUPED.items() if re.match(pattern, cell))


def shown_decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some cell cannot be read without."""
    return {mark for marks in map(decimal_marks, cells) if len(marks) == 1 for mark in marks}


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> Kind:
    cell = cell.strip(PADDING)
    if cell in MISSING:
        return "missing"
    if len(cell) > 60:
        return "word"
    is_number = re.match(PLAIN["."], cell) or decimal_marks(cell) or _SUFFIXED.fullmatch(cell)
    return "value" if is_number or looks_like_date(cell) else "word"
