"""The results of quantile models, and of models of counts and shares."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from mddfast._common.errors import warn
from mddfast._common.numerics import column_std, root_mean_square
from mddfast._common.options import one_or_several
from mddfast._common.refusals import ANDERSON_RUBIN
from mddfast._common.types import Array, Data, Labelled
from mddfast._data.labels import position_of
from mddfast._estimation.profile import Profile
from mddfast._estimation.single_index.absorbed import AbsorbedSolution
from mddfast._estimation.single_index.links import Link
from mddfast._estimation.single_index.mean import MeanResidual
from mddfast._estimation.single_index.quantile import QuantileSolution
from mddfast._inference.marginal_effects import average_effects, change_in_column
from mddfast._inference.profiles import IndexColumns, MeanProfile, QuantileProfile
from mddfast._inference.relevance import InstrumentedRegressors
from mddfast._operators.projection import Projection
from mddfast._report.fit_column import Setup
from mddfast._results.estimates import DerivedEstimates
from mddfast._results.fit import Fit
from mddfast._results.instruments import InstrumentedResults
from mddfast._results.linear import Design, LinearResults

Same = TypeVar("Same", bound="IndexResults")

_UNEVEN_MEANS = 10.0
_UNEVEN_MEANS_CAUTION = (
    "The fitted means are very uneven, and neighbouring rows understate the variance of the "
    "largest. So the efficient step's intervals may be too narrow. Prefer the first fit."
)


class SingleIndexResults(InstrumentedResults, LinearResults):
    """What quantile and index results share.

    `instrumented` is the number of regressors in a formula's brackets, which come last.
    """

    __slots__ = ("_bracketed",)

    def __init__(self, fit: Fit, design: Design, instrumented: int) -> None:
        super().__init__(fit, design)
        self._bracketed = bool(instrumented)
        if instrumented:
            self._regressors = InstrumentedRegressors(design.terms, design.z, instrumented)

    @property
    def fittedvalues(self) -> Labelled:
        """`predict` for the rows used."""
        if self._fit.layout.absorbed:
            return super().fittedvalues
        return self._predicted(None, self._prediction())[0]

    def predict(self, data: Data = None) -> Labelled:
        """Returns the fitted quantile zᵀβ or mean g(zᵀβ), with NaN where the data have gaps.

        Args:
            data: New regressors like `z`, or a data frame if the model has a formula. The default
                is the rows used.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> rng = np.random.default_rng(0)
            >>> x = rng.normal(size=5000)
            >>> results = mf.IndexModel(rng.poisson(3 * 2**x), x).fit()
            >>> results.predict([0.0, 1.0]).round().tolist()
            [3.0, 6.0]
        """
        return super().predict(data)

    def predict_interval(
        self, data: Data = None, alpha: float = 0.05, *, observation: bool = False
    ) -> tuple[Labelled, Labelled, Labelled]:
        """Returns `predict`, and the lower and upper ends of its 1 − alpha intervals.

        They are the intervals of zᵀβ, passed through g in an `IndexModel`.

        Args:
            data: As in `predict`.
            alpha: One minus the confidence level.
            observation: Must be False, as these models give no distribution for a new y.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> x, e = np.random.default_rng(0).normal(size=(2, 500))
            >>> median, lower, upper = mf.QuantileModel(x + e, x).fit().predict_interval([1.0])
            >>> bool(lower[0] < 1 < upper[0])
            True
        """
        if observation:
            raise ValueError(
                "This model gives no distribution for a new y. For an interval that holds one, "
                "predict from two QuantileModel fits, such as at 0.025 and 0.975."
            )
        return super().predict_interval(data, alpha)

    def _index_columns(self, purpose: str) -> IndexColumns:
        design, names = self._design, self._instrumented(purpose).names
        terms = design.terms[design.added_constant :]
        return IndexColumns.of(design.z, terms, names, self._fit.computation.projection)

    def _partialling(self) -> Projection:
        return self._index_columns("This test").partialling()

    def _facts(self) -> list[tuple[str, str]]:
        given = "Instruments" if self._bracketed else "Given"
        return [(given if key == "Given" else key, text) for key, text in super()._facts()]


class QuantileResults(SingleIndexResults):
    """The results of a `QuantileModel`: all of `LinearResults` but `efficient`.

    With instruments, it also has the tests of `InstrumentedResults`.
    """

    __slots__ = ("_bandwidth", "_chosen_bandwidth", "_quantile")

    def __init__(
        self, fit: Fit, design: Design, instrumented: int, quantile: float, bandwidth: float | None
    ) -> None:
        super().__init__(fit, design, instrumented)
        assert isinstance(fit.solution, QuantileSolution)
        self._quantile, self._chosen_bandwidth = quantile, bandwidth
        self._bandwidth = fit.solution.indicator.bandwidth

    def _profile(self, purpose: str) -> Profile:
        columns = self._index_columns(purpose)
        return QuantileProfile(
            columns, self._design.y[:, 0], self._quantile, self._chosen_bandwidth
        )

    @property
    def quantile(self) -> float:
        """The quantile τ that was fitted."""
        return self._quantile

    @property
    def bandwidth(self) -> float:
        """The bandwidth that was used, in the units of y."""
        return self._bandwidth

    @property
    def resid(self) -> Labelled:
        """y minus the fitted quantile, for the rows used. About a share τ of them is negative."""
        self._require_data("resid")
        constants, slopes = self._coefficients()
        return self._of_rows_used(self._design.y - (self._design.z @ slopes + constants))

    def _facts(self) -> list[tuple[str, str]]:
        facts = super()._facts()
        return [facts[0], ("Bandwidth", f"{self._bandwidth:.4g}"), *facts[1:]]

    def _setup(self) -> Setup:
        return super()._setup()._replace(quantile=self._quantile)

    def _rounding(self) -> float:
        return 0.0


class IndexResults(SingleIndexResults):
    """The results of an `IndexModel`: all of `LinearResults`, on the scale of y.

    With instruments, it also has the tests of `InstrumentedResults`.
    """

    __slots__ = ("_link",)

    def __init__(self, fit: Fit, design: Design, instrumented: int, link: Link) -> None:
        super().__init__(fit, design, instrumented)
        self._link = link

    def _profile(self, purpose: str) -> Profile:
        self._fit.refuse(ANDERSON_RUBIN)
        columns = self._index_columns(purpose)
        return MeanProfile(columns, MeanResidual(self._design.y[:, 0], self._link, self._offset))

    @property
    def _offset(self) -> Array | float:
        return 0.0 if self._design.offset is None else self._design.offset

    def _log_means(self) -> Array:
        assert isinstance(self._fit.solution, AbsorbedSolution)
        return self._fit.solution.root.log_means

    def _fitted_index(self) -> Array:
        return (self._log_means() - self._offset)[:, None]

    def _facts(self) -> list[tuple[str, str]]:
        first, *others = super()._facts()
        offset = [("Offset", self._design.offset_name or "yes")] * (self._design.offset is not None)
        return [first, *offset, *others]

    @property
    def link(self) -> str:
        """`"log"`, `"logit"` or `"probit"`."""
        return self._link.name

    def marginal_effects(self, variables: Any = None) -> DerivedEstimates:
        """Estimates each variable's effect on the mean g(zᵀβ), averaged over the rows used.

        It is the slope, or the step from 0 to 1 for a dummy. With a formula, a variable moves in
        all its terms and lags at once. A category steps from its first level to each other, and
        a number goes up by 1 if a term such as `I(age > 65)` jumps in it. The standard errors
        are by the delta method, and take the regressors as given.

        Args:
            variables: One name or several. The default is all the regressors' variables.

        Raises:
            ValueError: If a name is unknown, or the fit has no standard errors.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> rng = np.random.default_rng(0)
            >>> treated = rng.integers(2, size=20_000)
            >>> y = rng.random(20_000) < 0.2 + 0.3 * treated
            >>> results = mf.IndexModel(y, treated, link="logit").fit()
            >>> results.marginal_effects().params.round(1).tolist()
            [0.3]
        """
        self._fit.refuse("marginal_effects()")
        self._require_data("marginal_effects()")
        self._require_standard_errors("marginal_effects()")
        z, source = self._design.z, self._design.source
        names = list(source.columns) if source else self._design.terms[-z.shape[1] :]
        if variables is not None:
            chosen = [position_of(one, names, "variables") for one in one_or_several(variables)]
        else:
            chosen = [k for k in range(len(names)) if source or column_std(z[:, k])]
        if not chosen:
            raise ValueError("There is no variable to change. Name one of the regressors'.")
        changes = (
            change
            for k in dict.fromkeys(chosen)
            for change in (
                source.changes(names[k]) if source else [change_in_column(z, k, names[k])]
            )
        )
        weights = self._fit.computation.projection.weights
        names, values, jacobian, notes = average_effects(
            changes, self._fit.params, self._link, weights, self._offset
        )
        return self._derive(names, values, jacobian, "Average marginal effects", *notes)

    def _inverse_link(self) -> Callable[[Array], Array]:
        return self._link.mean

    def _setup(self) -> Setup:
        setup = super()._setup()
        return setup._replace(method=f"{setup.method}, {self.link} link")

    def _rounding(self) -> Array:
        return 1e-11 * root_mean_square(self._design.y)

    def efficient(self: Same, neighbors: int | None = None) -> Same:
        """As `Results.efficient`, but not for a formula with brackets.

        Args:
            neighbors: How many neighbours. The default is n^0.6, and at most 400.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> rng = np.random.default_rng(0)
            >>> x = rng.uniform(-1, 1, 5000)
            >>> results = mf.IndexModel(rng.poisson(np.exp(1 + x)), x).fit()
            >>> results.efficient().params.round(1).tolist()
            [1.0, 1.0]
        """
        stepped = super().efficient(neighbors)
        means = np.asarray(self.fittedvalues)
        if self.link == "log" and means.max() > _UNEVEN_MEANS * means.mean():
            warn(_UNEVEN_MEANS_CAUTION)
            stepped._fit.cautions += (_UNEVEN_MEANS_CAUTION,)
        return stepped
