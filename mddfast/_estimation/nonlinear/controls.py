"""The conditions Cᵀh = 0 of a moment model, and the parameters that they pin down.

C holds a constant and any controls, for each equation that has a zero-mean condition.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from mddfast._common.numerics import (
    after_constant,
    as_table,
    crossprod,
    norm,
    root_mean_square,
    safe_divisor,
    side_by_side,
    thin_matmul,
)
from mddfast._common.types import Array, Mask
from mddfast._common.whitening import orthonormal
from mddfast._estimation.bordered_system import pseudo_inverse_and_null_space
from mddfast._estimation.nonlinear.problem import MomentProblem, Point
from mddfast._estimation.profile import Profile, Profiled
from mddfast._estimation.whitened_jacobian import stack_equations, sums_against

_MOST_STEPS, _MOST_HALVINGS = 100, 40


class MomentProfile(Profile):
    """The profile of any smooth h. `instrumented` marks θ_d, as judged at the point `probe`.

    Newton's method for θ_c begins at each of the `anchors` in turn, unless a nearer point is known.
    """

    def __init__(self, problem: MomentProblem, selection: Array, probe: Point) -> None:
        self.problem, self._selection, self.anchors = problem, selection, [probe]
        controls = problem.projection.controls
        self._controls = after_constant(probe.h[:, :0] if controls is None else controls)
        self.instrumented = self._left_to_instruments(probe)
        self.names = [problem.names[j] for j in np.flatnonzero(self.instrumented)]
        self.low, self.high = problem.low[self.instrumented], problem.high[self.instrumented]

    def conditions(self) -> Array:
        """The n×l×m instruments of the conditions, without the rows' weights."""
        every = np.einsum("tc,sl->tlcs", self._controls, self._selection)
        return np.asfortranarray(every.reshape(*every.shape[:2], every.shape[2] * every.shape[3]))

    def _means(self, table: Array) -> Array:
        """CᵀW·table / n, with a row for each condition, for n×l×k or n×l values."""
        weighted = self.problem.projection.weighted(self._controls)
        sums = crossprod(weighted, as_table(table)) / len(table)
        sums = sums.reshape(len(sums), *table.shape[1:], order="F")
        means = np.einsum("cl...,sl->cs...", sums, self._selection)
        return means.reshape(len(sums) * len(self._selection), *table.shape[2:])

    def _left_to_instruments(self, point: Point) -> Mask:
        """Picks θ_d one at a time, each the parameter that the conditions restrain least."""
        sizes = safe_divisor(root_mean_square(point.jacobian).max(axis=1))
        balanced = point.jacobian / sizes[:, None]
        whitened = self.problem.whiten(balanced, self._selection[:0], centre=False)
        conditions = self._means(point.jacobian) @ whitened.transform
        conditions /= safe_divisor(np.linalg.norm(conditions, axis=1))[:, None]
        free = pseudo_inverse_and_null_space(conditions)[1]
        # Row j is the direction in which only a change in θ_j can move h.
        rows = whitened.transform * whitened.column_scales[:, None]
        chosen, is_control = np.zeros(len(rows), dtype=bool), self._act_as_controls(point)
        for _ in range(len(rows) - len(conditions)):
            rows = rows / safe_divisor(np.linalg.norm(rows, axis=1))[:, None]
            # Once those run out, the parameters that have no effect of their own are left.
            shares = np.linalg.norm(rows @ free if free.size else whitened.null_space, axis=1)
            j = int(np.where(chosen, -1.0, shares * np.where(is_control, 1e-3, 1.0)).argmax())
            chosen[j] = True
            free = free @ pseudo_inverse_and_null_space(rows[j : j + 1] @ free)[1]
            rows = rows - np.outer(rows @ rows[j], rows[j])
        return chosen

    def _act_as_controls(self, point: Point) -> Mask:
        """The parameters that only add a control to h, or scale h by one, as a constant does."""
        found = np.ones(len(point.theta), dtype=bool)
        for e in range(point.h.shape[1]):
            basis = orthonormal(side_by_side([self._controls, self._controls * point.h[:, [e]]]))
            slopes = point.jacobian[:, e]
            left = slopes - thin_matmul(basis, crossprod(basis, slopes) / len(basis))
            found &= root_mean_square(left) <= 1e-5 * root_mean_square(slopes)
        return found

    def _scales(self, point: Point) -> Array:
        """The size of each condition's terms."""
        sizes = safe_divisor(np.abs(self._selection) @ point.term_sizes)
        return np.tile(sizes, self._controls.shape[1])

    def _inverse(self, point: Point) -> Array:
        """(CᵀW·J_c / n)⁻¹, or its pseudo-inverse where the conditions pin down less."""
        scales = self._scales(point)
        matrix = self._means(point.jacobian[:, :, ~self.instrumented]) / scales[:, None]
        sizes = safe_divisor(np.linalg.norm(matrix, axis=0))
        inverse = np.linalg.pinv(matrix / sizes, 1e-13) if matrix.size else matrix
        return inverse / sizes[:, None] / scales

    def at(self, values: Array, near: Profiled | None = None) -> Profiled | None:
        for anchor in self.anchors if near is None else [near.state]:
            theta = anchor.theta.copy()
            theta[self.instrumented] = values
            if (point := self._solved(self.problem.point(theta, anchor))) is not None:
                return self.linearised(point)
        return None

    def _solved(self, point: Point | None) -> Point | None:
        """The point with θ_c moved by damped Newton steps until Cᵀh = 0."""
        problem, rounding = self.problem, max(1e-13, self.problem.epsilon)
        for _ in range(_MOST_STEPS):
            if point is None:
                break
            gaps, scales = self._means(point.h), self._scales(point)
            if (before := norm(gaps / scales)) <= rounding:
                return point
            step = np.zeros(len(point.theta))
            step[~self.instrumented] = self._inverse(point) @ -gaps
            is_close = before < max(1e-8, 10 * rounding)
            for halvings in range(1 if is_close else _MOST_HALVINGS):
                h = problem.moments(theta := problem.clip(point.theta + step / 2**halvings))
                with np.errstate(all="ignore"):
                    if h is not None and norm(self._means(h) / scales) < 0.999 * before:
                        break
            else:
                return point if is_close else None
            point = problem.point(theta, point, h)
        return None

    def linearised(self, point: Point) -> Profiled:
        """The model at this point, whether or not the conditions hold there."""
        pinned, slopes = (point.jacobian[:, :, k] for k in (~self.instrumented, self.instrumented))
        inverse = self._inverse(point)
        through = thin_matmul(stack_equations(pinned), inverse @ self._means(slopes))
        slopes -= through.reshape(slopes.shape, order="F")
        columns = np.concatenate([point.h[:, :, None], slopes], axis=2)
        return Profiled(
            point.theta[self.instrumented],
            np.asfortranarray(columns.reshape(len(columns), -1)),
            partial(self._refit, pinned, inverse),
            point,
        )

    def _refit(self, pinned: Array, inverse: Array, errors: Array) -> Array:
        by_equation = errors.reshape(len(errors), -1, pinned.shape[1], order="F").swapaxes(1, 2)
        by_equation -= pinned @ (inverse @ self._means(by_equation))
        return by_equation.swapaxes(1, 2).reshape(errors.shape, order="F")

    def least_squares_step(self, point: Profiled, scales: Array) -> Array:
        """The Gauss–Newton step in θ_d for the sum of squares of h / scales."""
        projection = self.problem.projection
        columns = projection.residuals(point.columns).reshape(
            len(point.columns), -1, len(scales), order="F"
        )
        columns = (columns / scales).swapaxes(1, 2)
        whitened = self.problem.whiten(columns[:, :, 1:], self._selection[:0], centre=False)
        return whitened.transform @ sums_against(whitened.values, columns[:, :, 0]) / -len(columns)
