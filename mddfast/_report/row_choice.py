"""The rows of `summary_col`: which parameters share one, which are shown, and their labels."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

from mddfast._common.errors import suggestion
from mddfast._common.notices import option
from mddfast._common.options import one_or_several
from mddfast._common.terms import canonical
from mddfast._report.fit_column import FitColumn


class ParameterRow(NamedTuple):
    """`places` has the parameter's position in each fit that has it, by the fit's number."""

    label: str
    places: dict[int, int]


class _Parameter(NamedTuple):
    fit: int
    place: int
    name: str
    in_system: bool

    def key(self, name: str, *, levels: bool = True) -> tuple[str, ...]:
        return canonical(name, levels=levels, in_system=self.in_system)

    def is_named(self, text: str) -> bool:
        return self.key(text) == self.key(self.name)

    def matches(self, text: str) -> bool:
        """By its name, by its term, or with * for any characters."""
        if self.key(text) in (self.key(self.name), self.key(self.name, levels=False)):
            return True
        # A * between brackets is a product or a power.
        pattern = ".*".join(map(re.escape, re.split(r"\*+(?![^()]*\))", text)))
        return re.fullmatch(pattern, self.name, re.DOTALL) is not None


def chosen_rows(columns: list[FitColumn], keep: Any, drop: Any, rename: Any) -> list[ParameterRow]:
    every = [
        _Parameter(fit, place, name, column.setup.system)
        for fit, column in enumerate(columns)
        for place, name in enumerate(column.names)
    ]
    labels = _new_labels(rename, every)
    # A name that repeats within a fit gets a row each time.
    seen: Counter[Any] = Counter()
    rows: dict[Any, ParameterRow] = {}
    row_of = {}
    for one in every:
        label = labels.get(one, one.name)
        key = one.key(label)
        row_of[one] = key, seen[one.fit, key]
        seen[one.fit, key] += 1
        rows.setdefault(row_of[one], ParameterRow(label, {})).places[one.fit] = one.place
    kept = every if keep is None else _matching(keep, "keep", every, labels)
    dropped = {
        row_of[one] for one in _matching(() if drop is None else drop, "drop", every, labels)
    }
    shown = [key for key in dict.fromkeys(row_of[one] for one in kept) if key not in dropped]
    if not shown:
        raise ValueError(
            "No parameter is left to show. Name more in " + option("keep") + ", or fewer in drop."
        )
    return [rows[key] for key in shown]


def _matching(
    texts: Any, role: str, every: list[_Parameter], labels: Mapping[_Parameter, str]
) -> list[_Parameter]:
    found = []
    for text in map(str, one_or_several(texts)):
        matches = [one for one in every if labels.get(one) == text or one.matches(text)]
        found += _required(matches, text, role, every)
    return found


def _new_labels(rename: Any, every: list[_Parameter]) -> dict[_Parameter, str]:
    if rename is not None and not isinstance(rename, Mapping):
        raise ValueError(
            option("rename") + f" must be a dict from names to labels, not {rename!r:.60}."
        )
    labels: dict[_Parameter, str] = {}
    for name, label in (rename or {}).items():
        matches = [one for one in every if one.is_named(str(name))]
        labels |= dict.fromkeys(_required(matches, str(name), "rename", every), str(label))
    return labels


def _required(
    matches: list[_Parameter], text: str, role: str, every: list[_Parameter]
) -> list[_Parameter]:
    if not matches:
        raise ValueError(
            option(role)
            + f" names {text!r}, which is not a parameter of any of the fits. "
            + suggestion(text, dict.fromkeys(one.name for one in every))
        )
    return matches
