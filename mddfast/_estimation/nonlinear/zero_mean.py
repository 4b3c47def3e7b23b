"""The zero-mean conditions S·h̄ = 0: which a model needs, and how to meet them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mddfast._errors import listing
from mddfast._estimation.frame import axes_of, frame_of, stacked
from mddfast._estimation.nonlinear.problem import Point, Problem
from mddfast._estimation.quadratic import split_by
from mddfast._numerics import centred, column_means, or_one, root_mean_square
from mddfast._types import Array

_MOST_HALVINGS = 60


@dataclass(frozen=True)
class ZeroMean:
    """`selection` is S. `additive` says that intercepts meet it and leave the objective."""

    selection: Array
    additive: bool = True
    scales_h: bool = False

    def note(self, equations: list[str]) -> str:
        if not len(self.selection):
            return "Zero-mean condition: none."
        shares = np.square(self.selection).sum(axis=0)
        parts = []
        if own := [name for name, share in zip(equations, shares, strict=True) if share > 1 - 1e-9]:
            parts.append(f"{listing(own)}")
        if shared := [name for name, s in zip(equations, shares, strict=True) if 0 < s <= 1 - 1e-9]:
            parts.append(f"a weighted sum of {listing(shared)}, which share a parameter")
        reason = " Without it, a parameter would shrink h to a constant." * self.scales_h
        return f"Zero-mean condition: {' and '.join(parts)}.{reason}"


def _free_shifts(columns: Array, noise: float) -> Array:
    """Orthonormal rows that span the constant vectors among combinations of n×l×k columns."""
    n, equations, _ = columns.shape
    sizes = or_one(root_mean_square(columns).max(axis=1))[:, None]
    unit = columns / sizes
    unit /= or_one(root_mean_square(stacked(unit)))
    null = axes_of(stacked(centred(unit)) / math.sqrt(n * equations), noise)[1]
    if null.size == 0:
        return np.empty((0, equations))
    vectors, values, _ = np.linalg.svd(column_means(unit) @ null, full_matrices=False)
    vectors = vectors[:, values > 1e-5]
    shares = np.square(vectors).sum(axis=1)
    own = shares > 1 - 1e-9
    vectors[own | (shares < 1e-9)] = 0.0
    vectors, values, _ = np.linalg.svd(vectors, full_matrices=False)
    pooled = np.linalg.qr(vectors[:, values > 0.5] * sizes)[0]
    pooled[own | (shares < 1e-9)] = 0.0
    return np.vstack([np.eye(equations)[own], pooled.T])


def needed_conditions(probe: Point, noise: float, chosen: list[int] | None) -> ZeroMean:
    """MDD cannot see the shifts of h that θ can make, alone or by rescaling an equation."""
    equations = probe.h.shape[1]
    intercepts = _free_shifts(probe.jacobian, noise)
    if chosen is not None:
        selection = np.eye(equations)[chosen]
        return ZeroMean(selection, np.allclose(selection @ intercepts.T @ intercepts, selection))
    rescalings = probe.h[:, :, None] * np.eye(equations)
    shifts = _free_shifts(np.concatenate([probe.jacobian, rescalings], axis=2), noise)
    if len(intercepts) < len(shifts) <= len(probe.theta):
        return ZeroMean(shifts, additive=False, scales_h=True)
    return ZeroMean(intercepts)


def violation(point: Point, selection: Array, h: Array | None = None) -> float:
    """The largest unmet condition, as a multiple of what rounding could leave."""
    allowed = max(1e-13, point.epsilon) * or_one(np.abs(selection) @ point.sizes)
    means = selection @ column_means(point.h if h is None else h)
    return float((np.abs(means) / allowed).max(initial=0.0))


def unmet(point: Point) -> float:
    """The violation above which neither finite differences nor a noisy h explain it."""
    return max(10.0, 1e-6 / max(1e-13, point.epsilon))


def restored(problem: Problem, selection: Array, point: Point, most_steps: int = 200) -> Point:
    """Meets the conditions if it can, by Newton steps that least change how h varies."""
    for _ in range(most_steps):
        if (before := violation(point, selection)) <= 1:
            break
        step = _newton_step(problem, selection, point)
        moved = None
        for _ in range(_MOST_HALVINGS):
            theta = problem.clip(point.theta + step)
            if np.array_equal(theta, point.theta):
                break
            h = problem.moments(theta)
            if h is not None and violation(point, selection, h) < before * (1 - 1e-6):
                if moved := problem.point(theta, point, h):
                    break
            elif before < 1e4:  # h is too noisy to do better
                break
            step = step / 2
        if moved is None:
            break
        point = moved
    return point


def _newton_step(problem: Problem, selection: Array, point: Point) -> Array:
    free, means = np.ones(len(point.theta), dtype=bool), selection @ column_means(point.h)
    while True:
        frame = frame_of(point.jacobian[:, :, free], selection, centre=True, noise=problem.noise)
        step = np.zeros(len(free))
        step[free] = frame.transform @ (split_by(frame.constraint)[0] @ -means)
        blocked = np.where(step < 0, point.theta <= problem.low, point.theta >= problem.high)
        if not (blocked := blocked & (step != 0)).any():
            return step
        free &= ~blocked
