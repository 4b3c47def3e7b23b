"""Linear models of one equation or several."""

from __future__ import annotations

from collections.abc import Sequence

from mddfast._common.types import Data
from mddfast._models import inputs
from mddfast._models.regression import Regression
from mddfast._results.fit import Fit
from mddfast._results.linear import LinearResults


class LinearModel(Regression[LinearResults]):
    """The linear model y = zᵀβ + e with E[e | given] = 0.

    The slopes minimise the martingale difference divergence of Song, Jiang and Zhu,
    −Σ_t Σ_s (e_t − ē)ᵀ(e_s − ē)·‖X_t − X_s‖, and the constant makes the mean residual zero. For an
    endogenous regressor use `IV`, since controls in `given` bias this estimate.

    The data may be Dask arrays, series or data frames. They are then read one partition at a
    time, and fitted with `engine="landmarks"`.

    Args:
        y: The outcome, of shape (n,), or (n, l) for l equations with the same regressors.
        z: The regressors, of shape (n,) or (n, p).
        given: The whole conditioning set X. The default is `z`, after taking out any absorbed
            effects.
        intercept: Whether to add a constant, unless `z` already spans one or effects are absorbed.
        standardize: `False` measures the paper's Euclidean distances between the rows of `given`.
            `True` first scales each column to unit variance. `"whiten"`, which we recommend,
            also removes the correlations between the columns.
        missing: `"raise"`, or `"drop"` to leave out the rows that are not finite.
        absorb: One or more columns of labels, whose fixed effects are taken out.
        weights: A sampling weight for each row. Rows of zero weight are dropped.

    Raises:
        ValueError: If the data are not numeric, complete and of one length, or the regressors
            are collinear or absorbed.

    Examples:
        >>> import numpy as np
        >>> import mddfast as mf
        >>> rng = np.random.default_rng(0)
        >>> x = rng.normal(size=(2000, 2))
        >>> y = 1 + x @ [0.5, -1.0] + rng.normal(size=2000)
        >>> mf.LinearModel(y, x, standardize="whiten").fit().params.round(1).tolist()
        [1.0, 0.5, -1.0]
    """

    def __init__(
        self,
        y: Data,
        z: Data,
        given: Data = None,
        *,
        intercept: bool = True,
        standardize: bool | str = False,
        missing: str = "raise",
        absorb: Data = None,
        weights: Data = None,
    ) -> None:
        data = inputs.from_arrays(y, {"z": z}, given, missing, absorb=absorb, weights=weights)
        self._set_up_from("Linear model", data, intercept=intercept, standardize=standardize)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Data,
        given: str | None = None,
        *,
        standardize: bool | str = False,
        missing: str = "drop",
        absorb: str | Sequence[str] | None = None,
        weights: Data = None,
        panel: tuple[str, str] | None = None,
    ) -> LinearModel:
        """Builds the model from a formula, in the language of formulaic.

        A formula is Python code, so take none from a source that you do not trust.

        Args:
            formula: Such as `"y ~ a + C(region) + lag(b, 1)"`. Several outcomes are
                `"y1 + y2 ~ a"`, and `- 1` removes the intercept.
            data: A pandas or Polars data frame, or a dict of columns, oldest row first.
            given: The terms of the whole conditioning set, such as `"w1 + w2"`. The default is
                the regressors.
            standardize: As in `LinearModel`.
            missing: `"drop"` leaves out and counts the rows lost to gaps. `"raise"` refuses
                gaps, and drops only the rows lost to lags.
            absorb: The fixed effects to take out, such as `"firm + year"`.
            weights: The name of a column of sampling weights, or the weights themselves.
            panel: The names of the unit and the time. `lag`, `lead`, `diff` and HAC errors then
                work within units, and the rows may come in any order.

        Raises:
            ValueError: If the formula cannot be parsed or evaluated on the data.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> rng = np.random.default_rng(0)
            >>> data = {"x": rng.normal(size=900), "firm": np.arange(900) // 9}
            >>> data["y"] = 2 * data["x"] + data["firm"] + rng.normal(size=900) / 2
            >>> model = mf.LinearModel.from_formula("y ~ x", data, absorb="firm")
            >>> model.fit(cov_type="cluster", groups="firm").params.round(1).tolist()
            [2.0]
        """
        found = inputs.from_formula(
            formula, data, given, missing, absorb=absorb, weights=weights, panel=panel
        )
        return cls(found, None, intercept=False, standardize=standardize)

    def _results(self, fit: Fit) -> LinearResults:
        return LinearResults(fit, self._design)
