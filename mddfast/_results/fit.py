"""The plain record of a fit, which the results classes present."""

from __future__ import annotations

from dataclasses import dataclass

from mddfast._data.rows import Rows
from mddfast._estimation.covariance import Covariance, CovarianceType
from mddfast._estimation.solution import Solution
from mddfast._operators.computation import Computation


@dataclass(frozen=True)
class Layout:
    """`flat` says that h is a vector, and `exogenous` that J is known to be a function of X."""

    title: str
    names: list[str]
    equations: list[str]
    flat: bool
    rows: Rows
    exogenous: bool


@dataclass(frozen=True)
class Fit:
    layout: Layout
    method: str
    computation: Computation
    solution: Solution
    cov_type: CovarianceType
    covariance: Covariance
    efficient: bool = False

    def title(self) -> str:
        step = " and one efficient step" if self.efficient else ""
        return f"{self.layout.title}, fitted by {self.method.upper()}{step}"

    def facts(self) -> list[tuple[str, str]]:
        rows, given = self.layout.rows, self.computation.given
        facts = [
            ("Equation" if self.layout.flat else "Equations", _few(self.layout.equations)),
            ("Given", _few(given.names) + " (standardized)" * given.standardized),
            ("Observations", f"{rows.count:,}"),
        ]
        if rows.dropped:
            facts.append(("Rows dropped", f"{rows.dropped:,}"))
        facts += [("Covariance", self.cov_type.describe()), ("Engine", self.computation.describe())]
        return facts + [("Converged", "no")] * bool(self.solution.problems)


def _few(names: list[str], most: int = 4) -> str:
    if len(names) <= most:
        return ", ".join(names)
    return f"{names[0]}, {names[1]}, ..., {names[-1]} ({len(names)} in all)"
