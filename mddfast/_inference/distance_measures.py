"""Distance covariance, energy distance, and the screening of many columns by MDC."""

from __future__ import annotations

import math
import sys
from typing import Any

import numpy as np

from mddfast._common.limits import MOST_PRODUCT_COLUMNS
from mddfast._common.numerics import centred, crossprod, max_abs, over_power_of_two
from mddfast._common.options import true_or_false
from mddfast._common.types import Array, Data, Labelled
from mddfast._data.columns import Columns, finite_columns
from mddfast._data.point_sets import require_same_columns
from mddfast._kernels.pairwise import Points
from mddfast._kernels.sorted_sums import Lines, scaled_divergences
from mddfast._operators.protocol import requested_threads


def _options(unbiased: Any, threads: Any) -> tuple[bool, int]:
    count = requested_threads(threads)
    return true_or_false(unbiased, "unbiased"), count


def _sample(data: Data, role: str, fewest: int, **options: Any) -> Columns:
    columns = finite_columns(data, role, role.lower(), copy=False, **options)
    if len(columns.values) < fewest:
        raise ValueError(
            f"This measure needs at least {fewest} rows, and {role} has {len(columns.values)}."
        )
    return columns


def _paired(x: Columns, y: Columns) -> None:
    if len(x.values) != len(y.values):
        raise ValueError(
            f"{x.role} has {len(x.values):,} rows and y has {len(y.values):,}. "
            "Pass the same rows, one per observation, to both."
        )
    if x.index is not None and y.index is not None and not x.index.equals(y.index):
        raise ValueError(
            f"The pandas indexes of {x.role} and y differ. "
            "Align them, or pass arrays to match rows by position."
        )


def _rescaled(values: Array, clip: bool = False) -> tuple[Array, int]:
    """Centred values near 1 in size, and the power of two by which they were divided."""
    if clip and values.shape[1] == 1:
        # U-centring cancels the outermost gaps of a line exactly, and rounding would not.
        values = values.clip(*np.partition(values[:, 0], [1, -2])[[1, -2]])
    first = math.frexp(max_abs(values).max())[1] - 900  # so no mean overflows or is subnormal
    deviations = centred(over_power_of_two(values, first))
    second = math.frexp(max_abs(deviations).max())[1]
    return over_power_of_two(deviations, second), first + second


def _in_units(value: float, exponent: int) -> float:
    try:
        return math.ldexp(value, exponent)
    except OverflowError:
        raise ValueError("The result is too large for float64. Rescale x or y.") from None


def _line_product(x: Array, v: Array, threads: int) -> tuple[Lines, Array]:
    """One column in sorted order, and its distances times v."""
    line, product = Lines(len(x), 1), np.zeros(v.shape)
    line.sort(x[:, 0])
    line.add_product(0, v, product, np.empty(v.shape), threads)
    return line, product


class _DistanceSums:
    """With A and B the distances of x and of y: their row sums `a` and `b`, and Σ A_ts·B_ts."""

    def __init__(self, x: Data, y: Data, unbiased: Any, threads: Any) -> None:
        self._unbiased, threads = _options(unbiased, threads)
        x, y = _sample(x, "x", 4 if unbiased else 2), _sample(y, "y", 1)
        _paired(x, y)
        self.x, x_exponent = _rescaled(x.values, clip=unbiased)
        self.y, y_exponent = _rescaled(y.values, clip=unbiased)
        self.exponent = x_exponent + y_exponent
        if self.x.shape[1] == self.y.shape[1] == 1:
            ones = np.ones(self.x.shape)
            self.b = _line_product(self.y, ones, threads)[1]
            line, self.a = _line_product(self.x, ones, threads)
            self.total = line.sum_of_products(self.y[:, 0], threads)
        else:
            sums = Points(self.x, "distance").covariance_sums(self.y, threads)
            self.a, self.b, self.total = sums[:, 0], sums[:, 1], float(sums[:, 2].sum())

    def _centred_product(self, total: float, a: Array, b: Array) -> float:
        """The mean product of two double-centred or U-centred matrices."""
        n, rows, whole = len(a), float((a * b).sum()), float(a.sum() * b.sum())
        if self._unbiased:
            return (total - 2 * rows / (n - 2) + whole / ((n - 1) * (n - 2))) / (n * (n - 3))
        return max(total - 2 * rows / n + whole / n**2, 0.0) / n**2

    def covariance(self) -> float:
        if not (self.x.any() and self.y.any()):
            return 0.0
        return self._centred_product(self.total, self.a, self.b)

    def variance(self, values: Array, rows: Array) -> float:
        """dCov² of x or y with itself, or 0 if it is lost in rounding."""
        total = 2 * len(values) * float(np.square(values).sum())
        variance = self._centred_product(total, rows, rows)
        return variance if variance > 1e-14 * total / len(values) ** 2 else 0.0


def dcov(x: Data, y: Data, *, unbiased: bool = False, threads: int | None = None) -> float:
    """The squared distance covariance, n⁻² Σ A_ts·B_ts, of Székely, Rizzo and Bakirov (2007).

    A and B are the double-centred distances between the rows of x and of y. The population value
    is zero exactly when x and y are independent. One column each takes O(n log n) time.

    Args:
        x: Shape (n,) or (n, p).
        y: Shape (n,) or (n, q).
        unbiased: Whether to use the U-centred estimator, which can be negative. With several
            columns, a lone row that lies 10ᵏ spreads from the rest can cost it 2k digits.
        threads: As in `fit`.

    Examples:
        >>> import mddfast as mf
        >>> mf.dcov([0, 2], [0, 3])
        1.5
    """
    sums = _DistanceSums(x, y, unbiased, threads)
    return _in_units(sums.covariance(), sums.exponent)


def dcor(x: Data, y: Data, *, unbiased: bool = False, threads: int | None = None) -> float:
    """The squared distance correlation, dcov(x, y) / √(dcov(x, x)·dcov(y, y)).

    It is at most 1, and 0 if x or y does not vary, or if rounding swamps its dcov with itself.
    The arguments are those of `dcov`.

    Examples:
        >>> import numpy as np
        >>> import mddfast as mf
        >>> x = np.linspace(-1, 1, 101)  # x² is uncorrelated with x, but depends on it
        >>> round(mf.dcor(x, x**2), 2)
        0.24
    """
    sums = _DistanceSums(x, y, unbiased, threads)
    scale = math.sqrt(sums.variance(sums.x, sums.a) * sums.variance(sums.y, sums.b))
    # Rounding can take the ratio just past its bounds.
    return max(-1.0, min(sums.covariance() / scale, 1.0)) if scale else 0.0


def energy_distance(
    x: Data, y: Data, *, unbiased: bool = False, threads: int | None = None
) -> float:
    """The energy distance between two samples, 2·E‖x − y‖ − E‖x − x′‖ − E‖y − y′‖.

    Its population value is zero exactly when they have the same distribution (Székely and Rizzo,
    2013). One column takes O(n log n) time.

    Args:
        x: Shape (n,) or (n, q).
        y: Shape (p,) or (p, q).
        unbiased: Whether to leave out each row's distance to itself. It can then be negative.
        threads: As in `fit`.

    Examples:
        >>> import mddfast as mf
        >>> mf.energy_distance([0, 2], [5])
        7.0
    """
    own, threads = _options(unbiased, threads)
    x, y = _sample(x, "x", 1 + own), _sample(y, "y", 1 + own)
    require_same_columns(x, y)
    n, p = len(x.values), len(y.values)
    pooled, exponent = _rescaled(np.concatenate([x.values, y.values]))
    members = np.repeat(np.eye(2), [n, p], axis=0)
    if pooled.shape[1] == 1:
        sums = _line_product(pooled, members, threads)[1]
    else:
        sums = Points(pooled, "distance").multiply(members, threads)
    within = sums[:n, 0].sum() / (n * (n - own)) + sums[n:, 1].sum() / (p * (p - own))
    value = float(2 * sums[:n, 1].sum() / (n * p) - within)
    return _in_units(value if unbiased else max(value, 0.0), exponent)


def mdc_scores(X: Data, y: Data) -> Labelled:
    """`mdc(y, column)` for each column of X, or 0 for a constant one, in O(n log n) time each.

    It screens for the columns on which the mean of y depends (Shao and Zhang, 2014), and serves as
    the `score_func` of scikit-learn's `SelectKBest`. A pandas frame gives a series.

    Args:
        X: Shape (n, p).
        y: Shape (n,) or (n, l).

    Examples:
        >>> import numpy as np
        >>> import mddfast as mf
        >>> X = np.random.default_rng(0).normal(size=(500, 4))
        >>> int(mf.mdc_scores(X, X[:, 2] ** 2).argmax())
        2
    """
    x, y = _sample(X, "X", 2, most_columns=MOST_PRODUCT_COLUMNS), _sample(y, "y", 1)
    _paired(x, y)
    outcomes = _rescaled(y.values)[0]
    spread = math.sqrt(np.square(crossprod(outcomes, outcomes)).sum()) / len(outcomes)
    scores = np.minimum(scaled_divergences(x.values, outcomes, 0) / (spread or 1.0), 1.0)
    return scores if x.index is None else sys.modules["pandas"].Series(scores, x.labels)
