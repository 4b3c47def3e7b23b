"""What the models that are linear in their parameters share."""

from __future__ import annotations

from typing import TypeVar

from mddfast._data.columns import Columns
from mddfast._data.conditioning import conditioning
from mddfast._data.labels import require_distinct
from mddfast._data.rows import Rows
from mddfast._estimation.basis import centred_basis
from mddfast._estimation.linear import solve_linear
from mddfast._estimation.solution import Solution
from mddfast._limits import check_parameters
from mddfast._models.base import Model
from mddfast._operators.weighting import Weighting
from mddfast._options import true_or_false
from mddfast._progress import Progress
from mddfast._results.fit import Layout
from mddfast._results.linear import Design, LinearResults, Predictor

R = TypeVar("R", bound=LinearResults)


class Regression(Model[R]):
    def _set_up(
        self,
        title: str,
        y: Columns,
        z: Columns,
        given: Columns,
        rows: Rows,
        predictor: Predictor,
        *,
        intercept: bool,
        standardize: bool | str,
        exogenous: bool,
    ) -> None:
        """The columns hold just the rows used. `exogenous` says that z is a function of X."""
        intercept = true_or_false(intercept, "intercept")
        if not y.names:
            raise ValueError("y has no columns. Pass at least one outcome.")
        if not z.names and not intercept:
            raise ValueError("The model has no parameters. Add a regressor or an intercept.")
        check_parameters(len(y.names) * len(z.names))
        rows.require(max(3, len(z.names) + 1), "this model")
        self._given = conditioning(given, standardize)
        self._basis = centred_basis(z.values, z.names, intercept)
        terms = ["const"] * self._basis.added_constant + z.names
        rows.require(len(terms) + 1, "this model")
        require_distinct(terms, "regressors")
        require_distinct(y.names, "outcomes")
        several = len(y.names) > 1
        names = [f"{name}:{term}" for name in y.names for term in terms] if several else terms
        require_distinct(names, "parameters")
        self._layout = Layout(title, names, y.names, y.flat, rows, exogenous)
        self._design = Design(y.values, z.values, terms, predictor)

    def _solve(self, weighting: Weighting, progress: Progress) -> Solution:
        return solve_linear(self._design.y, self._basis, self._design.terms, weighting)
