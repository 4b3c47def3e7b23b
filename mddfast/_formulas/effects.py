"""Parses `absorb` and `groups`, and numbers the levels of each effect."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser.algos.tokenize import tokenize

from mddfast._common.notices import option
from mddfast._common.types import Indices
from mddfast._formulas.data import named_column, names_in
from mddfast._formulas.errors import as_value_errors, quoted


def effects_of(
    absorb: Any, columns: Collection[str] = (), role: str = "absorb"
) -> dict[str, list[str]]:
    """Each absorbed effect's name, and the columns whose combinations are its levels."""
    if absorb is None:
        return {}
    texts = absorb if isinstance(absorb, list | tuple) else [absorb]
    if not texts or not all(isinstance(text, str) for text in texts):
        raise ValueError(
            "With a formula, name the columns, as in " + option("absorb", "firm + year") + "."
        )
    effects = {}
    for text in texts:
        if text in columns:
            effects[text] = [text]
            continue
        with as_value_errors(text):
            tokens = [(token.token, token.kind.value) for token in tokenize(text)]
        names, signs = [_label_name(*token) for token in tokens[::2]], tokens[1::2]
        joined = all(sign in ("+", ":", "^") for sign, _ in signs) and len(tokens) % 2
        if not joined or not all(names):
            raise ValueError(
                option(role)
                + f" is {quoted(text)}, but it takes names of columns, joined by + for several "
                'effects or by : for their combinations, as in "firm + region:year".'
            )
        groups = [[names[0]]]
        for (sign, _), name in zip(signs, names[1:], strict=True):
            if sign == "+":
                groups.append([])
            groups[-1].append(name)
        effects.update({":".join(group): group for group in groups})
    return effects


def _label_name(token: str, kind: str) -> str:
    """The column in `firm` or `C(firm)`, and no text for anything else."""
    found = re.fullmatch(r"C\(\s*(?:(\w+)|`(.*)`)\s*\)", token)
    return token if kind == "name" else (found[1] or found[2]) if found else ""


def effect_codes(columns: list[Any]) -> Indices:
    """One code for each combination of the columns' labels, and −1 where a label is missing."""
    codes, *others = (pd.factorize(column)[0] for column in columns)
    for other in others:
        complete = (codes >= 0) & (other >= 0)
        codes = np.where(complete, pd.factorize(codes * (other.max() + 1) + other)[0], -1)
    return np.asarray(codes, dtype=np.intp)


def group_labels(frame: Any, name: str) -> Any:
    """The clusters that `groups` names: a column, or the combinations in "region:year"."""
    first, *others = effects_of(name, names_in(frame), "groups").values()
    if others:
        raise ValueError("To cluster in two ways, pass " + option("groups", ["firm", "year"]) + ".")
    columns = [named_column(frame, part, "groups") for part in first]
    if len(columns) == 1:
        return columns[0]
    codes = effect_codes(columns)
    return pd.Series(codes, frame.index, name=name).mask(codes < 0)
