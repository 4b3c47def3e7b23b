"""Impulse responses from one regression for each horizon."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from mddfast._common.errors import counted, listing, warn
from mddfast._common.limits import MOST_CELLS, MOST_LAGS, check_size
from mddfast._common.notices import option
from mddfast._common.numerics import after_constant, column_std, safe_divisor, side_by_side
from mddfast._common.options import one_of, true_or_false, whole_number
from mddfast._common.refusals import DASK, refuse_combinations
from mddfast._common.types import Array, Data, Indices
from mddfast._data.columns import Columns, as_columns, is_dask
from mddfast._data.labels import require_distinct
from mddfast._data.lags import lagged, rows_with_lags
from mddfast._data.regression import RegressionData
from mddfast._data.rows import Rows
from mddfast._estimation.first_stage import WEAK_F
from mddfast._inference.distributions import checked_alpha, critical_value
from mddfast._models.inputs import ArrayPredictor
from mddfast._models.iv import IV
from mddfast._models.linear import LinearModel
from mddfast._operators.methods import METHODS
from mddfast._operators.projection import CENTRING
from mddfast._results.fit import Fit, first_stage
from mddfast._timeseries.projections import Horizon, corrected, projected
from mddfast._timeseries.responses import ImpulseResponses
from mddfast._timeseries.series import SeriesNames

# A series that keeps less than this share of its standard deviation is determined.
_DETERMINED = 1e-7
_LEAST_SPARE_ROWS = 10


class _Unchecked:
    """A horizon's fit only supplies an instrument, so its own intervals need no warnings."""

    def _with_cautions(self, fit: Fit) -> Any:
        return fit


class _Plain(_Unchecked, LinearModel):
    pass


class _Instrumented(_Unchecked, IV):
    pass


def local_projections(
    data: Data,
    shock: Any,
    *,
    responses: Any = None,
    periods: int = 12,
    lags: int = 4,
    instruments: Any = None,
    cumulative: bool = False,
    method: str = "mdd",
    alpha: float = 0.05,
    missing: str = "raise",
) -> ImpulseResponses:
    """Estimates the responses to a unit change in one series, by a regression for each horizon.

    The model is y_(t+h) = θ_h·shock_t + γ_hᵀc_t + e_(t,h), where the controls c are a constant and
    `lags` lags of every column (Jordà, 2005). Distances are in what the controls leave of the
    shock. With `instruments`, each regression is an `IV`.

    The estimates are corrected for the bias that persistent series give them, after Herbst and
    Johannsen (2021). The bands are pointwise, from HC3 errors that include the correction's own.
    They need no HAC if the lags leave the shock, or its instruments, unpredictable (Montiel Olea
    and Plagborg-Møller, 2021).

    Args:
        data: The series, oldest row first, of shape (n, l).
        shock: The name or position of the series that changes.
        responses: One or more of the series. The default is all but the instruments.
        periods: The longest horizon. The first is 0.
        lags: How many lags of every series are controls.
        instruments: One or more of the series, which move the responses only through the shock.
        cumulative: Whether to sum the responses over the horizons.
        method: As in `fit`.
        alpha: One minus the confidence level of the bands.
        missing: `"raise"`, or `"drop"` to leave out of each regression the rows that lack a value,
            a lag or a response.

    Returns:
        The responses, in arrays of shape (periods + 1, response, 1).

    Raises:
        ValueError: If the data are not numeric and complete, or too short, or the lags determine
            the shock or an instrument.

    Warns:
        DataWarning: If the first-stage F is below 10 at some horizon.

    Examples:
        >>> import numpy as np
        >>> import mddfast as mf
        >>> x, e = np.random.default_rng(0).normal(size=(2, 5000))
        >>> data = np.column_stack([x[1:], x[1:] + 0.5 * x[:-1] + e[1:]])
        >>> found = mf.local_projections(data, 0, responses=1, periods=1)
        >>> found.values.round(1).ravel().tolist()
        [1.0, 0.5]
    """
    periods = whole_number(periods, "periods", 0, MOST_LAGS)
    lags = whole_number(lags, "lags", 1, MOST_LAGS)
    cumulative, alpha = true_or_false(cumulative, "cumulative"), checked_alpha(alpha)
    method = one_of(method, "method", METHODS)
    refuse_combinations("local_projections", *[DASK] * is_dask(data))
    series = as_columns(data, "data", "y")
    require_distinct(series.names, "series")
    names = SeriesNames(series.names, series.names if series.labels is None else series.labels)
    source, shown, excluded = _roles(names, shock, responses, instruments)
    regressions = _Regressions(series, lags, missing, source, shown, excluded)
    check_size(
        "The table of influences", len(series.values), (periods + 1) * len(shown), MOST_CELLS
    )
    counts = [len(regressions.rows_of(horizon)) for horizon in (periods, 0)]
    values, stderr = corrected([regressions.fit(h, method) for h in range(periods + 1)], cumulative)
    units = (regressions.units[shown] / regressions.units[source])[:, None]
    values, stderr = values[:, :, None] * units, stderr[:, :, None] * units

    facts = [
        ("Model", f"Local projections with {counted(lags, 'lag')}"),
        ("Method", METHODS[method].title + " (jackknife)" * bool(excluded) + ", bias-corrected"),
        ("Observations", f"{counts[1]:,}" + f", down to {counts[0]:,}" * bool(periods)),
        *[("Rows dropped", f"{regressions.rows.dropped:,}")] * bool(regressions.rows.dropped),
        ("Covariance", "HC3"),
    ]
    notes = []
    if excluded:
        weakest = float(np.min(regressions.strengths))
        facts.append(("Instruments", names.chosen(excluded).listed()))
        facts.append(("First-stage F", f"{weakest:.1f}" + " at its lowest" * bool(periods)))
        if not weakest >= WEAK_F:
            notes.append(
                f"The first stage is weak for {series.names[source]!r} (F = {weakest:.1f}). Below "
                f"an F of {WEAK_F:g}, the responses and their bands can mislead. For an interval "
                "that holds however weak the instruments are, fit one horizon with mddfast.IV, "
                "and use its anderson_rubin_set()."
            )
            warn(notes[0])
    reach = critical_value(alpha, None) * stderr
    return ImpulseResponses(
        values,
        stderr,
        values - reach,
        values + reach,
        False,
        cumulative,
        alpha,
        names.chosen(shown),
        facts,
        names.chosen([source]),
        notes,
    )


def _roles(
    names: SeriesNames, shock: Any, responses: Any, instruments: Any
) -> tuple[int, list[int], list[int]]:
    """The positions of the shock, the responses and the instruments."""
    source = names.positions(shock, "shock")
    if len(source) != 1:
        raise ValueError(option("shock") + f" must name one series, not {len(source)}.")
    excluded = [] if instruments is None else names.positions(instruments, "instruments")
    if source[0] in excluded:
        raise ValueError(
            f"The shock {names.names[source[0]]!r} is among its own instruments. If it is "
            "exogenous, leave out " + option("instruments") + "."
        )
    shown = [k for k in range(len(names.names)) if k not in excluded]
    shown = shown if responses is None else names.positions(responses, "responses")
    if not shown or (instruments is not None and not excluded):
        role = "instruments" if shown else "responses"
        raise ValueError(option(role) + " is empty. Name a series, or leave it out.")
    return source[0], shown, excluded


def _instrument_of(fit: Fit) -> Array:
    """The effect of each row's error on the last coefficient, as a column."""
    errors = np.ones_like(fit.solution.resid)
    return fit.solution.influence(slice(None), errors, np.ones(len(fit.params)))[:, -1:]


class _Regressions:
    """The regressions of all the horizons, on series that are divided by their `units`.

    `strengths` collects the first-stage F of each horizon.
    """

    def __init__(
        self,
        series: Columns,
        lags: int,
        missing: str,
        source: int,
        shown: list[int],
        excluded: list[int],
    ) -> None:
        self._names, self._lags = series.names, lags
        self._source, self._shown, self._excluded = source, shown, excluded
        self.rows = rows_with_lags(series, set(range(lags + 1)), missing)
        assert self.rows.kept is not None
        self._times = self.rows.kept
        self._observed = np.isfinite(series.values[:, shown]).all(axis=1)
        self.rows_of(0)  # which refuses too few rows, before their spread is taken
        self.units = safe_divisor(column_std(series.values[self._times]))
        self._values = series.values / self.units
        self._past = lagged(replace(series, values=self._values), lags, self.rows).values
        self.strengths: list[float] = []
        self._shared: Array | None = None

    def rows_of(self, horizon: int) -> Indices:
        """The places, among the rows with all their lags, of those with responses this far on."""
        times = self._times[self._times + horizon < len(self._observed)]
        used = np.flatnonzero(self._observed[times + horizon])
        count, needed = len(used), self._lags * len(self._names) + _LEAST_SPARE_ROWS
        if count < needed:
            raise ValueError(
                f"Horizon {horizon} has {counted(count, 'row')}, and {counted(self._lags, 'lag')} "
                f"of {len(self._names)} series need at least {needed:,}. Use fewer "
                + option("lags")
                + ", periods or series, or longer data."
            )
        return used

    def fit(self, horizon: int, method: str) -> Horizon:
        """The horizons must come in order."""
        used = self.rows_of(horizon)
        times, today = self._times[used], [self._source, *self._excluded]
        projection = CENTRING.with_controls(self._past[used])
        controls = self._past[used, :0] if projection.controls is None else projection.controls
        present = self._values.take(times, 0).take(today, 1)
        left = projection.residuals(present)
        if len(gone := np.flatnonzero(column_std(left) < _DETERMINED)):
            raise ValueError(
                f"A constant and the lags determine {listing(self._names[today[k]] for k in gone)} "
                f"on the rows of horizon {horizon}, so nothing in it is a surprise. Use another "
                "series, or fewer " + option("periods") + " if it varies only at the end."
            )
        shock = left[:, :1]
        ahead = self._values.take(times + horizon, 0).take(self._shown, 1)
        outcomes = projection.residuals(ahead)
        if self._shared is not None:
            instruments = self._shared[used]
        elif self._excluded or method == "optimal":
            fits = [self._one_fit(y[:, None], shock, present, controls, method) for y in outcomes.T]
            instruments = np.hstack([*map(_instrument_of, fits)])
            if self._excluded:
                self.strengths += fits[0].answer(first_stage).values()
        else:
            # This instrument does not depend on the outcome, so that of horizon 0 serves for all.
            fit = self._one_fit(outcomes[:, :1], shock, present, controls, method)
            instruments = self._shared = _instrument_of(fit)
        instruments, basis = projection.residuals(instruments), after_constant(controls)
        return projected(outcomes, shock, instruments, basis, times, len(self._values), horizon)

    def _one_fit(self, y: Array, shock: Array, present: Array, controls: Array, method: str) -> Any:
        """`present` has the shock and the instruments, with the controls still in them."""
        z, given = Columns("z", shock, [self._names[self._source]]), None
        if self._excluded:
            terms = [f"lags {k}" for k in range(controls.shape[1])] + z.names
            z = Columns("z", side_by_side([controls, shock]), terms)
            given = Columns("instruments", present[:, 1:], [self._names[k] for k in self._excluded])
        rows, predictor = Rows(len(y), None, None), ArrayPredictor(z.names, by_name=False)
        data = RegressionData(Columns("y", y, ["y"], flat=True), z, given, rows, predictor)
        if given is None:
            return _Plain(data, None, standardize=True).fit(method, progress=False)
        model = _Instrumented(replace(data, endogenous=1), None, None, None)
        return model.fit(method, progress=False)
