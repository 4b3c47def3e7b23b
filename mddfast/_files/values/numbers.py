"""Columns of numbers, with their decimal marks, thousands separators, signs and units."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mddfast._files.grid import Column, first, to_numpy
from mddfast._files.values.cells import GROUPED, MISSING, OTHER_MARK, PADDING, UNDRESS, UNIT
from mddfast._types import Array, Mask, Note

_TRUTHS = frozenset({"true", "false"})


@dataclass(frozen=True)
class DecimalHints:
    flag: str | None
    other_columns: str | None
    likely_points: bool


class Numerals:
    """A column of text, with each cell sorted into missing marks, numbers and words."""

    def __init__(self, column: Column) -> None:
        self._column = column
        text = column.trimmed()
        if not pc.all(pc.string_is_ascii(text)).as_py():
            # Not NFKC: that would read a footnote mark such as ² as one more digit.
            text = pc.replace_substring_regex(text, f"[{PADDING[5:]}]", " ")
            for wide in "０１２３４５６７８９．，－＋％":
                text = pc.replace_substring(text, wide, chr(ord(wide) - 0xFEE0))
        self._missing = _is_in(text, MISSING)
        self._text = self._bare = text
        self._sort()
        if self.words.any():
            for pattern, replacement in UNDRESS:
                self._bare = pc.replace_substring_regex(self._bare, pattern, replacement)
            self._sort()
        if self.words.any() and (self._missing | _is_in(pc.utf8_lower(text), _TRUTHS)).all():
            self._bare = pc.if_else(pc.equal(pc.utf8_lower(text), "true"), "1", "0")
            self._sort()

    def _sort(self) -> None:
        self._fits = {
            mark: to_numpy(pc.match_substring_regex(self._bare, pattern)) & ~self._missing
            for mark, pattern in GROUPED.items()
        }
        self._numbers: Mask = self._fits["."] | self._fits[","]
        self.words: Mask = ~(self._numbers | self._missing)

    @property
    def mostly_words(self) -> bool:
        return bool(self.words.sum() > self._numbers.sum())

    def floats(self, hints: DecimalHints, note: Note) -> Array:
        if self.words.any():
            cell = self._column.quote(first(self.words))
            if self.mostly_words:
                raise ValueError(f"{cell}: it holds text, and numbers are needed here.")
            raise ValueError(
                f"{cell}, which is not a number. Correct it, or leave the cell empty if the "
                "value is missing."
            )
        values = finite(self._column, self._read_with(self._decimal_mark(hints, note)))
        if self._bare is not self._text:
            self._check_units(values, note)
        return values

    def _read_with(self, mark: str) -> Array:
        digits = pc.if_else(pa.array(self._missing), pa.scalar(None, pa.string()), self._bare)
        for separator in (OTHER_MARK[mark], " ", "'", "’"):
            digits = pc.replace_substring(digits, separator, "")
        return to_numpy(pc.replace_substring(digits, ",", ".").cast(pa.float64()))

    def _decimal_mark(self, hints: DecimalHints, note: Note) -> str:
        needs = {mark: self._numbers & ~self._fits[OTHER_MARK[mark]] for mark in ".,"}
        mark = hints.flag or max(needs, key=lambda mark: needs[mark].sum())
        if (against := needs[OTHER_MARK[mark]]).any():
            reason = "--decimal says" if hints.flag else "its other numbers show"
            raise ValueError(
                f"{self._column.quote(first(against))}, but {reason} that the decimal mark is "
                f"{mark!r}. Write all its numbers in one way."
            )
        if hints.flag or needs[mark].any():
            return mark
        marked = {m: to_numpy(pc.match_substring(self._bare, m)) & self._numbers for m in ".,"}
        open_to_both = marked["."] | marked[","]
        if not open_to_both.any():
            return "."
        cell = self._column.quote(first(open_to_both))
        if hints.other_columns:
            if marked[OTHER_MARK[hints.other_columns]].any():
                note(
                    f"{cell}, read with a thousands separator since other columns have the "
                    f"decimal mark {hints.other_columns!r}. If that is wrong, give --decimal."
                )
            return hints.other_columns
        if hints.likely_points and not marked[","].any():
            return "."
        raise ValueError(
            f"{cell}, where the mark could set off decimals or thousands. "
            "Give --decimal . if a point sets off decimals, or --decimal , if a comma does."
        )

    def _check_units(self, values: Array, note: Note) -> None:
        found = pc.extract_regex(self._text, f"(?P<unit>{UNIT})")
        units = to_numpy(pc.struct_field(found, [0]).fill_null(""))
        has_unit = (units != "") & self._numbers
        if not has_unit.any():
            return
        unit = units[first(has_unit)]
        # A bare 0.05 among percentages could be 5% or 0.05%.
        other = (units != unit) & (self._numbers & (values != 0) if unit == "%" else has_unit)
        if other.any():
            raise ValueError(
                f"{self._column.quote(first(other))}, but {unit!r} on "
                f"{self._column.place(first(has_unit))}. Write all its numbers in one unit."
            )
        example = ", so 5% is 5" if unit == "%" else ""
        note(f"Column {self._column.name!r} is read without its {unit!r} signs{example}.")


def _is_in(text: Any, marks: frozenset[str]) -> Mask:
    return to_numpy(pc.is_in(text, pa.array(list(marks))))


def finite(column: Column, values: Array) -> Array:
    if (infinite := np.isinf(values)).any():
        raise ValueError(
            f"{column.quote(first(infinite))}, which is not a finite number. Correct it, or "
            "leave the cell empty if the value is missing."
        )
    return values
