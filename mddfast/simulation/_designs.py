"""The paper's 16 data-generating processes, and the model that each is fitted with.

Each has its `truth`, in the order of a fit's `params`. `draw` returns the outcome y and the
regressor z, which is also the conditioning variable, and `model` builds the model of those.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from mddfast import LinearModel, MomentModel
from mddfast._common.types import Array
from mddfast.simulation._processes import (
    Process,
    arch,
    autoregression,
    garch_pair,
    normal,
    normal_pair,
    student_7,
    uniform,
)

SIGMOID_BOUND = 100.0


def _slopes_by_name(slope: float | list[list[float]]) -> dict[str, float]:
    if isinstance(slope, list):
        return {f"A{i + 1}{j + 1}": a for i, row in enumerate(slope) for j, a in enumerate(row)}
    return {"theta": slope}


@dataclass(frozen=True)
class _Regression:
    """y = const + slope·z + error."""

    slope: float | list[list[float]]
    regressor: Process
    errors: Process
    const: float = 0.0

    @property
    def truth(self) -> dict[str, float]:
        named = _slopes_by_name(self.slope)
        return {"const": self.const, "slope": named["theta"]} if self.const else named

    def draw(self, rng: Generator, n: int) -> tuple[Array, Array]:
        z = self.regressor(rng, n)
        return self.const + np.dot(z, np.transpose(self.slope)) + self.errors(rng, n), z

    def model(self, y: Array, z: Array) -> LinearModel:
        return LinearModel(y, z, intercept=bool(self.const))


@dataclass(frozen=True)
class _Autoregression:
    """y_t = slope·y_(t−1) + error."""

    slope: float | list[list[float]]
    errors: Process

    @property
    def truth(self) -> dict[str, float]:
        return _slopes_by_name(self.slope)

    def draw(self, rng: Generator, n: int) -> tuple[Array, Array]:
        series = autoregression(self.slope, self.errors)(rng, n + 1)
        return series[1:], series[:-1]

    def model(self, y: Array, z: Array) -> LinearModel:
        return LinearModel(y, z, intercept=False)


@dataclass(frozen=True)
class _Curve:
    """A mean function g(θ, z), its derivative in θ, and any bounds on θ."""

    mean: Callable[[float, Array], Array]
    derivative: Callable[[float, Array], Array]
    bounds: list[tuple[float, float]] | None = None


@dataclass(frozen=True)
class _Nonlinear:
    """y = g(θ, z) + error. As in the paper, the fit is a local search from the true θ."""

    curve: _Curve
    theta: float
    regressor: Process
    errors: Process

    @property
    def truth(self) -> dict[str, float]:
        return _slopes_by_name(self.theta)

    def draw(self, rng: Generator, n: int) -> tuple[Array, Array]:
        z = self.regressor(rng, n)
        return self.curve.mean(self.theta, z) + self.errors(rng, n), z

    def model(self, y: Array, z: Array) -> MomentModel:
        return MomentModel(
            lambda theta: y - self.curve.mean(theta[0], z),
            z,
            [self.theta],
            jacobian=lambda theta: -self.curve.derivative(theta[0], z)[:, None],
            bounds=self.curve.bounds,
            names=list(self.truth),
            zero_mean=False,
            search=False,
        )


_SINE = _Curve(lambda theta, z: np.sin(theta * z), lambda theta, z: z * np.cos(theta * z))
_SIGMOID = _Curve(
    lambda theta, z: 1.0 / (1.0 + np.exp(-theta * z)),
    lambda theta, z: z / (2.0 + 2.0 * np.cosh(theta * z)),
    bounds=[(-SIGMOID_BOUND, SIGMOID_BOUND)],
)
_QUADRATIC = _Curve(
    lambda theta, z: theta**2 * z + theta * z**2, lambda theta, z: 2.0 * theta * z + z**2
)
_AR = autoregression(0.3, normal)
_AR_PAIR = autoregression([[0.3, 0.0], [0.0, 0.2]], normal_pair)
_A = [[1.0, -1.0], [1.0, 2.0]]

DESIGNS: dict[int, _Regression | _Autoregression | _Nonlinear] = {
    1: _Regression(1.0, _AR, normal),
    2: _Regression(1.0, _AR, arch),
    3: _Nonlinear(_SINE, 1.0, uniform, normal),
    4: _Nonlinear(_SINE, 1.0, uniform, arch),
    5: _Nonlinear(_SIGMOID, 1.0, uniform, normal),
    6: _Nonlinear(_SIGMOID, 1.0, uniform, arch),
    7: _Nonlinear(_QUADRATIC, 1.25, normal, normal),
    8: _Regression(1.0, normal, autoregression(0.1, normal)),
    9: _Autoregression(0.5, student_7),
    10: _Autoregression(0.5, arch),
    11: _Regression(1.0, _AR, normal, const=0.5),
    12: _Regression(1.0, normal, arch, const=0.5),
    13: _Regression(_A, _AR_PAIR, normal_pair),
    14: _Regression(_A, _AR_PAIR, garch_pair),
    15: _Regression(_A, _AR_PAIR, autoregression([[0.2, 0.0], [0.0, 0.1]], normal_pair)),
    # The paper prints the transpose, but its Table 2 comes from this matrix.
    16: _Autoregression([[0.6, 0.8], [-0.4, 0.2]], normal_pair),
}
