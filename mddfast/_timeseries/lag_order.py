"""The choice of a VAR's order by information criteria.

The regressors of each order are the first columns of those of the next. So one triangular factor
of the table [constant, exog, lags, y] holds the residual covariance of every order.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mddfast._common.errors import counted, warn
from mddfast._common.limits import check_parameters
from mddfast._common.notices import option
from mddfast._common.numerics import row_chunks, safe_divisor
from mddfast._common.types import Array
from mddfast._common.whitening import inverse_cholesky
from mddfast._data.columns import Columns
from mddfast._data.lags import shifted
from mddfast._data.rows import Rows
from mddfast._estimation.basis import centred_basis, uncentred
from mddfast._report.summary import PrintsAsTable, Summary
from mddfast._report.table import Cell, Dataset, Number, Table, fixed

CRITERIA = ("aic", "bic", "hqic")
_RANK_TOLERANCE = 1e-10
# At the command line, maxlags alone would be taken for that of HAC.
_LONGEST = option("maxlags", flag="max-order")
# Once the coefficients use up this share of the rows, log det Σ falls faster than a penalty rises.
_MOST_USED = 0.6


class LagOrderSelection(PrintsAsTable):
    """The information criteria of each order of a VAR. It prints as a table.

    Attributes:
        aic: The order that Akaike's criterion chooses.
        bic: The order that Schwarz's criterion chooses.
        hqic: The order that Hannan and Quinn's criterion chooses.
        ics: For each of these three names, the criterion at every order from 0.
        nobs: The number of rows, which is the same for every order.
    """

    def __init__(self, ics: dict[str, Array], nobs: int, longest: int) -> None:
        self.ics, self.nobs, self._longest = ics, nobs, longest
        self.aic, self.bic, self.hqic = (
            int(ics[name][: longest + 1].argmin()) for name in CRITERIA
        )

    def summary(self) -> Summary:
        """Returns the table, to print or export.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> y = np.random.default_rng(0).normal(size=(300, 2))
            >>> mf.VAR.select_order(y, 4).summary().as_csv().splitlines()[0]
            'lags,aic,bic,hqic'
        """
        chosen = [getattr(self, name) for name in CRITERIA]
        values = np.column_stack([self.ics[name] for name in CRITERIA]).tolist()
        rows: list[list[Cell]] = [
            [str(order), *(Number(fixed(row[k], 4), int(order == chosen[k])) for k in range(3))]
            for order, row in enumerate(values)
        ]
        notes = ["A star marks the least value of each criterion."]
        if self._longest < len(values) - 1:
            notes.append(f"Orders above {self._longest} leave too few rows to be chosen.")
        elif self._longest in chosen:
            notes.append(
                "A criterion chose the longest order tried, so a longer one may be better."
            )
        table = Table(
            title="Choice of the number of lags, by least squares",
            facts=[("Observations", f"{self.nobs:,}")],
            header=["lags", *(name.upper() for name in CRITERIA)],
            rows=rows,
            notes=notes,
        )
        data = [[order, *row] for order, row in enumerate(values)]
        return Summary(table, Dataset(["lags", *CRITERIA], data))


def _qr_triangle(table: Array) -> Array:
    return np.asarray(np.linalg.qr(table, mode="r"), np.float64)


def triangular_factor(table_rows: Callable[[slice], Array], nobs: int, columns: int) -> Array:
    """R with RᵀR = TᵀT, for a table T that is made a chunk of rows at a time."""
    chunks = row_chunks(nobs, columns, max(1 << 17, 4 * columns**2))
    gram = np.zeros((columns, columns))
    for chunk in map(table_rows, chunks):
        gram += chunk.T @ chunk
    if inverse_cholesky(gram) is not None:
        return np.asarray(np.linalg.cholesky(gram).T, np.float64)
    # Squaring the table would lose too many digits, as with series in levels.
    factor: Array = np.zeros((columns, columns))
    for chunk in map(table_rows, chunks):
        factor = _qr_triangle(np.vstack([factor, chunk]))
    return factor


def _normalised(values: Array, centre: bool) -> tuple[Array, Array]:
    """The columns in units that keep sums of squares in range, and those units."""
    values = np.where(np.isfinite(values), values, np.nan)
    if centre:
        values -= np.nanmean(values, axis=0)
    scales = safe_divisor(np.nanmax(np.abs(values), axis=0))
    values /= scales
    return np.asfortranarray(values), scales


def _fixed_regressors(exog: Columns | None, rows: Rows, intercept: bool) -> tuple[Array, bool]:
    """A basis for the constant and exog, and whether it spans a constant."""
    if exog is None:
        return np.ones((rows.count, int(intercept))), intercept
    basis = uncentred(centred_basis(shifted(exog, 0, rows).values, exog.names, intercept))
    return basis.values, basis.spans_constant


def _require_full_rank(factor: Array, fixed_terms: int, names: list[str]) -> None:
    dependent = np.abs(factor.diagonal()) <= _RANK_TOLERANCE * np.linalg.norm(factor, axis=0)
    if dependent.any():
        name = names[(int(dependent.argmax()) - fixed_terms) % len(names)]
        raise ValueError(
            f"The criteria are undefined: {name!r} or one of its lags is constant, or is an exact "
            "combination of the other series, their lags and exog. Remove it, or lower "
            + _LONGEST
            + "."
        )


def information_criteria(
    factor: Array, nobs: int, fixed_terms: int, scales: Array
) -> LagOrderSelection:
    """log det Σ_p + penalty·parameters/n. The series in the table were divided by `scales`."""
    count = len(scales)
    terms = np.arange(fixed_terms, len(factor) - count + 1, count)
    roots = [_qr_triangle(factor[first:, -count:]).diagonal() for first in terms]
    log_determinants = 2 * (np.log(np.abs(roots)) + np.log(scales)).sum(axis=1)
    log_determinants -= count * np.log(nobs)
    penalties = 2.0, np.log(nobs), 2 * np.log(np.log(nobs))
    ics = [log_determinants + penalty * count * terms / nobs for penalty in penalties]
    longest = max(int(np.count_nonzero(terms + count <= _MOST_USED * nobs)) - 1, 0)
    if longest < len(terms) - 1:
        warn(
            f"With {nobs:,} rows, an order above {longest} fits so many coefficients that every "
            "criterion favours it, whatever the data. The choice is among the orders up to "
            f"{longest}. Lower " + _LONGEST + ", which also frees rows."
        )
    return LagOrderSelection(dict(zip(CRITERIA, ics, strict=True)), nobs, longest)


def select_order(
    series: Columns, maxlags: int, exog: Columns | None, rows: Rows, intercept: bool
) -> LagOrderSelection:
    count, kept = len(series.names), rows.kept
    if not count or kept is None:
        raise ValueError("y has no columns. Pass at least one series.")
    check_parameters(count * count * maxlags)
    lag_columns = count * (maxlags + 1)
    most_terms = lag_columns + intercept + (len(exog.names) if exog else 0)
    rows.require(max(3, most_terms), f"a choice among up to {counted(maxlags, 'lag')}")
    fixed_part, has_constant = _fixed_regressors(exog, rows, intercept)
    values, scales = _normalised(series.values, has_constant)
    first = fixed_part.shape[1]

    def table_rows(chunk: slice) -> Array:
        times = kept[chunk]
        table = np.empty((len(times), first + lag_columns), order="F")
        table[:, :first] = fixed_part[chunk]
        for block, lag in enumerate([*range(1, maxlags + 1), 0]):
            source = times - lag if rows.dropped else slice(times[0] - lag, times[-1] + 1 - lag)
            table[:, first + block * count : first + (block + 1) * count] = values[source]
        return table

    factor = triangular_factor(table_rows, rows.count, first + lag_columns)
    _require_full_rank(factor, first, series.names)
    return information_criteria(factor, rows.count, first, scales)
