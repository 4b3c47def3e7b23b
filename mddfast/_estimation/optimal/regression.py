"""Optimal instruments for a model whose h depends on its parameters through an index zᵀβ.

They are a weight for each row, times ẑ = E[z | X]. The weight is the slope of h over its variance.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mddfast._common.numerics import (
    after_constant,
    centred,
    column_std,
    crossprod,
    root_mean_square,
    safe_divisor,
    side_by_side,
    thin_matmul,
)
from mddfast._common.types import Array
from mddfast._data.sample import added, by_row, sample_of
from mddfast._estimation.basis import Basis, uncentred
from mddfast._estimation.dependence.base import Dependence
from mddfast._estimation.first_stage import first_stage_f
from mddfast._estimation.linear import LinearSolution, instrumented_fit
from mddfast._estimation.optimal.learner import Learned, Learner
from mddfast._estimation.optimal.scale import (
    best_floor,
    correlation_inverse,
    log_variance,
    sizes_of,
    weights_of,
)
from mddfast._estimation.optimal.system import (
    ScaledCorrelation,
    SystemSolution,
    WeightedSolution,
    solve_system,
)
from mddfast._estimation.single_index.instruments import RegressorSplit
from mddfast._estimation.solution import Instrumented
from mddfast._operators.near import Near
from mddfast._operators.projection import Projection

# The scale may depend on the controls too, unless they are too many to learn from.
_MOST_CONTROLS = 12
# Learning a first stage brings a bias of about 1/F. So it needs the first F, or the second if it
# doubles the jackknife's. Below the third, weights cost more than they gain too.
_F_TO_LEARN, _F_IF_DOUBLED, LEAST_F = 100.0, 50.0, 30.0
WEAK_FINDING = "nothing that beats the jackknife's weak instruments, which are kept"
RARE_FINDING = "nothing, as the training rows miss rare values, so the unweighted fit is kept"
# The share of a regressor's variance below which the training rows cannot teach its first stage.
_LEAST_VARIANCE = 0.01


def with_few_controls(given: Array, controls: Array | None) -> Array:
    if controls is None or not 0 < controls.shape[1] <= _MOST_CONTROLS:
        return given
    return side_by_side([given, controls[:, column_std(controls) > 0]])


@dataclass
class Plan:
    """Learns the instruments of a regression, and keeps a note of what it found.

    Attributes:
        given: X, as the user passed it.
        split: The controls and the endogenous rest, or None if the regressors are functions of X.
        controls: The controls that are not in X, as the user passed them.
    """

    basis: Basis
    given: Array
    split: RegressorSplit | None
    controls: Array | None
    projection: Projection
    near: Near | None
    dependence: Dependence

    def __post_init__(self) -> None:
        self.basis = uncentred(self.basis)
        self._findings: list[str] = []
        self._learner = Learner(with_few_controls(self.given, self.controls), self.near)

    def note(self) -> str:
        return "Learned: " + "; ".join(self._findings) + "."

    def expected_regressors(self, stage: Instrumented | None) -> Array | None:
        """E[basis | X], or None if the first estimate's instruments are to be kept."""
        split, projection, values = self.split, self.projection, self.basis.values
        if split is None or not split.endogenous.size:
            return values
        learner = self._learner if self.controls is None else Learner(self.given, self.near)
        x = (
            centred(self.given)
            if projection.effects is None
            else projection.effects.demean(self.given)
        )
        free, count = side_by_side([split.controls, x]), split.controls.shape[1]
        jackknife = split.endogenous if stage is None else stage.instruments
        d, own, rival = learner.training(split.endogenous, free, jackknife)
        if len(d) < len(values) and _least_variance(d) < _LEAST_VARIANCE:
            self._findings.append(RARE_FINDING)
            return None
        found = [learner.learn(column, own, count) for column in d.T]
        strength, gain, learned_strength = math.inf, 1.0, math.inf
        if stage is not None:
            pending = first_stage_f(stage, projection, self.dependence)
            strength = min(self.dependence.sample.resolve(pending).values())
            learned = np.array([one.values for one in found]).T
            signal = _signal_to_noise(learned, d)
            gain = signal / max(_signal_to_noise(rival, d), 1e-12)
            learned_strength = signal * len(values)
        # Any gain is large over an instrument that predicts nothing, so it cannot decide alone.
        is_doubled = gain > 2 and gain * strength > _F_IF_DOUBLED and learned_strength > LEAST_F
        if (gain >= 1 and strength > _F_TO_LEARN) or is_doubled:
            expected = side_by_side([learner.on_all_rows(one, free)[:, None] for one in found])
            forms = sorted({one.form or "linear" for one in found})
            self._findings.append(f"a first stage that is {' and '.join(forms)} in X")
        elif not strength >= LEAST_F:
            self._findings.append(WEAK_FINDING)
            return None
        elif gain >= 1 and x.shape[1] == len(found) and not any(one.form for one in found):
            # With one instrument for each regressor, a linear first stage has no bias to fear.
            expected = thin_matmul(free, np.linalg.lstsq(own, d, rcond=None)[0])
            self._findings.append("a first stage that is linear in X")
        else:
            expected = thin_matmul(jackknife, np.linalg.lstsq(rival, d, rcond=None)[0])
            self._findings.append("no better first stage than the jackknife's")
        loadings = crossprod(projection.weighted(split.endogenous), values) / len(values)
        return values - thin_matmul(split.endogenous - expected, loadings)

    def row_weights(
        self,
        expected: Array,
        errors: Array,
        *,
        sizes: Array | None = None,
        slopes: Array | None = None,
        power: float = 1.0,
        hints: Callable[[int], Array] | None = None,
        source: str = "",
    ) -> list[Array | None]:
        """Each equation's weights, or None where equal ones give the smallest sandwich.

        Args:
            expected: The instruments that the weights multiply.
            errors: h at the first estimate, whose derivative in the index is `slopes`, or else 1.
            sizes: The errors whose scale is learned, if not h itself.
            power: That of `weights_of`.
            hints: Gives an equation's columns that predict its scale without a penalty.
            source: What those columns are, for the note.
        """
        learner, weights = self._learner, self.projection.weights
        tables = {
            "u": expected,
            "z": self.basis.values,
            "h": errors,
            "sizes": sizes,
            "slopes": slopes,
            "w": weights,
        }
        present = {name: table for name, table in tables.items() if table is not None}
        rows = dict(zip(present, learner.training(*present.values()), strict=True))
        u = rows["u"] if weights is None else rows["u"] * rows["w"][:, None]
        jacobian = (rows["z"] if slopes is None else rows["z"] * rows["slopes"][:, None])[:, None]
        found: list[Array | None] = []
        weighted = []
        for e, h in enumerate(rows["h"].T):
            free = None if hints is None else hints(e)
            target = sizes_of(h if sizes is None else rows["sizes"])
            scale = learner.learn(target, None if free is None else learner.training(free)[0])
            h = h[:, None] / (root_mean_square(h) or 1.0)
            size = partial(_log_variance, u, jacobian, h, scale.values, power)
            best = best_floor(size) if scale.form or free is not None else math.inf
            if best == math.inf:
                found.append(None)
                continue
            found.append(by_row(weights_of, learner.on_all_rows(scale, free), best, power))
            weighted.append((scale, best))
        self._findings.append(describe_weights(weighted, len(found), power, source))
        return found

    def linear(self, first: LinearSolution, hints: Callable[[int], Array] | None) -> LinearSolution:
        """The optimal estimate of a linear model, from the `first`."""
        if (expected := self.expected_regressors(first.instrumented)) is None:
            return replace(first, notes=(self.note(),), unweighted=first)
        source, projection = "past volatility" * (hints is not None), self.projection
        weights = self.row_weights(expected, first.resid, hints=hints, source=source)
        start = replace(first, basis=self.basis)
        solution: WeightedSolution
        if projection.effects is not None or all(one is None for one in weights):
            # The effects cannot be taken out of a system's instruments, which are never stored.
            solution = self._with_instruments(start, expected, _mean_of(weights))
        else:
            solution = self._system(start, expected, weights)
        del weights
        return replace(
            solution,
            inflated=sample_of(expected).by_row(solution.inflated_residuals),
            instrumented=first.instrumented,
            unweighted=first,
            notes=(self.note(),),
        )

    def _with_instruments(
        self, first: LinearSolution, expected: Array, weights: Array | None
    ) -> WeightedSolution:
        basis, projection = self.basis, self.projection
        instruments = expected if weights is None else expected * weights[:, None]
        if projection.effects is not None:
            instruments = projection.effects.demean(instruments)
        step = _just_identified(first.resid, basis, instruments, projection)
        return replace(step, params=first.params + step.params)

    def _system(self, first: LinearSolution, expected: Array, weights: list[Any]) -> SystemSolution:
        units, ones = safe_divisor(root_mean_square(first.resid)), after_constant(expected[:, :0])
        roots = side_by_side([ones if one is None else one[:, None] for one in weights])
        del ones, weights[:]
        roots **= 0.5
        roots /= units / units.max()
        mixing = np.ones((1, 1))
        if len(units) > 1:
            standardized = first.resid * (roots / units.max())
            products = crossprod(standardized, standardized)
            roots /= safe_divisor(np.sqrt(products.diagonal() / len(roots)))
            mixing = correlation_inverse(products, len(roots))
        return solve_system(
            first, self.projection.weighted(expected), ScaledCorrelation(roots, mixing)
        )


def _mean_of(weights: list[Array | None]) -> Array | None:
    """The harmonic mean of the equations' weights."""
    if all(one is None for one in weights):
        return None
    return len(weights) / added([1.0 if one is None else 1 / one for one in weights])


def _log_variance(
    instruments: Array, jacobian: Array, h: Array, scale: Array, power: float, floor: float
) -> float:
    weighted = instruments * weights_of(scale, floor, power)[:, None]
    return log_variance(weighted[:, None], jacobian, h)


def _least_variance(d: Array) -> float:
    """That of any combination of the columns. Over all the rows it is one."""
    d = centred(d)
    return float(np.linalg.eigvalsh(crossprod(d, d))[0]) / len(d)


def _signal_to_noise(instruments: Array, d: Array) -> float:
    """R²/(1 − R²) of the first stage, for the combination that is predicted worst."""
    instruments, d = centred(instruments), centred(d)
    products = crossprod(instruments, d)
    explained = (
        products.T @ np.linalg.lstsq(crossprod(instruments, instruments), products, rcond=None)[0]
    )
    share = float(np.linalg.eigvals(np.linalg.solve(crossprod(d, d), explained)).real.min())
    return (
        share / max(1 - share, 1e-12) if np.linalg.det(products) > 0 or len(products) > 1 else 0.0
    )


def describe_weights(
    weighted: list[tuple[Learned, float]], equations: int, power: float = 1.0, source: str = ""
) -> str:
    """`weighted` holds the scale and the floor of each equation that has weights."""
    if not weighted:
        return "equal weights, as no others gave smaller standard errors"
    ratios = []
    for scale, floor in weighted:
        ends = np.sort(scale.values)[[len(scale.values) // 20, -1 - len(scale.values) // 20]]
        ratios.append(np.divide(*weights_of(ends, floor, power)))
    which = f" in {len(weighted)} of {equations} equations" * (len(weighted) < equations)
    forms = " or ".join(sorted({scale.form for scale, _ in weighted} - {""}))
    sources = " and ".join(filter(None, [source, forms and f"{forms} functions of X"]))
    shape = f", from {sources}" * bool(sources)
    return f"weights{which} that vary {max(ratios):.1f}-fold over the middle 90% of the rows{shape}"


def least_squares(y: Array, basis: Basis, projection: Projection) -> WeightedSolution:
    """The first estimate of a model whose regressors are functions of X."""
    basis = uncentred(basis)
    return _just_identified(y, basis, basis.values, projection)


def _just_identified(
    y: Array, basis: Basis, instruments: Array, projection: Projection
) -> WeightedSolution:
    instruments = projection.weighted(instruments)
    inverse = np.asarray(np.linalg.inv(crossprod(instruments, basis.values)), np.float64)
    coefficients, resid = instrumented_fit(y, basis, instruments, inverse, ignores_shifts=False)
    return WeightedSolution(
        params=basis.parameters(coefficients),
        resid=resid,
        basis=basis,
        instruments=instruments,
        inverse=inverse,
        projection=projection,
    )
