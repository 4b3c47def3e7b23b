"""Published figures to compare a study with: the paper's, or those in a user's file."""

from __future__ import annotations

import csv
import os
from typing import Any

from mddfast._errors import listing
from mddfast.simulation import _paper_tables
from mddfast.simulation._figures import Case, Figures

CREDIT = (
    'Tables 1 and 2 of Song, Jiang and Zhu, "Estimation for conditional moment models based on '
    'martingale difference divergence", with the labels of DGPs 11 to 16 corrected'
)
REPS = 1000
LAST_DIGIT = 0.001
_MOST_CHARACTERS = 10_000_000
_COLUMNS = (*Case._fields, *Figures._fields)


def paper() -> dict[Case, Figures]:
    figures = {}
    for line in _paper_tables.ROWS.splitlines():
        dgp, method, parameter, *numbers = line.split()
        for k, n in enumerate(_paper_tables.SIZES):
            three = map(float, numbers[3 * k : 3 * k + 3])
            figures[Case(int(dgp), n, method, parameter)] = Figures(*three)
    return figures


def read(path: str | os.PathLike[str]) -> dict[Case, Figures]:
    reader = csv.DictReader(_lines(path), restval="", skipinitialspace=True)
    figures = {}
    try:
        if missing := [name for name in _COLUMNS if name not in (reader.fieldnames or ())]:
            raise ValueError(f"the header lacks {listing(missing)}")
        for row in reader:
            case = Case(int(row["dgp"]), int(row["n"]), row["method"].lower(), row["parameter"])
            if case in figures:
                raise ValueError("it repeats an earlier design, size, method and parameter")
            figures[case] = Figures._make(float(row[name]) for name in Figures._fields)
    except (ValueError, csv.Error) as error:
        raise ValueError(
            f"Line {max(1, reader.line_num)} of {path} cannot be used: {error}. Published figures "
            f"need a comma-separated file with the columns {listing(_COLUMNS)}."
        ) from None
    return figures


def _lines(path: Any) -> list[str]:
    try:
        with open(os.fspath(path), encoding="utf-8-sig") as file:
            text = file.read(_MOST_CHARACTERS + 1)
    except (OSError, TypeError, UnicodeError) as error:
        raise ValueError(
            f"published must be the path of a CSV file in UTF-8, or None for the paper's "
            f"figures: {error}."
        ) from None
    if len(text) > _MOST_CHARACTERS:
        raise ValueError(
            f"{path} has more than {_MOST_CHARACTERS:,} characters, too many for a table of "
            "published figures. Check the path."
        )
    return text.splitlines()
