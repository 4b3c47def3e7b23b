"""Linear models with endogenous regressors."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from mddfast._common.errors import listing
from mddfast._common.numerics import column_std, root_mean_square
from mddfast._common.progress import Progress
from mddfast._common.types import Data
from mddfast._data.columns import Columns
from mddfast._data.conditioning import Conditioning, conditioning, with_residuals
from mddfast._data.regression import RegressionData
from mddfast._data.sample import sample_of
from mddfast._estimation.basis import centred_basis, uncentred
from mddfast._estimation.first_stage import WEAK_F
from mddfast._estimation.jackknife import solve_jackknife
from mddfast._estimation.solution import Solution
from mddfast._models import inputs
from mddfast._models.cautions import Caution, robust_set
from mddfast._models.regression import Regression
from mddfast._operators.weighting import Weighting
from mddfast._results.fit import Fit
from mddfast._results.iv import IVResults


class IV(Regression[IVResults]):
    """y = cᵀγ + dᵀβ + e, with controls c, endogenous regressors d and excluded instruments X.

    The controls are partialled out by least squares, and only X enters the distances. The
    estimate is the jackknife LIML of Hausman, Newey, Woutersen, Chao and Swanson (2012) with
    MDD's weights: β minimises eᵀK°e / eᵀe, where K° is the doubly centred matrix of negated
    distances with its diagonal set to zero. So the instruments may act in any nonlinear way,
    and many controls or instruments do not pull the estimate towards least squares.

    Args:
        y: The outcome, of shape (n,).
        exog: The controls, without a constant, or None.
        endog: The endogenous regressors.
        instruments: The excluded instruments. Any that the controls or the absorbed effects
            determine are left out, with a note in the summary.
        intercept: Whether to add a constant, unless `exog` spans one or effects are absorbed.
        standardize: The metric of the distances, as in `LinearModel`.
        missing: `"raise"`, or `"drop"` to leave out the rows that are not finite.
        absorb: One or more columns of labels, whose fixed effects are taken out.
        weights: A sampling weight for each row. Rows of zero weight are dropped.

    Raises:
        ValueError: If the data are not numeric, complete and of one length, the regressors are
            collinear, or the controls determine every instrument.

    Examples:
        >>> import numpy as np
        >>> import mddfast as mf
        >>> z, v, noise = np.random.default_rng(0).normal(size=(3, 5000))
        >>> d = z**2 + v  # uncorrelated with z, so 2SLS would fail
        >>> y = 1 + 2 * d + v + noise
        >>> mf.IV(y, None, d, z).fit().params.round(1).tolist()
        [1.0, 2.0]
    """

    _kinds, _jackknifed = ("IV",), True
    _notes: tuple[str, ...] = ()

    def __init__(
        self,
        y: Data,
        exog: Data,
        endog: Data,
        instruments: Data,
        *,
        intercept: bool = True,
        standardize: bool | str = "whiten",
        missing: str = "raise",
        absorb: Data = None,
        weights: Data = None,
    ) -> None:
        for role, value in (("endog", endog), ("instruments", instruments)):
            if value is None and not isinstance(y, RegressionData):
                raise ValueError(f"IV needs {role}. With no endogenous regressor, use LinearModel.")
        regressors = ({} if exog is None else {"exog": exog}) | {"endog": endog}
        data = inputs.from_arrays(
            y, regressors, instruments, missing, absorb=absorb, weights=weights
        )
        self._build(data, intercept, standardize)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        standardize: bool | str = "whiten",
        missing: str = "drop",
        absorb: str | Sequence[str] | None = None,
        weights: Data = None,
        panel: tuple[str, str] | None = None,
    ) -> IV:
        """Builds the model from a formula such as `"y ~ c1 + c2 + [d ~ z1 + z2]"`.

        The brackets hold the endogenous regressors and then the excluded instruments. The other
        arguments are those of `LinearModel.from_formula`.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> c, z, v = np.random.default_rng(0).normal(size=(3, 5000))
            >>> data = {"c": c, "z": z, "d": z + v, "y": c + 2 * (z + v) + v}
            >>> mf.IV.from_formula("y ~ c + [d ~ z]", data).fit().param_names
            ['Intercept', 'c', 'd']
        """
        found = inputs.from_formula(
            formula,
            data,
            None,
            missing,
            instrumented=True,
            absorb=absorb,
            weights=weights,
            panel=panel,
        )
        return cls(found, None, None, None, intercept=False, standardize=standardize)

    def _build(self, data: RegressionData, intercept: bool, standardize: bool | str) -> None:
        if len(data.y.names) != 1:
            raise ValueError(f"y has {len(data.y.names)} columns. IV takes one outcome at a time.")
        if not data.endogenous:
            raise ValueError("endog has no columns. With no endogenous regressor, use LinearModel.")
        self._set_up_from(
            "Instrumental variables", data, intercept=intercept, standardize=standardize
        )
        self._endogenous = data.endogenous
        z, names = self._design.z[:, : -data.endogenous], data.z.names[: -data.endogenous]
        basis = uncentred(centred_basis(z, names, self._basis.added_constant))
        self._projection = self._projection.with_controls(
            basis.values[:, int(basis.spans_constant) :], constant=basis.spans_constant
        )
        self._drop_determined_instruments(standardize)
        self._require_enough_values(given := self._given)
        if self._projection.controls is not None or self._projection.effects is not None:
            residuals = self._projection.residuals(given.x)
            self._given = with_residuals(given, residuals, self._projection.weights)

    def _drop_determined_instruments(self, standardize: bool | str) -> None:
        """Leaves out, with a note, those that the controls or the absorbed effects determine."""
        x, names = self._given.original, self._given.names
        varies = root_mean_square(self._projection.residuals(x)) / column_std(x) >= 1e-7
        if varies.all():
            return
        finding = (
            f"The instruments {listing(compress(names, ~varies))} are among the controls, or are "
            "determined by them or by the absorbed effects"
        )
        if not varies.any():
            raise ValueError(
                f"{finding}. List the excluded instruments: IV takes the controls out by itself."
            )
        self._notes = (f"{finding}, so they are left out.",)
        rest = Columns("instruments", x[:, np.flatnonzero(varies)], list(compress(names, varies)))
        self._given = conditioning(rest, standardize, self._projection.weights)

    def _require_enough_values(self, given: Conditioning) -> None:
        x = given.original
        if sample_of(x).distinct_rows(x, self._endogenous) is not None:
            raise ValueError(
                f"The model is not identified: {self._endogenous} endogenous regressors need "
                f"instruments that take at least {self._endogenous + 1} different values. "
                "Add an instrument."
            )

    def _solve(self, weighting: Weighting, progress: Progress) -> Solution:
        d, names = self._design.z[:, -self._endogenous :], self._design.terms[-self._endogenous :]
        return solve_jackknife(self._outcomes, d, names, self._basis, weighting)

    def _results(self, fit: Fit) -> IVResults:
        if self._notes:
            fit.solution = replace(fit.solution, notes=fit.solution.notes + self._notes)
        return IVResults(fit, self._design)

    def _cautions(self, results: IVResults) -> Iterator[Caution]:
        if weak := {name: f for name, f in results._first_stage_f.items() if not f >= WEAK_F}:
            found = ", ".join(f"{name!r} (F = {f:.1f})" for name, f in weak.items())
            remedy = robust_set(results._fit, next(iter(weak)))
            yield Caution(
                f"The first stage is weak for {found}. Below an F of {WEAK_F:g}, the estimates and "
                f"their intervals can mislead. Use {remedy}, which holds however "
                "weak the instruments are."
            )
