"""Any smooth conditional moment model."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from mddfast._common.errors import counted, listing
from mddfast._common.limits import MOST_CELLS, check_size
from mddfast._common.numerics import column_std, root_mean_square, safe_divisor
from mddfast._common.options import (
    checked_seed,
    true_or_false,
)
from mddfast._common.progress import Progress
from mddfast._common.refusals import DASK, JACKKNIFE, refuse_combinations
from mddfast._common.types import Array, Data
from mddfast._data.columns import Columns, as_columns, is_dask, is_frame
from mddfast._data.conditioning import conditioning, with_residuals
from mddfast._data.time_order import warn_if_reversed
from mddfast._data.weights import weighted_rows, with_mean_one
from mddfast._estimation.dependence.base import Dependence
from mddfast._estimation.first_stage import first_stage_f
from mddfast._estimation.nonlinear.controls import MomentProfile
from mddfast._estimation.nonlinear.jackknife import (
    first_stage_of,
    slopes_are_exogenous,
    solve_jackknife,
    step_towards_jackknife,
)
from mddfast._estimation.nonlinear.jacobian_check import checked_point, probe_near
from mddfast._estimation.nonlinear.problem import MomentProblem
from mddfast._estimation.nonlinear.solve import NonlinearSolution, solve_nonlinear
from mddfast._estimation.nonlinear.zero_mean import zero_mean_conditions
from mddfast._estimation.optimal.moments import (
    Rescaled,
    misses_rare_values,
    optimal_moments,
    strength_of,
)
from mddfast._estimation.optimal.regression import LEAST_F, RARE_FINDING, WEAK_FINDING
from mddfast._estimation.optimal.single_index import finished
from mddfast._estimation.profile import Ratio
from mddfast._estimation.solution import Solution
from mddfast._inference.relevance import JacobianRegressors
from mddfast._models.base import Model
from mddfast._models.cautions import Caution
from mddfast._models.moment_arguments import (
    Ends,
    checked_bounds,
    chosen_equations,
    no_derivative,
    start_and_names,
)
from mddfast._models.moment_cautions import mean_cautions, strength_cautions
from mddfast._models.user_functions import CheckedFunction, Function, WithNames, call, rounding_of
from mddfast._operators.computation import Computation
from mddfast._operators.methods import METHODS
from mddfast._operators.projection import Projection
from mddfast._operators.weighting import Weighting
from mddfast._results.fit import Fit, Layout
from mddfast._results.moments import MomentResults

_KEPT_JACKKNIFE = f"Learned: {WEAK_FINDING}."


class MomentModel(Model[MomentResults]):
    """E[h(θ) | given] = 0 for any smooth h.

    It minimises the martingale difference divergence −Σ_t Σ_s (h_t − h̄)ᵀ(h_s − h̄)·‖X_t − X_s‖ of
    Song, Jiang and Zhu, subject to the zero-mean conditions. For counts and shares, `IndexModel`
    needs no start and no Jacobian.

    That estimate leans towards the θ that makes h small if `given` says little about the slopes
    of h. `fit("jackknife")` does not: it minimises hᵀK°h / hᵀh as `IV` does, subject to those
    conditions.

    Args:
        moments: Takes θ, a NumPy vector, and returns h, of shape (n,) or (n, l).
        given: The conditioning variables X, of shape (n,) or (n, q), without any `controls`.
        start: A first θ. A dict or a pandas series also names the parameters, and the
            functions can then read `theta["gamma"]`.
        jacobian: Takes θ and returns ∂h/∂θ, of shape (n, d) or (n, l, d). It is checked at the
            start. The default is finite differences.
        bounds: One (low, high) pair for each parameter, with None for an open end, or a dict of
            some by name.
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
        controls: Exogenous columns that stay out of the distances. h is made orthogonal to them
            and a constant, in every equation or those that `zero_mean` lists, so each needs a
            parameter of its own. The fit is then always the jackknife.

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

    _kinds: tuple[str, ...] = ("MomentModel",)

    def __init__(
        self,
        moments: Function,
        given: Data,
        start: Data,
        *,
        jacobian: Function | None = None,
        bounds: Sequence[Ends] | Mapping[str, Ends] | None = None,
        names: Sequence[str] | None = None,
        zero_mean: str | bool | Sequence[int] = "auto",
        search: bool = True,
        seed: int = 0,
        standardize: bool | str = False,
        missing: str = "raise",
        weights: Data = None,
        controls: Data = None,
    ) -> None:
        if not callable(moments) or not (jacobian is None or callable(jacobian)):
            raise ValueError("moments and jacobian must be functions of theta, not their values.")
        if is_dask(given) or is_dask(weights) or is_dask(controls):
            refuse_combinations(*self._kinds, DASK)
        seed = checked_seed(seed)
        self._seed = seed if true_or_false(search, "search") else None
        theta, names = start_and_names(start, names)
        if names is None:
            names = [f"theta{j}" for j in range(len(theta))]
        else:
            positions = {name: j for j, name in enumerate(names)}
            moments = WithNames(moments, positions)
            jacobian = jacobian and WithNames(jacobian, positions)
        low, high = checked_bounds(bounds, theta, names)
        x, output = as_columns(given, "given", "w"), call(moments, theta, "moments")
        h = as_columns(output, "moments(start)", "h")
        count = len(h.names)
        if count == 0:
            raise ValueError("moments(start) has no columns. Return at least one equation.")
        if not is_frame(output):
            h = replace(h, names=["h"] if h.flat else [f"h{e}" for e in range(count)])
        check_size("The Jacobian", len(h.values), count * len(theta), MOST_CELLS)
        exogenous = [] if controls is None else [as_columns(controls, "controls", "c")]
        rows, weights = weighted_rows(missing, weights, h, x, *exogenous)
        rows.require(max(3, len(theta) // count + 1), "this model")
        warn_if_reversed(rows.full_index)
        chosen = chosen_equations(zero_mean, h.names, len(theta))
        self._projection = Projection(with_mean_one(weights))
        self._given = conditioning(x.take(rows.kept), standardize, self._projection.weights)
        if exogenous:
            chosen = list(range(count)) if chosen is None else chosen
            self._take_out(exogenous[0].take(rows.kept), len(chosen), len(theta))
        self._layout = Layout("Moment model", names, h.names, h.flat, rows, exogenous=False)

        slopes = jacobian and CheckedFunction(jacobian, "jacobian", rows, (count, len(theta)))
        checked = CheckedFunction(moments, "moments", rows, (count,))
        self._problem = MomentProblem(
            checked, slopes, low, high, names, h.names, rounding_of(output), self._projection
        )
        if (point := checked_point(self._problem, theta, None)) is None:
            raise no_derivative(slopes, theta, names)
        self._start, self._probe = point, probe_near(self._problem, point)
        self._chosen = chosen
        self._choose_conditions()

    def _choose_conditions(self) -> None:
        self._zero_mean = zero_mean_conditions(
            self._probe, self._problem.rank_tolerance, self._chosen, self._given.original
        )
        self._profile = MomentProfile(self._problem, self._zero_mean.selection, self._probe)

    def _take_out(self, controls: Columns, equations: int, parameters: int) -> None:
        """Makes this a jackknife model, with so many equations orthogonal to the controls."""
        self._projection = projection = self._projection.with_controls(controls.values)
        self._jackknifed, self._kinds = True, (*self._kinds, JACKKNIFE)
        count = 0 if projection.controls is None else projection.controls.shape[1]
        if not 0 < equations * (1 + count) < parameters:
            raise ValueError(
                f"A constant and {counted(count, 'control')} in {counted(equations, 'equation')} "
                f"set {equations * (1 + count)} conditions on {parameters} parameters. Each "
                "condition needs a parameter, and given needs at least one more. List in zero_mean "
                "just the equations that hold the controls, or move controls to given."
            )
        given = self._given
        left = root_mean_square(projection.residuals(given.original)) / column_std(given.original)
        if (included := left < 1e-7).any():
            raise ValueError(
                f"The columns {listing(compress(given.names, included))} of given are among the "
                "controls, or are determined by them. With controls, list in given only the "
                "excluded instruments."
            )
        self._given = with_residuals(given, projection.residuals(given.x), projection.weights)

    def _with_jackknife(self) -> MomentModel:
        model = copy.copy(self)
        model._jackknifed, model._kinds = True, (*self._kinds, JACKKNIFE)
        return model

    def _restarted(self, solution: Solution) -> MomentModel:
        assert isinstance(solution, NonlinearSolution)
        model = copy.copy(self)
        model._start = solution.point
        return model

    def _solve(self, weighting: Weighting, progress: Progress) -> Solution:
        generator = None if self._seed is None else np.random.default_rng(self._seed)
        if self._jackknifed:
            note = self._zero_mean.note(self._layout.equations)
            if (controls := self._projection.controls) is not None:
                note += f" Those are also orthogonal to {counted(controls.shape[1], 'control')}."
            return solve_jackknife(self._profile, self._start, note, generator, weighting, progress)
        solution = solve_nonlinear(
            self._problem, self._start, self._probe, self._zero_mean, generator, weighting, progress
        )
        # Landmarks make several attempts, and only the last needs a first stage.
        if weighting.is_interpolated or not weighting.ignores_shifts:
            return solution
        with progress.part(1.0, 1.0):
            return self._with_first_stage(solution, weighting)

    def _completed(
        self, solution: NonlinearSolution, computation: Computation, method: str = "mdd"
    ) -> NonlinearSolution:
        """The solution with its first stage, if `_solve` left that out."""
        if self._jackknifed or solution.instrumented or not self._profile.names:
            return solution
        # Weights that are not centred have no jackknife, so MDD's stand in.
        method = method if METHODS[method].centred else "mdd"
        with computation.weighting(method, "First stage") as (weighting, _):
            return self._with_first_stage(solution, weighting)

    def _with_first_stage(
        self, solution: NonlinearSolution, weighting: Weighting
    ) -> NonlinearSolution:
        if not (names := self._profile.names):
            return solution
        jackknifed = weighting.roughly_jackknifed()
        ratio = Ratio(self._profile.linearised(solution.point), jackknifed)
        stage = first_stage_of(ratio, names, jackknifed)
        step = None if stage is None else step_towards_jackknife(ratio, jackknifed)
        return replace(solution, instrumented=stage, jackknife_step=step)

    def _unit_free(self) -> tuple[MomentModel, Array]:
        """The model with each equation divided by its size at the start, and those sizes."""
        problem, model = self._problem, copy.copy(self)
        if len(units := safe_divisor(root_mean_square(self._start.h))) == 1:
            return self, np.ones(1)
        slopes = problem.derivative and Rescaled(problem.derivative, units)
        model._problem = replace(
            problem, moments=Rescaled(problem.moments, units), derivative=slopes
        )
        model._start, model._probe = (
            replace(
                one,
                h=one.h / units,
                jacobian=one.jacobian / units[:, None],
            )
            for one in (self._start, self._probe)
        )
        model._choose_conditions()
        return model, units

    def _optimal(self, computation: Computation, dependence: Dependence) -> Solution:
        model, units = self._unit_free()

        def first_estimate(model: MomentModel) -> NonlinearSolution:
            found = model._completed(model._first_estimate(computation), computation)
            point = (
                self._problem.point(found.params, found.point) if len(units) > 1 else found.point
            )
            assert point is not None
            local = replace(found.local, jacobian=found.local.jacobian * units[:, None])
            return replace(
                found,
                point=point,
                resid=point.h,
                weights=found.weights / units[:, None],
                local=local,
            )

        first = first_estimate(model)
        if misses_rare_values(first.point):
            return replace(
                first, notes=(*first.notes, f"Learned: {RARE_FINDING}."), unweighted=first
            )
        is_usable = not first.problems or len(units) == 1
        solution = optimal_moments(
            self._problem, first.point if is_usable else self._start, computation
        )
        if solution.problems and first.problems:  # which name the cause, such as a bound
            solution = replace(solution, problems=first.problems)
        if first.instrumented is None or (
            not solution.problems and strength_of(solution) > LEAST_F
        ):
            return finished(solution, first)
        strengths = first_stage_f(first.instrumented, self._projection, dependence)
        if min(dependence.sample.resolve(strengths).values()) > LEAST_F or (
            not self._jackknifed and slopes_are_exogenous(first.point.jacobian, self._given.x, True)
        ):
            return finished(solution, first)
        first = first if self._jackknifed else first_estimate(model._with_jackknife())
        return replace(first, notes=(*first.notes, _KEPT_JACKKNIFE), unweighted=first)

    def _cautions(self, results: MomentResults) -> Iterator[Caution]:
        fit, solution = results._fit, results._fit.solution
        assert isinstance(solution, NonlinearSolution)
        if solution.inflated is not None:  # learned instruments are used only if they are strong
            return
        jackknifed = self._jackknifed or _KEPT_JACKKNIFE in solution.notes
        if not solution.problems or (jackknifed and np.isfinite(fit.bse).all()):
            yield from strength_cautions(fit, solution, self._profile, jackknifed)
        if METHODS[fit.method].centred and not solution.problems:
            yield from mean_cautions(fit, solution, self._zero_mean)

    def _results(self, fit: Fit) -> MomentResults:
        solution, profile = fit.solution, copy.copy(self._profile)
        assert isinstance(solution, NonlinearSolution)
        if fit.method != "optimal":
            fit.solution = self._completed(solution, fit.computation, fit.method)
        profile.anchors = [solution.point, self._probe]
        regressors = JacobianRegressors(
            fit.layout.names, solution.point.jacobian, self._zero_mean.selection
        )
        return MomentResults(fit, regressors, profile)
