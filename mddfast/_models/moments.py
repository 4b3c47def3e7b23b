"""Any smooth conditional moment model."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from mddfast._common.errors import listing
from mddfast._common.limits import MOST_CELLS, check_parameters, check_size
from mddfast._common.options import (
    checked_seed,
    one_or_several,
    true_or_false,
)
from mddfast._common.progress import Progress
from mddfast._common.refusals import DASK, refuse_combinations
from mddfast._common.types import Array, Data
from mddfast._data.columns import as_columns, finite_columns, is_dask, is_frame, is_from
from mddfast._data.conditioning import conditioning
from mddfast._data.labels import position_of, require_distinct
from mddfast._data.time_order import warn_if_reversed
from mddfast._data.weights import weighted_rows, with_mean_one
from mddfast._estimation.nonlinear import mean_checks
from mddfast._estimation.nonlinear.jacobian_check import checked_point, probe_near
from mddfast._estimation.nonlinear.problem import MomentProblem
from mddfast._estimation.nonlinear.solve import NonlinearSolution, solve_nonlinear
from mddfast._estimation.nonlinear.zero_mean import zero_mean_conditions
from mddfast._estimation.solution import Solution
from mddfast._inference.relevance import JacobianRegressors
from mddfast._models.base import Model
from mddfast._models.cautions import Caution
from mddfast._models.user_functions import CheckedFunction, Function, call, rounding_of
from mddfast._operators.methods import METHODS
from mddfast._operators.projection import Projection
from mddfast._operators.weighting import Weighting
from mddfast._results.base import Results
from mddfast._results.fit import Fit, Layout


def _start_and_names(start: Data, names: Any) -> tuple[Array, list[str]]:
    if isinstance(start, Mapping) or is_from(start, "pandas", "Series"):
        keys, start = list(start.keys()), [value for _, value in start.items()]
        names = keys if names is None and all(isinstance(key, str) for key in keys) else names
    columns = finite_columns([start] if np.ndim(start) == 0 else start, "start", "theta")
    if not columns.flat:
        raise ValueError(f"start has shape {np.shape(start)}. Pass one value for each parameter.")
    theta = columns.values[:, 0]
    check_parameters(len(theta))
    if names is None:
        return theta, [f"theta{j}" for j in range(len(theta))]
    names = [str(name) for name in one_or_several(names)]
    if len(names) != len(theta):
        raise ValueError(f"names has {len(names)} entries and start has {len(theta)}. Match them.")
    require_distinct(names, "parameters")
    return theta, names


def _bounds(bounds: Any, theta: Array, names: list[str]) -> tuple[Array, Array]:
    try:
        pairs: list[Any] = [(None, None)] * len(theta) if bounds is None else list(bounds)
        if len(theta) == 1 and len(pairs) == 2 and np.ndim(pairs[0]) == 0:
            pairs = [(pairs[0], pairs[1])]
        low = np.array([-np.inf if end is None else float(end) for end, _ in pairs])
        high = np.array([np.inf if end is None else float(end) for _, end in pairs])
    except (TypeError, ValueError):
        low = high = np.empty(0)
    if len(low) != len(theta):
        raise ValueError(
            f"bounds must hold a (low, high) pair for each of the {len(theta)} parameters, with "
            f"None for an open end, not {bounds!r:.100}."
        )
    for name, value, lowest, highest in zip(names, theta, low, high, strict=True):
        if not lowest < highest:
            raise ValueError(
                f"The bounds of {name!r} are ({lowest:g}, {highest:g}), and low must be below "
                "high. To fix a parameter, write its value into moments."
            )
        if not lowest <= value <= highest:
            raise ValueError(
                f"start has {name} = {value:g}, outside its bounds ({lowest:g}, {highest:g}). "
                "Start inside them."
            )
    return low, high


def _chosen_equations(zero_mean: Any, equations: list[str], parameters: int) -> list[int] | None:
    """The positions of the equations that `zero_mean` picks, or None for "auto"."""
    if isinstance(zero_mean, str) and zero_mean.casefold() == "auto":
        return None
    if isinstance(zero_mean, bool | np.bool_):
        chosen = list(range(len(equations) if zero_mean else 0))
    elif isinstance(zero_mean, Iterable) and not isinstance(zero_mean, str):
        chosen = sorted({position_of(one, equations, "An entry of zero_mean") for one in zero_mean})
    else:
        raise ValueError(
            f'zero_mean must be "auto", True, False or a list of equations, not {zero_mean!r}.'
        )
    if len(chosen) > parameters:
        raise ValueError(
            f"zero_mean sets {len(chosen)} conditions on {parameters} parameters, which cannot "
            'meet them all. List fewer equations, or use "auto".'
        )
    return chosen


class MomentModel(Model[Results]):
    """E[h(θ) | given] = 0 for any smooth h.

    It minimises the martingale difference divergence −Σ_t Σ_s (h_t − h̄)ᵀ(h_s − h̄)·‖X_t − X_s‖ of
    Song, Jiang and Zhu, subject to the zero-mean conditions. For counts and shares, `IndexModel`
    needs no start and no Jacobian.

    Args:
        moments: Takes θ, a NumPy vector, and returns h, of shape (n,) or (n, l).
        given: The whole conditioning set X, of shape (n,) or (n, q).
        start: A first θ. A dict or a pandas series also names the parameters.
        jacobian: Takes θ and returns ∂h/∂θ, of shape (n, d) or (n, l, d). It is checked at the
            start. The default is finite differences.
        bounds: One (low, high) pair for each parameter, with None for an open end.
        names: The names of the parameters. The default is theta0, theta1 and so on.
        zero_mean: Which equations must have a zero mean, as MDD cannot see a shift of h.
            `"auto"` picks those with an intercept or a parameter that scales all that varies.
            Or `True`, `False`, or a list of equations numbered from 0.
        search: Whether to search the parameters that have two finite bounds before refining.
        seed: Fixes the points of the search.
        standardize: `False` measures the paper's Euclidean distances between the rows of `given`.
            `True` first scales each column to unit variance. `"whiten"`, which we recommend,
            also removes the correlations between the columns.
        missing: `"raise"`, or `"drop"` to leave out the rows where `given`, or h at the start,
            is not finite. The functions still return every row.
        weights: A sampling weight for each row. Rows of zero weight are dropped.

    Raises:
        ValueError: If h is not finite at the start, a shape is wrong, or `jacobian` disagrees
            with `moments`.

    Examples:
        >>> import numpy as np
        >>> import mddfast as mf
        >>> rng = np.random.default_rng(0)
        >>> x = rng.uniform(-2, 2, 2000)
        >>> y = 1 + np.exp(0.5 * x) + 0.1 * rng.normal(size=2000)
        >>> model = mf.MomentModel(lambda t: y - t[0] - np.exp(t[1] * x), x, start=[0, 1])
        >>> model.fit().params.round(1).tolist()
        [1.0, 0.5]
    """

    _kinds = ("MomentModel",)

    def __init__(
        self,
        moments: Function,
        given: Data,
        start: Data,
        *,
        jacobian: Function | None = None,
        bounds: Sequence[tuple[float | None, float | None]] | None = None,
        names: Sequence[str] | None = None,
        zero_mean: str | bool | Sequence[int] = "auto",
        search: bool = True,
        seed: int = 0,
        standardize: bool | str = False,
        missing: str = "raise",
        weights: Data = None,
    ) -> None:
        if not callable(moments) or not (jacobian is None or callable(jacobian)):
            raise ValueError("moments and jacobian must be functions of theta, not their values.")
        if is_dask(given) or is_dask(weights):
            refuse_combinations(*self._kinds, DASK)
        seed = checked_seed(seed)
        self._seed = seed if true_or_false(search, "search") else None
        theta, names = _start_and_names(start, names)
        low, high = _bounds(bounds, theta, names)
        x, output = as_columns(given, "given", "w"), call(moments, theta, "moments")
        h = as_columns(output, "moments(start)", "h")
        count = len(h.names)
        if count == 0:
            raise ValueError("moments(start) has no columns. Return at least one equation.")
        if not is_frame(output):
            h = replace(h, names=["h"] if h.flat else [f"h{e}" for e in range(count)])
        check_size("The Jacobian", len(h.values), count * len(theta), MOST_CELLS)
        rows, weights = weighted_rows(missing, weights, h, x)
        rows.require(max(3, len(theta) // count + 1), "this model")
        warn_if_reversed(rows.full_index)
        chosen = _chosen_equations(zero_mean, h.names, len(theta))
        self._projection = Projection(with_mean_one(weights))
        self._given = conditioning(x.take(rows.kept), standardize, self._projection.weights)
        self._layout = Layout("Moment model", names, h.names, h.flat, rows, exogenous=False)

        slopes = jacobian and CheckedFunction(jacobian, "jacobian", rows, (count, len(theta)))
        checked = CheckedFunction(moments, "moments", rows, (count,))
        self._problem = MomentProblem(
            checked, slopes, low, high, names, h.names, rounding_of(output), self._projection
        )
        if (point := checked_point(self._problem, theta, None)) is None:
            raise _no_derivative(slopes, theta, names)
        self._start, self._probe = point, probe_near(self._problem, point)
        self._zero_mean = zero_mean_conditions(self._probe, self._problem.rank_tolerance, chosen)

    def _solve(self, weighting: Weighting, progress: Progress) -> Solution:
        generator = None if self._seed is None else np.random.default_rng(self._seed)
        return solve_nonlinear(
            self._problem, self._start, self._probe, self._zero_mean, generator, weighting, progress
        )

    def _cautions(self, results: Results) -> Iterator[Caution]:
        fit, solution = results._fit, results._fit.solution
        assert isinstance(solution, NonlinearSolution)
        if not METHODS[fit.method].centred or solution.problems:
            return
        conditions, equations = self._zero_mean, fit.layout.equations
        check = conditions.automatic and len(conditions.selection) < len(equations)
        far = mean_checks.mean_exceeds_spread(solution, self._projection)
        if check:
            far |= mean_checks.mean_is_significant(solution, self._projection, fit.dependence)
        if far.any():
            yield Caution(
                f"The mean of {listing(compress(equations, far))} is far from zero at the "
                "estimate, and MDD cannot see that. Add an intercept, or pass zero_mean=True."
            )
        elif check:
            gains = mean_checks.gains_from_zero_mean(solution, self._projection, fit.dependence)
            if (gains > 1).any():
                yield Caution(
                    "MDD cannot see the mean of h, which leaves the standard errors of "
                    f"{listing(compress(fit.layout.names, gains > 1))} up to {gains.max():.1f} "
                    "times as large as they need be. Pass zero_mean=True to use that mean, or "
                    "zero_mean=False to keep this fit without the warning."
                )

    def _results(self, fit: Fit) -> Results:
        assert isinstance(fit.solution, NonlinearSolution)
        jacobian, selection = fit.solution.jacobian, self._zero_mean.selection
        return Results(fit, JacobianRegressors(fit.layout.names, jacobian, selection))


def _no_derivative(jacobian: CheckedFunction | None, theta: Array, names: list[str]) -> ValueError:
    if jacobian and len(bad := np.argwhere(~np.isfinite(jacobian.values(theta)))):
        row, equation, j = bad[0]
        return ValueError(
            f"jacobian(start) is not finite for parameter {names[j]!r}, equation {equation}, in "
            f"row {row} of those used. Choose another start."
        )
    return ValueError(
        "moments is not finite on either side of start, so it has no derivative there. "
        "Choose another start."
    )
