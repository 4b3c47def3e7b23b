"""The table of one fit."""

from __future__ import annotations

import numpy as np

from mddfast._common.types import Array
from mddfast._report.summary import Summary
from mddfast._report.table import Cell, Dataset, Number, Table, fixed, interval_headings, readable


def coefficient_summary(
    *,
    title: str,
    facts: list[tuple[str, str]],
    names: list[str],
    params: Array,
    bse: Array,
    tvalues: Array,
    pvalues: Array,
    intervals: Array,
    alpha: float,
    notes: list[str],
    statistic: str = "z",
) -> Summary:
    values = np.column_stack([params, bse, tvalues, pvalues, intervals]).tolist()
    named = list(zip(names, values, strict=True))
    table = Table(
        title=title,
        facts=tuple(facts),
        header=["", "coef", "std err", statistic, f"P>|{statistic}|", *interval_headings(alpha)],
        rows=[[name, *_cells(*row)] for name, row in named],
        notes=tuple(notes),
    )
    header = ["parameter", "coef", "std_err", statistic, "p_value", "ci_lower", "ci_upper"]
    return Summary(table, Dataset(header, [[name, *row] for name, row in named]))


def _cells(coef: float, error: float, z: float, p: float, low: float, high: float) -> list[Cell]:
    estimate = [readable(value, 4, error=error) for value in (coef, error)]
    interval = [readable(value, 4, error=error) for value in (low, high)]
    return [Number(digits) for digits in (*estimate, fixed(z, 3), fixed(p, 3), *interval)]
