"""The results of any model."""

from __future__ import annotations

import copy
from dataclasses import replace
from numbers import Real
from statistics import NormalDist
from typing import Any, TypeVar

import numpy as np

from mddfast._data.labels import labelled
from mddfast._estimation.covariance import sandwich
from mddfast._inference.bootstrap import checked_draws, wild_bootstrap
from mddfast._inference.efficient import efficient_step
from mddfast._inference.outcome import HypothesisTest
from mddfast._inference.relevance import Regressors
from mddfast._inference.restrictions import restriction_system
from mddfast._inference.wald import two_sided_pvalues, wald
from mddfast._options import random_generator
from mddfast._report.coefficients import coefficient_summary
from mddfast._report.comparison import Setup
from mddfast._report.plots import plot_fit
from mddfast._report.summary import Summary
from mddfast._results.fit import Fit
from mddfast._types import Array, Labelled, Seed

Same = TypeVar("Same", bound="Results")


class Results:
    """Estimates, their covariance and tests.

    Values are pandas objects if the input was, and read-only arrays otherwise. Intervals and
    p-values use the normal distribution. Results can be pickled to pass them between processes;
    a pickle is not a storage format, and may not open in another version.
    """

    __slots__ = ("_fit", "_objective", "_regressors")

    def __init__(self, fit: Fit, regressors: Regressors) -> None:
        self._fit, self._regressors, self._objective = fit, regressors, fit.solution.objective

    def __repr__(self) -> str:
        return f"<{self._fit.title()}: {self.nobs:,} rows. See .summary()>"

    def _setup(self) -> Setup:
        return self._fit.setup()

    def _by_parameter(self, values: Array, columns: list[str] | None = None) -> Labelled:
        layout = self._fit.layout
        return labelled(values, None if layout.rows.full_index is None else layout.names, columns)

    def _by_row(self, values: Array, index: Any) -> Labelled:
        layout = self._fit.layout
        return labelled(values[:, 0] if layout.flat else values, index, layout.equations)

    @property
    def params(self) -> Labelled:
        """The estimates, equation by equation."""
        return self._by_parameter(self._fit.solution.params)

    @property
    def bse(self) -> Labelled:
        """The standard errors."""
        return self._by_parameter(self._fit.covariance.bse)

    @property
    def tvalues(self) -> Labelled:
        """The estimates divided by their standard errors."""
        with np.errstate(divide="ignore", invalid="ignore"):  # a perfect fit has no error
            return self._by_parameter(self._fit.solution.params / self._fit.covariance.bse)

    @property
    def pvalues(self) -> Labelled:
        """Two-sided, for each parameter being zero."""
        return self._by_parameter(two_sided_pvalues(np.asarray(self.tvalues)))

    @property
    def param_names(self) -> list[str]:
        """The names of `params`."""
        return list(self._fit.layout.names)

    @property
    def resid(self) -> Labelled:
        """h at the estimate, for the rows used."""
        return self._by_row(self._fit.solution.resid, self._fit.layout.rows.index)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fit.layout.rows.count

    @property
    def dropped(self) -> int:
        """The number of rows lost to missing values, or to the lags in a formula."""
        return self._fit.layout.rows.dropped

    @property
    def method(self) -> str:
        """`"mdd"`, `"dl"` or `"icm"`."""
        return self._fit.method

    @property
    def cov_type(self) -> str:
        """`"robust"`, `"HC3"`, `"HAC"` or `"cluster"`."""
        return self._fit.cov_type.name

    @property
    def engine(self) -> str:
        """The engine, as the summary names it."""
        return self._fit.computation.describe()

    @property
    def converged(self) -> bool:
        """Whether the estimate is a regular minimum inside the bounds."""
        return not self._fit.solution.problems

    @property
    def objective(self) -> float:
        """n⁻² Σ hᵀKh at the estimate. A linear fit makes one more pass for it, on first use."""
        if self._objective is None:
            computation = self._fit.computation.resumed()
            with computation.weighting(self.method, "Objective") as (weighting, _):
                self._objective = weighting.objective(self._fit.solution.resid)
        return self._objective

    def cov_params(self) -> Labelled:
        """Returns the covariance matrix of the estimates."""
        return self._by_parameter(self._fit.covariance.matrix(), self.param_names)

    def conf_int(self, alpha: float = 0.05) -> Labelled:
        """Returns the lower and upper ends of the 1 − alpha intervals, a row a parameter."""
        if not isinstance(alpha, Real) or not 0 < alpha < 1:
            raise ValueError(f"alpha must lie between 0 and 1, such as 0.05, not {alpha!r}.")
        reach = NormalDist().inv_cdf(alpha / 2) * self._fit.covariance.bse
        params = self._fit.solution.params
        ends = np.column_stack([params + reach, params - reach])
        return self._by_parameter(ends, ["lower", "upper"])

    def summary(self, alpha: float = 0.05) -> Summary:
        """Returns the table of estimates, to print or export."""
        fit = self._fit
        return coefficient_summary(
            title=fit.title(),
            facts=fit.facts(),
            names=self.param_names,
            params=fit.solution.params,
            bse=fit.covariance.bse,
            tvalues=np.asarray(self.tvalues),
            pvalues=np.asarray(self.pvalues),
            intervals=np.asarray(self.conf_int(alpha)),
            alpha=alpha,
            notes=[*fit.solution.problems, *fit.solution.notes],
        )

    def plot(self, alpha: float = 0.05) -> Any:
        """Returns a Matplotlib figure of the intervals, and the residuals against time and X."""
        fit = self._fit
        rows, given = fit.layout.rows, fit.computation.given
        positions = np.arange(rows.total) if rows.kept is None else rows.kept
        return plot_fit(
            title=fit.title(),
            names=self.param_names,
            params=fit.solution.params,
            intervals=np.asarray(self.conf_int(alpha)),
            alpha=alpha,
            resid=fit.solution.resid,
            equations=fit.layout.equations,
            time=positions if rows.full_index is None else rows.index,
            given=given.x if given.metric == "standardized" else given.original,
            given_names=given.names,
            standardized=given.metric == "standardized",
        )

    def wald_test(self, restrictions: Any) -> HypothesisTest:
        """Tests linear restrictions R·θ = r, against the χ² distribution.

        Args:
            restrictions: Text such as `"a = 0, b = 2*c"`, a list of such texts, a matrix R
                (with r = 0), or a tuple (R, r).

        Raises:
            ValueError: If a name is unknown or the restrictions depend on each other.
        """
        matrix, values = restriction_system(restrictions, self.param_names)
        return self._wald("Wald test", "The restrictions hold.", matrix, values)

    def _wald(self, title: str, null: str, matrix: Array, values: Array) -> HypothesisTest:
        self._require_standard_errors(title)
        return wald(title, null, self._fit.solution.params, self._fit.covariance, matrix, values)

    def spec_test(self, draws: int = 499, seed: Seed = None) -> HypothesisTest:
        """Tests E[h | X] = 0 with a wild bootstrap of n·MDD²(ĥ | X), after Su and Zheng.

        The draws account for estimation, and follow the clusters if the fit has them.

        Args:
            draws: The number of bootstrap draws. The p-value is at least 1 / (1 + draws).
            seed: A whole number or a NumPy Generator.

        Raises:
            ValueError: For a fit with HAC errors, where this bootstrap is not valid, and for a
                model that fits every value of X exactly.
        """
        null = "The conditional moments hold: E[h | X] = 0."
        return self._bootstrap("Specification test", null, None, draws, seed)

    def relevance_test(
        self, regressor: str | int | None = None, draws: int = 499, seed: Seed = None
    ) -> HypothesisTest:
        """Tests whether X identifies a coefficient. A small p-value says that it does.

        It is the specification test for the regression of one regressor on the others. In a
        `MomentModel` the columns of the Jacobian at the estimate are the regressors.

        Args:
            regressor: A name, or a position among an equation's parameters. The default is the
                only regressor that is not a linear function of `given`.
            draws: As in `spec_test`.
            seed: As in `spec_test`.
        """
        position = self._regressors.choose(regressor, self._fit.computation.given.x)
        null = f"X does not identify the coefficient of {self._regressors.names[position]}."
        return self._bootstrap("Relevance test", null, position, draws, seed)

    def _bootstrap(
        self, title: str, null: str, regressor: int | None, draws: int, seed: Seed
    ) -> HypothesisTest:
        fit, draws, generator = self._fit, checked_draws(draws), random_generator(seed)
        if fit.cov_type.name == "HAC":
            raise ValueError(
                f"The {title.lower()} is not valid for a fit with HAC errors: its wild bootstrap "
                "takes the rows to be serially uncorrelated. If they are, fit with "
                'cov_type="robust". If not, fit with cov_type="cluster" and blocks of '
                "consecutive rows, much longer than the dependence, as the groups."
            )
        self._require_standard_errors(f"The {title.lower()}")
        with fit.computation.resumed().weighting("mdd", title) as (weighting, progress):
            solution = fit.solution
            if regressor is not None:
                with progress.part(0.0, 0.0):
                    solution = self._regressors.regress(regressor, weighting)
            statistic, pvalue = wild_bootstrap(
                solution.resid,
                solution.remove_estimation_effect,
                weighting,
                progress,
                draws,
                generator,
                fit.cov_type.groups,
            )
        return HypothesisTest(title, null, statistic, pvalue, draws=draws)

    def efficient(self: Same, neighbors: int | None = None) -> Same:
        """Returns new results, one step on with the estimated optimal instruments.

        Var(h | X) and E[∂h/∂θ | X] come from each row's nearest neighbours in standardized X,
        without the row itself. The covariance is of the same type as this fit's.

        Args:
            neighbors: How many neighbours. The default is n^0.6, and at most 400.

        Raises:
            ValueError: If this fit did not converge, or the step leaves the model's domain.
        """
        fit = self._fit
        if fit.solution.problems:
            raise ValueError(f"efficient() needs a converged fit. {fit.solution.problems[0]}")
        solution = efficient_step(fit.solution, fit.computation, fit.layout.exogenous, neighbors)
        stepped = copy.copy(self)
        covariance = sandwich(solution, fit.cov_type)
        if np.mean(covariance.bse > fit.covariance.bse) > 0.5:
            remark = "It made most standard errors larger, so it gains nothing here."
            solution = replace(solution, notes=(*solution.notes, remark))
        stepped._fit = replace(fit, solution=solution, covariance=covariance, efficient=True)
        stepped._objective = None
        return stepped

    def _require_standard_errors(self, purpose: str) -> None:
        if np.isnan(self._fit.covariance.bse).any():
            reasons = " ".join(self._fit.solution.problems)
            raise ValueError(f"{purpose} needs standard errors, and this fit has none. {reasons}")
