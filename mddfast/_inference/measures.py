"""Measures of how much the mean of y depends on X, and the test that it does not."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mddfast._common.numerics import (
    EPSILON,
    centred,
    column_means,
    column_std,
    crossprod,
    max_abs,
)
from mddfast._common.options import (
    one_of,
    random_generator,
    true_or_false,
)
from mddfast._common.refusals import BOOTSTRAP, TWO_WAY, refuse_combinations
from mddfast._common.types import Array, Data, Labelled, Seed
from mddfast._data.columns import as_columns, finite_columns
from mddfast._data.conditioning import conditioning
from mddfast._data.labels import labelled
from mddfast._data.rows import Rows, complete_rows, shared_index
from mddfast._data.sample import MEMORY
from mddfast._estimation.dependence.options import COV_TYPES, dependence_of
from mddfast._inference.bootstrap import wild_bootstrap
from mddfast._inference.multipliers import checked_draws
from mddfast._inference.outcome import HypothesisTest
from mddfast._operators.computation import Computation
from mddfast._operators.engines import resolve_engine
from mddfast._operators.exact import Exact
from mddfast._operators.protocol import Engine, requested_threads

_ROWS_FOR_DISTANCE_VARIANCE = 10_000


class _Measured:
    """The checked arguments of a measure, and the sums over pairs that it is made of.

    `y` is centred and divided by `size`, so that its squares stay in range.
    """

    def __init__(
        self, y: Data, given: Data, engine: Any, threads: Any, unbiased: Any, missing: Any = ...
    ) -> None:
        if missing is ...:  # the caller has no such option to advise
            outcomes = finite_columns(y, "y", "y", copy=False)
            x = finite_columns(given, "given", "w", copy=False)
            self.rows = Rows(len(x.values), None, shared_index(outcomes, x))
        else:
            outcomes, x = (
                as_columns(y, "y", "y", copy=False),
                as_columns(given, "given", "w", copy=False),
            )
            for columns in (outcomes, x):
                if not columns.names:
                    raise ValueError(f"{columns.role} has no columns. Pass at least one.")
            self.rows = complete_rows(missing, outcomes, x)
        self.outcomes, x = outcomes.take(self.rows.kept), x.take(self.rows.kept)
        self.n, self.unbiased = len(x.values), true_or_false(unbiased, "unbiased")
        self.rows.require(4 if unbiased else 2, "this measure")
        self.computation = Computation(
            conditioning(x, False), resolve_engine(engine), requested_threads(threads), None
        )
        self.y = centred(self.outcomes.values)
        self.size = float(max_abs(self.y).max()) or 1.0
        self.y /= self.size

    def sums(self, with_rows: bool) -> tuple[float, Array, float]:
        """−Σ yᵀDy, each row's sum of distances, and the unit in which D is measured."""
        with self.computation.weighting("icm", "Measuring") as (negated, _):
            if not with_rows:
                return float(negated.quadratic_forms(self.y).sum()), np.empty(0), negated.unit
            columns = np.column_stack([self.y, np.ones(self.n)])
            product = negated.multiply(columns)
            # U-centring takes the diagonal to be zero, which that of an approximate D is not.
            if self.unbiased:
                product -= negated.diagonal()[:, None] * columns
        return float((self.y * product[:, :-1]).sum()), -product[:, -1], negated.unit

    def distance_variance(self, rows: Array) -> float:
        """dCov²(X, X), in the unit of `sums`. `rows` is what `sums` returned."""
        given = self.computation.given
        if self.computation.engine._quadratic_time or given.x.shape[1] == 1:
            return _distance_variance(rows, self.unbiased)
        # This is a small difference of large terms, which approximate row sums would swamp. So
        # it is computed exactly, on a sample of the rows if there are many.
        count = min(self.n, max(_ROWS_FOR_DISTANCE_VARIANCE, 20 * math.isqrt(self.n)))
        x = given.x[np.sort(np.random.default_rng(0).choice(self.n, count, replace=False))]
        if not (sizes := column_std(x)).any():
            x, sizes = given.x, given.spreads  # nearly all rows are equal, so this is cheap
        exact = replace(self.computation, given=replace(given, x=x, spreads=sizes), engine=Exact())
        with exact.weighting("icm", "Measuring") as (negated, _):
            rows = -negated.multiply(np.ones((len(x), 1)))[:, 0]
        rescaling = (negated.unit / math.hypot(*given.spreads.tolist())) ** 2
        return _distance_variance(rows, self.unbiased or len(x) < self.n) * rescaling

    @cached_property
    def squares(self) -> Array:
        return np.square(self.y).sum(axis=1)

    @cached_property
    def half_squares(self) -> Array:
        """The row sums of ‖y_t − y_s‖²/2."""
        return (self.n * self.squares + self.squares.sum()) / 2

    def divergence(self, form: float, rows: Array) -> float:
        """MDD²(y | X), plain or U-centred, from what `sums` returned."""
        if not self.unbiased:
            return max(form, 0.0) / self.n**2
        return _u_centred(float(self.squares @ rows) + form, rows, self.half_squares)


def _distance_variance(rows: Array, unbiased: bool) -> float:
    """dCov²(X, X) from the row sums of D, in units of X's total variance, in which ΣD² = 2n²."""
    n = len(rows)
    if unbiased:
        return _u_centred(2.0 * n * n, rows, rows)
    means = rows / n
    return 2.0 - 2.0 * float(column_means(means**2)) + float(column_means(means)) ** 2


def _u_centred(total: float, a: Array, b: Array) -> float:
    """The inner product of two U-centred matrices, from Σ a_ts·b_ts and their row sums."""
    n = len(a)
    total += float(a.sum() * b.sum()) / ((n - 1) * (n - 2)) - 2 * float(a @ b) / (n - 2)
    return total / (n * (n - 3))


def mdd(
    y: Data,
    given: Data,
    *,
    unbiased: bool = False,
    engine: str | Engine = "exact",
    threads: int | None = None,
) -> float:
    """The squared martingale difference divergence, −n⁻² Σ (y_t − ȳ)ᵀ(y_s − ȳ) ‖x_t − x_s‖.

    Its population value is zero exactly when E[y | X] does not depend on X (Shao and Zhang, 2014).

    Args:
        y: Shape (n,) or (n, l).
        given: X, of shape (n,) or (n, q).
        unbiased: Whether to use the U-centred estimator, which can be negative.
        engine: As in `fit`.
        threads: As in `fit`.

    Examples:
        >>> import mddfast as mf
        >>> mf.mdd([0, 2], [0, 3])
        1.5
    """
    sample = _Measured(y, given, engine, threads, unbiased)
    form, rows, unit = sample.sums(with_rows=sample.unbiased)
    return sample.divergence(form, rows) * sample.size * unit * sample.size


def mdc(
    y: Data,
    given: Data,
    *,
    unbiased: bool = False,
    engine: str | Engine = "exact",
    threads: int | None = None,
) -> float:
    """The squared martingale difference correlation: `mdd` scaled to lie between 0 and 1.

    It is MDD²(y | X) / (‖Cov(y)‖·dCov(X, X)), after Shao and Zhang (2014), and 0 if y does not
    vary. The norm is that of Frobenius, and dCov is the distance covariance. An approximate engine
    takes dCov(X, X) from a sample of the rows if there are over 10,000.

    Args:
        y: Shape (n,) or (n, l).
        given: X, of shape (n,) or (n, q).
        unbiased: Whether to U-centre every term. The result can then be negative.
        engine: As in `fit`.
        threads: As in `fit`.

    Examples:
        >>> import numpy as np
        >>> import mddfast as mf
        >>> x = np.linspace(-1, 1, 101)  # x² is uncorrelated with x, but depends on it
        >>> round(mf.mdc(x**2, x), 1)
        0.2
    """
    sample = _Measured(y, given, engine, threads, unbiased)
    form, rows, _ = sample.sums(with_rows=True)
    n = sample.n
    gram = float(np.square(crossprod(sample.y, sample.y)).sum())
    x_part = sample.distance_variance(rows)
    if sample.unbiased:
        squares = sample.squares
        total = (n * float(squares @ squares) + float(squares.sum()) ** 2) / 2 + gram
        y_part = _u_centred(total, sample.half_squares, sample.half_squares)
    else:
        y_part = gram / n**2
    if x_part <= 1e-13 or y_part <= 1e-13 * gram / n**2:
        return 0.0
    # Rounding, or an approximate engine, can take the ratio just past its bounds.
    return max(-1.0, min(sample.divergence(form, rows) / math.sqrt(x_part * y_part), 1.0))


def mddm(
    y: Data, given: Data, *, engine: str | Engine = "exact", threads: int | None = None
) -> Labelled:
    """The l×l matrix −n⁻² Σ (y_t − ȳ)(y_s − ȳ)ᵀ ‖x_t − x_s‖, whose trace is `mdd`.

    This is the martingale difference divergence matrix of Lee and Shao (2018). A combination aᵀy
    has the divergence aᵀ·MDDM·a, so the leading eigenvectors are those that depend most on X.

    Args:
        y: Shape (n,) or (n, l).
        given: X, of shape (n,) or (n, q).
        engine: As in `fit`.
        threads: As in `fit`.

    Examples:
        >>> import numpy as np
        >>> import mddfast as mf
        >>> x = np.linspace(-1, 1, 101)
        >>> mf.mddm(np.column_stack([x, 2 * x]), x).round(2).tolist()
        [[0.14, 0.27], [0.27, 0.55]]
    """
    sample = _Measured(y, given, engine, threads, False)
    with sample.computation.weighting("mdd", "Measuring") as (weighting, _):
        matrix = crossprod(sample.y, weighting.multiply(sample.y)) / sample.n**2
    matrix = (matrix + matrix.T) / 2 * sample.size * weighting.unit * sample.size
    names = sample.outcomes.names if sample.outcomes.labels is None else sample.outcomes.labels
    return matrix if sample.outcomes.index is None else labelled(matrix, names, names)


def mean_independence_test(
    y: Data,
    given: Data,
    *,
    draws: int = 499,
    seed: Seed = None,
    cov_type: str = "robust",
    maxlags: int | None = None,
    groups: Data = None,
    missing: str = "raise",
    engine: str | Engine = "exact",
    threads: int | None = None,
) -> HypothesisTest:
    """Tests E[y | X] = E[y] with a studentised wild bootstrap of n·`mdd`, after Su and Zheng.

    It allows for heteroskedasticity. By default, y − E[y] must be independent over the rows or a
    martingale difference. Several columns of y are whitened, so their units do not matter.

    Args:
        y: Shape (n,) or (n, l).
        given: X, of shape (n,) or (n, q).
        draws: The number of bootstrap draws.
        seed: A whole number or a NumPy Generator.
        cov_type: As in `fit`. It says which rows depend on each other.
        maxlags: As in `fit`.
        groups: As in `fit`, for one-way clusters.
        missing: `"raise"`, or `"drop"` to leave out the rows that are not finite.
        engine: As in `fit`.
        threads: As in `fit`.

    Examples:
        >>> import numpy as np
        >>> import mddfast as mf
        >>> x, e = np.random.default_rng(0).normal(size=(2, 300))
        >>> mf.mean_independence_test(x**2 + e, x, seed=0).pvalue
        0.002
    """
    draws, generator = checked_draws(draws), random_generator(seed)
    cov_type = one_of(cov_type, "cov_type", COV_TYPES)
    sample = _Measured(y, given, engine, threads, False, missing)
    dependence = dependence_of(cov_type, maxlags, groups, MEMORY, sample.rows)
    refuse_combinations(BOOTSTRAP, *[TWO_WAY] * (len(dependence.dimensions) > 1))
    if not sample.y.any():
        raise ValueError("y does not vary, so there is nothing to test.")
    sample.computation.given.warn_if_scales_differ("Divide each by its standard deviation")
    title = "Mean independence test"
    with sample.computation.weighting("mdd", title) as (weighting, progress):
        statistic, pvalue = wild_bootstrap(
            sample.y * sample.size,
            None,
            weighting,
            progress,
            draws,
            generator,
            dependence,
            4 * EPSILON * max_abs(sample.outcomes.values),
        )
    null = "The mean of y does not depend on X."
    return HypothesisTest(title, null, statistic, pvalue, draws=draws)
