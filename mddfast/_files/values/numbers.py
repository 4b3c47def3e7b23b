"""Columns of numbers in text, with their decimal marks, separators, signs, units and suffixes."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mddfast._common.errors import listing
from mddfast._common.notices import option
from mddfast._common.types import Array, Mask, Note
from mddfast._files.grid import Ambiguity, Column, Grid, distinct_cells, first, to_numpy
from mddfast._files.options import ReadOptions
from mddfast._files.values.cells import (
    BARE_NUMBER_REWRITES,
    FLAGGED_MISSING,
    GROUPED,
    MISSING,
    OTHER_MARK,
    PADDING,
    UNIT,
    kind_of,
)
from mddfast._files.values.missing import missing_option
from mddfast._files.values.suffixes import NUMBER_AND_SUFFIX, read_suffixes

_TRUTHS = frozenset({"true", "false"})
# A number after a sign of doubt, or a fraction after a short word or any signs: <0.5, ~3,
# Rs 12.50, (p) 5.4, *5.4.
_LED_BY_NUMBER = (
    r"^[<>≤≥~≈=(+−-]* ?[$€£]? ?[.,]?[0-9]"
    r"|^\pL{1,6}(\.? -?[0-9,]+[.,]|[0-9]+[.,][0-9])[0-9]+$"
    r"|^[^\pL0-9]+(\pL{1,3}[^\pL0-9]+)?[0-9,]*[0-9][.,][0-9]+[^\pL0-9]*$"
)
_MOST_NUMBERED_LABELS = 12
_MOST_MARKS_OFFERED = 8


class Numerals:
    """A column of text, with each cell sorted into missing marks, numbers and words.

    `unreadable` marks the words: cells that are neither missing nor a number, with or without a
    suffix that could be read.
    """

    unreadable: Mask

    def __init__(self, column: Column) -> None:
        self._column = column
        text = column.trimmed()
        if not pc.all(pc.string_is_ascii(text)).as_py():
            # Not NFKC: that would read a footnote mark such as ² as one more digit.
            text = pc.replace_substring_regex(text, f"[{PADDING[5:]}]", " ")
            for wide in "０１２３４５６７８９．，－＋％":
                text = pc.replace_substring(text, wide, chr(ord(wide) - 0xFEE0))
        self._missing = _is_in(text, MISSING)
        self._text = text
        self._suffixes: Any = None
        self._classify_cells(text)
        if not self.unreadable.any():
            return
        if (self.unreadable & _matches(text, "[0-9]")).any():
            self._classify_cells(_as_bare_numbers(text))
        if (self._missing | _is_in(pc.utf8_lower(text), _TRUTHS)).all():
            self._classify_cells(pc.if_else(pc.equal(pc.utf8_lower(text), "true"), "1", "0"))
        elif self._numbers.any():
            self._missing = self._missing | _matches(text, FLAGGED_MISSING)
            self.unreadable = self.unreadable & ~self._missing
        if self.unreadable.any() and self._are_measurements:
            self._split_off_suffixes()

    def _classify_cells(self, bare: Any) -> None:
        self._bare = bare
        self._fits = {mark: _matches(bare, GROUPED[mark]) & ~self._missing for mark in ".,"}
        self._numbers: Mask = self._fits["."] | self._fits[","]
        self.unreadable = ~(self._numbers | self._missing)

    @cached_property
    def _numeric(self) -> Mask:
        """The cells that are numbers or start like one."""
        return self._numbers | (_matches(self._text, _LED_BY_NUMBER) & ~self._missing)

    @cached_property
    def _has_fractions(self) -> bool:
        return bool((self._numeric & _matches(self._text, "[.,][0-9]|[0-9]e-")).any())

    @cached_property
    def _are_measurements(self) -> bool:
        """Whether the cells are mostly amounts, unlike a few labels such as 1M, 3M and 1Y."""
        count = int(self._numeric.sum())
        if 2 * count < (~self._missing).sum():
            return False
        distinct = len(pc.unique(pc.filter(self._text, pa.array(self._numeric))))
        if distinct > min(_MOST_NUMBERED_LABELS, count / 2):
            return True
        # A few fractions are amounts too, unless they are bands (0.5-1.5) or names (Type 1.5).
        is_label = _matches(self._text, r"[0-9] ?(-|–|to) ?[$€£]?[0-9]|^\pL") & self._numeric
        return self._has_fractions and not is_label.any()

    def _split_off_suffixes(self) -> None:
        parts = pc.extract_regex(self._bare, NUMBER_AND_SUFFIX)
        number, suffix = (pc.struct_field(parts, [at]).fill_null("") for at in range(2))
        words, unsplit = self.unreadable, self._bare
        self._classify_cells(pc.if_else(words, _as_bare_numbers(number), unsplit))
        suffixed = words & self._numbers
        if suffixed.any():
            points = self._fits["."].sum() >= self._fits[","].sum()
            mark = "." if points else ","
            sizes = np.abs(self._read_with(mark, self._fits[mark]))
            distinct, rows = distinct_cells(pc.filter(suffix, pa.array(suffixed)))
            plain = sizes[~suffixed & (sizes > 0)]
            if reading := read_suffixes(distinct, rows, sizes[suffixed], plain):
                self._suffixes = reading, distinct, rows, suffixed
                return
        self._classify_cells(unsplit)

    @property
    def are_labels(self) -> bool:
        """Whether the column names categories. Amounts with odd suffixes do not."""
        if self.unreadable.sum() <= self._numbers.sum() or self._are_measurements:
            return False
        # Many different numbers are a series with marks, however often the marks occur.
        numbers, words = (
            pc.unique(pc.filter(self._text, pa.array(m))) for m in (self._numbers, self.unreadable)
        )
        return len(numbers) <= max(_MOST_NUMBERED_LABELS, len(words))

    @property
    def has_long_integers(self) -> bool:
        """Whether the column is of whole numbers, some with more digits than a float keeps."""
        if self.unreadable.any() or not _matches(self._text, "^-?[0-9]{16,}$").any():
            return False
        return bool((self._missing | _matches(self._text, "^-?[0-9]+$")).all())

    def note_if_numbered(self, note: Note) -> None:
        """Says so if the categories start like numbers, as 1M, 3M and 1Y do."""
        if 2 * self._numeric.sum() > (~self._missing).sum():
            note(
                f"{self._column.quote(first(self.unreadable & self._numeric))} and few other "
                "values, so they are read as categories. For numbers, write the digits alone."
            )

    def floats(self, grid: Grid, options: ReadOptions, note: Note) -> Array:
        if self.unreadable.any():
            raise self._refusal(options)
        mark = self._decimal_mark(grid, options.decimal, note)
        powers = None
        if self._suffixes is not None:
            reading, distinct, rows, suffixed = self._suffixes
            powers = np.zeros(len(suffixed), dtype=np.int64)
            powers[suffixed] = reading.powers[rows]
        values = finite(self._column, self._read_with(mark, self._numbers, powers))
        if self._bare is not self._text:
            self._check_units(values, note)
        if self._suffixes is not None:
            shown = listing(dict.fromkeys(suffix.strip() for suffix in distinct))
            meaning = {
                "scale": f"Suffixes ({shown}) are taken to scale the numbers.",
                "flag": f"Suffixes ({shown}) are taken for status flags, and left out.",
                "unit": f"The suffix {shown} is taken for the column's unit, and left out.",
            }[reading.kind]
            row = first(suffixed)
            note(f"{self._column.quote(row)}, read as {values[row]:.15g}. {meaning}")
        return values

    def _refusal(self, options: ReadOptions) -> ValueError:
        cell = self._column.quote(first(self.unreadable))
        marks = pc.unique(pc.filter(self._column.trimmed(), pa.array(self.unreadable)))
        are_marks = len(marks) <= _MOST_MARKS_OFFERED and self._numbers.any()
        if self.are_labels:
            return ValueError(f"{cell}: it holds text, and numbers are needed here.")
        if are_marks and not (self.unreadable & _matches(self._text, "[0-9]")).any():
            # Whole numbers and words may be labels, such as 1, 2 and "more".
            error = Ambiguity if self._has_fractions else ValueError
            return error(
                f"{cell}, which is not a number. Correct it or, if it marks a missing value, "
                "give " + missing_option(options, *marks.to_pylist()) + "."
            )
        return ValueError(
            f"{cell}, which is not a number. Correct it, or leave the cell empty if the value is "
            "missing. If the column holds categories, put its name in C() in a formula."
        )

    def _read_with(self, mark: str, rows: Mask, powers: Any = None) -> Array:
        """The numbers in `rows` under this decimal mark, times ten to the `powers`."""
        digits = pc.if_else(pa.array(rows), self._bare, pa.scalar(None, pa.string()))
        for separator in (OTHER_MARK[mark], " ", "'", "’"):
            digits = pc.replace_substring(digits, separator, "")
        digits = pc.replace_substring(digits, ",", ".")
        if powers is None or not powers.any():
            return to_numpy(digits.cast(pa.float64()))
        # Parsing 1.42e6 is exact, where 1.42 * 1e6 is not.
        has_exponent = _matches(digits.fill_null(""), "[eE]")
        spelt = pc.binary_join_element_wise(digits, pa.array(powers).cast(pa.string()), "e")
        values = to_numpy(pc.if_else(has_exponent, digits, spelt).cast(pa.float64()))
        return np.where(has_exponent, values * 10.0**powers, values)

    def _decimal_mark(self, grid: Grid, given: str | None, note: Note) -> str:
        needs = {mark: self._numbers & ~self._fits[OTHER_MARK[mark]] for mark in ".,"}
        mark = given or max(needs, key=lambda mark: needs[mark].sum())
        if (against := needs[OTHER_MARK[mark]]).any():
            reason = option("decimal=") + " says" if given else "its other numbers show"
            raise ValueError(
                f"{self._column.quote(first(against))}, but " + reason + " that the decimal mark "
                f"is {mark!r}. Write all its numbers in one way."
            )
        if given or needs[mark].any():
            return mark
        marked = {m: to_numpy(pc.match_substring(self._bare, m)) & self._numbers for m in ".,"}
        open_to_both = marked["."] | marked[","]
        if not open_to_both.any():
            return "."
        cell = self._column.quote(first(open_to_both))
        if grid.decimal:
            if marked[OTHER_MARK[grid.decimal]].any():
                note(
                    f"{cell}, read with a thousands separator since other columns have the "
                    f"decimal mark {grid.decimal!r}. If not, give " + option("decimal=") + "."
                )
            return grid.decimal
        if grid.likely_points and not marked[","].any():
            return "."
        raise Ambiguity(
            f"{cell}, where the mark could set off decimals or thousands. "
            "Give " + option("decimal", ".") + " if a point sets off decimals, "
            "or " + option("decimal", ",") + " if a comma does."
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


def holds_only_words(column: Column) -> bool:
    """A quick test for a column of names, which looks at each distinct cell once."""
    if not column.is_text or not all(kind_of(cell) == "word" for cell in column.first_cells()):
        return False
    distinct = Numerals(replace(column, cells=pc.unique(column.cells)))
    return bool(distinct.unreadable.any() and not distinct._numeric.any())


def _as_bare_numbers(text: Any) -> Any:
    for pattern, replacement in BARE_NUMBER_REWRITES:
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _matches(text: Any, pattern: str) -> Mask:
    return to_numpy(pc.match_substring_regex(text, pattern))


def _is_in(text: Any, marks: frozenset[str]) -> Mask:
    return to_numpy(pc.is_in(text, pa.array(list(marks))))


def finite(column: Column, values: Array) -> Array:
    if (infinite := np.isinf(values)).any():
        raise ValueError(
            f"{column.quote(first(infinite))}, which is not a finite number. Correct it, or "
            "leave the cell empty if the value is missing."
        )
    return values
