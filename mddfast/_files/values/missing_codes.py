"""Numbers that are codes for a missing value, such as -99.99 among returns.

There are four kinds of evidence: a mention in the lines around the table, a code's pattern of
digits, repeats where the neighbouring values are rare, and distance from the other values. Only
a file that says so itself is believed. On any other evidence the reader stops and asks.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mddfast._common.types import Array, Indices, Note
from mddfast._files.grid import Ambiguity, Column, first
from mddfast._files.options import ReadOptions
from mddfast._files.values.missing import is_marked, missing_option

# Runs of one digit, as in -99.99, 9998, -77 and 888, and the limits of 16- and 32-bit integers.
_PATTERN = re.compile(
    r"-?9{2,}(\.9+)?|-?9{2,}[678]|-?(7{3,}|8{3,})(\.[78]+)?|-(9|9\.9{2,}|66+|77|88)"
    r"|9\.9{2,}|-999\.25|-3276[78]|32767|65535|-214748364[78]|2147483647"
)
# These are codes only beside the nines that they lead up to.
_COMPANIONS = {99: (77, 88, 96, 97, 98), -9: (-8, -7, -6, -5, -4, -3, -2, -1), -99: (-98, -97)}
# The codes that are looked for even inside the range of the data.
_INTERIOR = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99_999, 9999, 99_999, 999_999)
_MISSING_WORD = re.compile(
    r"(?i)missing|absent|unavailable|not? (data|value|obs|avail|report)|\bn/?a\b|\bnodata|fill.?val"
    r"|fehl|kein|manquant|faltant|perdid|mancant|ausente|ontbrek"
)
_NUMBER = re.compile(r"(?<![\w.,/-])-?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?(?![\w/%-]|[.,]\d)")
_CHANCE = 1 / 500  # the probability below which a coincidence is not believed
_ENOUGH = 10  # distinct values, to judge how a column is spread
_HUGE = 1e15


class MissingCodes:
    """Finds the codes in each column of one file, given the `remarks` around its table."""

    def __init__(self, remarks: Sequence[str], options: ReadOptions, note: Note) -> None:
        self._options, self._note = options, note
        # Each number that the remarks mention, and whether its line speaks of missing values.
        self._mentions: dict[float, bool] = {}
        for remark in remarks:
            is_about_missing = _MISSING_WORD.search(remark.replace("\t", " ")) is not None
            for number in _NUMBER.findall(remark.replace("−", "-")):
                value = float(number.replace(",", "."))
                if is_about_missing or (_has_pattern(value) and _is_unusual(value)):
                    self._mentions[value] = is_about_missing or self._mentions.get(value, False)

    def remove(self, column: Column, values: Array, ask: bool = True) -> Array:
        """The values with NaN for the user's marks and for the codes that the file declares."""
        if marks := self._options.marks:
            values = np.where(is_marked(values, marks), np.nan, values)
        if self._options.trusts_numbers:
            return values
        if_real = missing_option(self._options, "none")
        for code, is_declared in self._mentions.items():
            is_sure = is_declared and _has_pattern(code) and _is_unusual(code)
            if is_sure and (found := is_marked(values, [_spelt(code)])).any():
                values = np.where(found, np.nan, values)
                self._note(
                    f"The file says that {_spelt(code)} is a missing value, and it is read so. "
                    "If it is a real value, give " + if_real + "."
                )
        if ask and (suspect := self._suspect(values)):
            code, reason = suspect
            raise Ambiguity(
                f"{column.quote(first(values == code))}, {reason}, which looks like a code for a "
                "missing value. Give " + missing_option(self._options, _spelt(code)) + " if it is, "
                "or " + if_real + " if it is a real value."
            )
        return values

    def _suspect(self, values: Array) -> tuple[float, str] | None:
        """A value that may be a code, and why. Cheap tests come first, as most columns pass."""
        low, high = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
        if not low < high:
            return None
        for code in self._mentions:
            is_likely = _has_pattern(code) or code in (low, high)
            if is_likely and (found := is_marked(values, [_spelt(code)])).any():
                return values[first(found)], "a number that the text around the table mentions"
        value_counts = _ValueCounts(values)
        for extreme, side in ((low, -1), (high, 1)):
            if reason := value_counts.reason_against_extreme(extreme, side):
                return extreme, reason
        for code in _INTERIOR:
            if low < code < high and (found := is_marked(values, [_spelt(code)])).sum() > 2:
                value = values[first(found)]
                if value_counts.is_spike(value) and not value_counts.ends_in_nines:
                    return value, "far more often than the values near it"
        return None


class _ValueCounts:
    """The distinct values of a column and their counts, found only when they are needed."""

    def __init__(self, values: Array) -> None:
        self._values = values

    @cached_property
    def _tally(self) -> tuple[Array, Indices]:
        return np.unique(self._values[~np.isnan(self._values)], return_counts=True)

    @cached_property
    def ends_in_nines(self) -> bool:
        """Whether endings like 4.99 or 199 are common, as they are in shop prices."""
        distinct = self._tally[0]
        sample = [_spelt(value) for value in distinct[:: 1 + len(distinct) // 200]]
        ordinary = [text for text in sample if not _PATTERN.fullmatch(text)]
        return 3 * sum(text.endswith("9") for text in ordinary) > max(len(ordinary), 5)

    def is_spike(self, value: float) -> bool:
        """Whether the value is over twice as frequent as any of its nearest neighbours."""
        distinct, counts = self._tally
        at = int(np.searchsorted(distinct, value))
        near = np.append(counts[max(at - 10, 0) : at], counts[at + 1 : at + 11])
        return bool(counts[at] > 2 * near.max())

    def reason_against_extreme(self, value: float, side: int) -> str | None:
        """Why the lowest (`side` -1) or the highest value (`side` 1) is suspect, if it is."""
        if _has_pattern(value) and (reason := self._reason_against_pattern(value, side)):
            return reason
        if value % 1 or 0 <= value < 100:
            return None
        count = np.count_nonzero(self._values == value)
        if abs(value) < _HUGE and count < 3:
            return None
        if value > 0 and np.count_nonzero(self._values > value - 1.5) > count:
            return None  # a close neighbour, found without sorting
        others = self._tally[0][::side][:-1]
        if len(others) < _ENOUGH:
            return None
        gap, width = abs(value - others[-1]), abs(others[-1] - others[0])
        if abs(value) >= _HUGE:
            return "far from its other values" if gap / 1e6 > width else None
        if gap / 5 > width and self.is_spike(value):
            return "repeatedly and far from its other values"
        if value < 0 and self._negatives_stand_apart():
            return "repeatedly and among amounts that are otherwise not negative"
        return None

    def _negatives_stand_apart(self) -> bool:
        """Whether the negative values are a few frequent whole numbers, as -1 to -5 in surveys."""
        distinct, counts = self._tally
        is_negative = distinct < 0
        negatives, others = distinct[is_negative], distinct[~is_negative]
        if len(others) < _ENOUGH or (negatives % 1).any() or len(negatives) > 9:
            return False
        if len(negatives) > 1 and negatives[0] < -9:
            return False
        step = np.median(np.diff(others))
        is_on_their_grid = (
            step <= 2 and not (others % 0.25).any() and others[0] - negatives[-1] <= 2
        )
        is_frequent = counts[0] > 2 * np.median(counts[~is_negative])
        return bool(is_frequent and not is_on_their_grid and step != others[0] - negatives[-1])

    def _reason_against_pattern(self, code: float, side: int) -> str | None:
        """As `reason_against_extreme`, for an extreme whose digits are a code's, as in -99.99."""
        outward, counts = (array[::side] for array in self._tally)
        # Several codes may lie beyond the data, as 97, 98 and 99 do. They start at the widest gap.
        start, companions = len(outward) - 1, _COMPANIONS.get(round(code), ())
        while start > 1 and (_has_pattern(outward[start - 1]) or outward[start - 1] in companions):
            start -= 1
        start += int(np.abs(np.diff(outward[start - 1 :])).argmax())
        others, count = outward[:start], int(counts[start:].sum())
        gap, width = abs(outward[start] - others[-1]), abs(others[-1] - others[0])
        # Skewed data reach far upwards, so a high code must stand further apart.
        if abs(code) >= 99 and (others / code).max() < (1 / 2 if code < 0 else 1 / 5):
            return "far from its other values"
        if len(others) < 2 or self.ends_in_nines:
            return None
        if len(others) >= _ENOUGH and gap / 2 > width:
            return "far from its other values"
        if code == 99 and 10 * gap < width:  # the top of a scale that ends at 99
            return None
        # A real value hits the code exactly with a chance of one step of the data in the gap.
        chance = np.abs(np.diff(others)).min() / gap
        if count > 1 and chance <= 1 / 3 and chance**count < _CHANCE:
            return "repeatedly and beyond its other values"
        nines = _spelt(code).count("9")
        is_unlikely = chance < _CHANCE and len(others) >= _ENOUGH and nines > 1
        if is_unlikely or (code < 0 and nines > 2 and chance <= 1 / 3):
            return "a run of one digit beyond its other values"
        return None


def _spelt(value: float) -> str:
    """The shortest spelling, in single precision if the value came from that."""
    with np.errstate(over="ignore"):
        single = np.float32(value)
    if float(single) == value and (value % 1 or abs(value) >= _HUGE):
        value = float(str(single))
    return f"{value:.15g}" if float(f"{value:.15g}") == value else repr(float(value))


def _has_pattern(value: float) -> bool:
    return _PATTERN.fullmatch(_spelt(value)) is not None


def _is_unusual(code: float) -> bool:
    """Whether a title is unlikely to hold this number for another reason, unlike 99."""
    return code < 0 or code >= 999
