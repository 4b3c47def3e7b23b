"""Learns how labels such as "2020Q1" or "Jan 2020" are written, to write later times alike."""

from __future__ import annotations

import datetime
import sys
from functools import cache
from typing import Any, TypeAlias

from mddfast._time.codes import SPREADSHEET_EPOCH

# How a label is written: its plain characters, and fields as (name, which of its spellings).
Pattern: TypeAlias = tuple[str | tuple[str, int], ...]


def _as_text(label: Any) -> str:
    if isinstance(label, str) or label % 1 == 0:
        return label if isinstance(label, str) else str(int(label))
    return f"{label:.2f}" if label > 1000 else f"{label:.4f}"  # as in 1947.01, or 1.1947


def _fields(time: Any, by_weeks: bool) -> dict[str, list[str]]:
    """The spellings of each part of a time, the likeliest first."""
    if not isinstance(time, datetime.datetime):  # a count, or a financial year such as 2019-20
        return {"year": [str(time)], "next": [str(time + 1), f"{(time + 1) % 100:02}"]}

    def digits(*numbers: int) -> list[str]:
        return [text for number in numbers for text in (f"{number:02}", str(number))]

    year, week, _ = time.isocalendar()
    if by_weeks:
        return {"year": [str(year)], "week": digits(week)}
    month, weekday = time.strftime("%B %b").split(), time.strftime("%A %a").split()
    seconds = (time - datetime.datetime(1970, 1, 1)) // datetime.timedelta(seconds=1)
    return {
        "year": [str(time.year)],
        "month": [*digits(time.month), *month, month[1].upper(), month[1].lower()],
        "day": digits(time.day),
        "short year": [f"{time.year % 100:02}"],
        "hour": digits(time.hour, (time.hour - 1) % 12 + 1),
        "minute": [f"{time.minute:02}"],
        "second": [f"{time.second:02}"],
        "part": [str((time.month + 2) // 3), str((time.month + 5) // 6)],
        "weekday": weekday,
        "noon": ["AM" if time.hour < 12 else "PM"],
        "count": [str(seconds), f"{seconds}000", str((time - SPREADSHEET_EPOCH.item()).days)],
    }


def pattern_of(examples: list[Any], times: list[Any]) -> Pattern | None:
    """A pattern that writes every one of these times as its label, using no field twice."""

    @cache
    def rest(labels: tuple[str, ...], by_weeks: bool, used: frozenset[str]) -> Pattern | None:
        """The pattern of what is left of the labels: a field if one fits, or else a character."""
        if not all(labels):
            return None if any(labels) else ()
        rows = fields[by_weeks]
        choices = [(n, k) for n in rows[0] if n not in used for k in range(len(rows[0][n]))]
        for name, k in choices:
            texts = (row[name][k] for row in rows)
            if all(map(str.startswith, labels, texts)):
                pairs = zip(labels, rows, strict=True)
                left = tuple(label[len(row[name][k]) :] for label, row in pairs)
                if (found := rest(left, by_weeks, used | {name})) is not None:
                    return (name, k), *found
        if len({label[0] for label in labels}) > 1:
            return None
        found = rest(tuple(label[1:] for label in labels), by_weeks, used)
        return None if found is None else (labels[0][0], *found)

    fields = {weeks: [_fields(time, weeks) for time in times] for weeks in (False, True)}
    labels = tuple(map(_as_text, examples))
    return rest(labels, False, frozenset()) or rest(labels, True, frozenset())


def spelled(pattern: Pattern, kind: type, times: Any) -> Any:
    """The times as a pandas index of labels, whose type is `kind`."""
    by_weeks = any(part[0] == "week" for part in pattern)
    rows = (_fields(time, by_weeks) for time in times)
    texts = ("".join(p if isinstance(p, str) else row[p[0]][p[1]] for p in pattern) for row in rows)
    return sys.modules["pandas"].Index(list(map(kind, texts)))
