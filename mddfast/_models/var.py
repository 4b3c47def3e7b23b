"""Vector autoregressions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from mddfast._common.limits import MOST_LAGS, check_parameters
from mddfast._common.notices import option
from mddfast._common.options import one_of, true_or_false, whole_number
from mddfast._common.types import Data
from mddfast._dask.reading import Reader
from mddfast._dask.sample import DaskSample
from mddfast._data.columns import Columns, as_columns, is_dask
from mddfast._data.lags import compacted, rows_with_lags, shifted
from mddfast._data.rows import DROP_REMEDY, Rows, shared_index
from mddfast._models.cautions import Caution
from mddfast._models.regression import Autoregression
from mddfast._results.fit import Fit
from mddfast._results.var import VARResults
from mddfast._timeseries.lag_order import LagOrderSelection, select_order
from mddfast._timeseries.series import History
from mddfast._timeseries.var_process import unit_root_warning
from mddfast._timeseries.var_regressors import VARPredictor, lags_and_exog


def _sample(
    y: Data, exog: Data, longest_lag: int, missing: str
) -> tuple[Columns, Columns | None, Rows]:
    """The series, the exogenous regressors, and the rows that have both and all their lags."""
    series = as_columns(y, "y", "y")
    lags = set(range(longest_lag + 1))
    if exog is None:
        return series, None, rows_with_lags(series, lags, missing)
    regressors = as_columns(exog, "exog", "x")
    series = replace(series, index=shared_index(series, regressors))
    rows = rows_with_lags(series, lags, missing)
    # The first rows serve only as lags of y, so exog may be missing there, as after shift().
    regressors.values[: rows.lost_to_lags] = 0.0
    if one_of(missing, "missing", ("raise", "drop")) == "raise":
        regressors.require_finite(DROP_REMEDY)
    elif (incomplete := regressors.incomplete_rows()) is not None and rows.kept is not None:
        rows = replace(rows, kept=rows.kept[~incomplete[rows.kept]])
    return series, regressors, rows


class VAR(Autoregression[VARResults]):
    """A vector autoregression: y_t = c + A_1·y_(t−1) + … + A_p·y_(t−p) + B·x_t + e_t.

    The estimate rests on E[e_t | y_(t−1), …, y_(t−p), x_t] = 0, as in Song, Jiang and Zhu. The
    shocks may have any heteroskedasticity. `fit` warns if a root is near the unit circle.
    `y` and `exog` may be Dask data, which are fitted with `engine="landmarks"`.

    Args:
        y: The series, oldest row first, of shape (n, l). Shape (n,) makes it an AR model.
        lags: The order p. `VAR.select_order` helps to choose it.
        exog: Exogenous regressors x_t, with the same rows as `y`. They follow the lags among the
            parameters, and are conditioned on.
        given_lags: How many lags of every series to condition on. The default is `lags`.
        intercept: Whether each equation has a constant.
        standardize: `False` measures distances in the data's units, and `True` scales each
            conditioning variable to unit variance. `"whiten"` also removes their correlations.
            Use it for persistent series, whose lags are nearly collinear.
        missing: `"raise"`, or `"drop"` to leave out every row whose value or lags are missing.

    Raises:
        ValueError: If the data are not numeric and complete, or too short for the lags.

    Examples:
        >>> import numpy as np
        >>> import mddfast as mf
        >>> y = np.random.default_rng(0).normal(size=(300, 2))
        >>> results = mf.VAR(y, 2, standardize="whiten").fit()
        >>> results.coefs.shape, results.is_stable()
        ((2, 2, 2), True)
    """

    _kinds, _shifts = ("VAR",), True

    def __init__(
        self,
        y: Data,
        lags: int,
        *,
        exog: Data = None,
        given_lags: int | None = None,
        intercept: bool = True,
        standardize: bool | str = False,
        missing: str = "raise",
    ) -> None:
        self._lags = lags = whole_number(lags, "lags", 0, MOST_LAGS)
        if lags == 0 and given_lags is None and exog is None:
            raise ValueError(
                "With no lags there is nothing to condition on. Pass " + option("given_lags") + "."
            )
        given_lags = whole_number(
            lags if given_lags is None else given_lags, "given_lags", int(exog is None), MOST_LAGS
        )
        if is_dask(y) or is_dask(exog):
            past, conditioning = (
                [("y", lag + 1) for lag in range(count)] + [("exog", 0)] * (exog is not None)
                for count in (lags, given_lags)
            )
            arguments = {"y": y} | ({} if exog is None else {"exog": exog})
            sample = DaskSample(
                Reader([("y", 0), *max(past, conditioning, key=len)]), arguments, missing
            )
            series, rows = sample.last_rows, sample.rows
            sample.warn_unless_consecutive(rows)
            outcomes, z = sample.columns("y", [("y", 0)]), sample.columns("y", past)
            given = z if given_lags == lags else sample.columns("y", conditioning)
        else:
            series, regressors, rows = _sample(y, exog, max(lags, given_lags), missing)
            series, rows = compacted(series, rows)
            count, extra = len(series.names), len(regressors.names) if regressors else 0
            check_parameters(count * (count * lags + extra))
            outcomes = shifted(series, 0, rows)
            z = lags_and_exog(series, lags, regressors, rows)
            given = z if given_lags == lags else lags_and_exog(series, given_lags, regressors, rows)
        count = len(series.names)
        exog_names = z.names[count * lags :]
        self._history = History(series.values, series.index, lags)
        self._set_up(
            f"{'VAR' if count > 1 else 'AR'}{'X' * bool(exog_names)}({lags})",
            outcomes,
            z,
            given,
            rows,
            VARPredictor(
                series.names, hasattr(y, "columns"), lags, exog_names, hasattr(exog, "columns")
            ),
            intercept=intercept,
            standardize=standardize,
            exogenous=given_lags >= lags,
        )

    @staticmethod
    def select_order(
        y: Data, maxlags: int, *, exog: Data = None, intercept: bool = True, missing: str = "raise"
    ) -> LagOrderSelection:
        """Compares the orders from 0 to `maxlags` by AIC, BIC and HQ, on one common sample.

        Each criterion is log det Σ_p + c·k/n, where k counts the coefficients and c is 2, log n
        or 2·log log n (Lütkepohl, 2005, section 4.3). Σ_p is the residual covariance of least
        squares, for which those penalties were derived. So the choice needs no distances and no
        engine, and takes one pass over the data.

        Args:
            y: As in `VAR`.
            maxlags: The longest order to try. Every order leaves out this many first rows.
            exog: As in `VAR`.
            intercept: As in `VAR`.
            missing: As in `VAR`.

        Raises:
            ValueError: If there are too few rows for `maxlags`, or the regressors are collinear.

        Warns:
            DataWarning: If the longest orders use up most of the rows. They are not chosen.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> shocks = np.random.default_rng(0).normal(size=(500, 2))
            >>> mf.VAR.select_order(shocks[1:] + 0.3 * shocks[:-1], 4).bic
            1
        """
        maxlags = whole_number(maxlags, "maxlags", 1, MOST_LAGS)
        series, regressors, rows = _sample(y, exog, maxlags, missing)
        return select_order(
            series, maxlags, regressors, rows, true_or_false(intercept, "intercept")
        )

    def _results(self, fit: Fit) -> VARResults:
        return VARResults(fit, self._design, self._history, self._lags)

    def _cautions(self, results: VARResults) -> Iterator[Caution]:
        if message := unit_root_warning(results.coefs, results.nobs):
            yield Caution(message)
