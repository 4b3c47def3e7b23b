"""The results of any model."""

from __future__ import annotations

import copy
from functools import partial
from typing import Any, TypeVar

import numpy as np

from mddfast._common.notices import option
from mddfast._common.numerics import column_std
from mddfast._common.options import random_generator
from mddfast._common.refusals import BOOTSTRAP, BRACKETS, refuse_combinations
from mddfast._common.types import Array, Labelled, Mask, Seed
from mddfast._data.labels import labelled
from mddfast._data.sample import sample_of
from mddfast._estimation.scores import Scores
from mddfast._inference.bootstrap import nothing_to_test
from mddfast._inference.multipliers import checked_draws
from mddfast._inference.outcome import HypothesisTest
from mddfast._inference.relevance import Regressors
from mddfast._report.fit_column import Setup
from mddfast._report.plots import plot_fit
from mddfast._results.estimates import Estimates, Parameters
from mddfast._results.fit import EXACT_FIT, Fit, precise_root, scores
from mddfast._results.post_estimation import bootstrap_test, with_efficient_step
from mddfast._results.removed_data import data_removed, without_data

Same = TypeVar("Same", bound="Results")


class Results(Estimates):
    """What `fit` returns: all of `Estimates`, and the residuals, diagnostics and tests of a fit.

    Results can be pickled to pass them between processes. A pickle is not a storage format, and
    may not open in another version.
    """

    __slots__ = ("_fit", "_objective", "_regressors")

    def __init__(self, fit: Fit, regressors: Regressors) -> None:
        self._fit, self._regressors, self._objective = fit, regressors, fit.solution.objective

    def __repr__(self) -> str:
        return f"<{self._fit.title()}: {self.nobs:,} rows. See .summary()>"

    def _parameters(self) -> Parameters:
        fit = self._fit
        is_labelled = fit.layout.rows.full_index is not None
        return Parameters(fit.layout.names, fit.solution.params, fit.covariance, is_labelled)

    def _root(self) -> Array | None:
        return self._fit.answer(precise_root)

    def _scores(self) -> Scores | None:
        return self._fit.answer(scores)

    def _title(self) -> str:
        return self._fit.title()

    def _facts(self) -> list[tuple[str, str]]:
        return self._fit.facts()

    def _notes(self) -> list[str]:
        fit = self._fit
        return [*fit.solution.problems, *fit.cautions, *fit.dependence_note(), *fit.solution.notes]

    def _setup(self) -> Setup:
        return self._fit.setup()

    @property
    def _outcome_labels(self) -> Any:
        layout = self._fit.layout
        return layout.equations if layout.labels is None else layout.labels

    def _by_row(self, values: Array, index: Any) -> Labelled:
        """Labels an n×l array like the outcomes, and makes it a vector if they were one."""
        return labelled(
            values[:, 0] if self._fit.layout.flat else values, index, self._outcome_labels
        )

    def _of_rows_used(self, values: Array) -> Labelled:
        """Like `_by_row`, for a table of the fit's own rows, which may be lazy."""
        layout = self._fit.layout
        shaped = values[:, 0] if layout.flat else values
        return sample_of(values).output(shaped, layout.rows, self._outcome_labels)

    @property
    def resid(self) -> Labelled:
        """h at the estimate, for the rows used."""
        self._require_data("resid")
        return self._of_rows_used(self._fit.solution.resid)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fit.layout.rows.count

    @property
    def dropped(self) -> int:
        """How many rows were lost to missing values, zero weights, separation or lags."""
        return self._fit.layout.rows.dropped

    @property
    def method(self) -> str:
        """The `method` of `fit`."""
        return self._fit.method

    @property
    def cov_type(self) -> str:
        """`"robust"`, `"HC3"`, `"HAC"`, `"EWC"`, `"cluster"` or `"CR3"`."""
        return self._fit.dependence.name

    @property
    def engine(self) -> str:
        """The engine, as the summary names it."""
        return self._fit.computation.describe()

    @property
    def approximation_error(self) -> float | None:
        """The estimated largest gap from the exact fit, in standard errors.

        It is 0.0 for an exact fit, and None for the sliced engine, which makes no estimate.
        """
        return self._fit.computation.approximation_error

    @property
    def bias_ratio(self) -> Labelled:
        """Each estimate's estimated bias, in standard errors. `fit` warns if one passes 1 in size.

        It is the Gauss–Newton step from only the pairs of rows s = t, ..., t + 2⌈n^(1/3)⌉, in which
        the instrument of row t depends on that row's own error. It is NaN for the DL and ICM
        methods and after `efficient`.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> x, e = np.random.default_rng(0).normal(size=(2, 500))
            >>> bool(abs(mf.LinearModel(x + e, x).fit().bias_ratio).max() < 1)
            True
        """
        return self._by_parameter(self._fit.bias_ratios())

    @property
    def converged(self) -> bool:
        """Whether the estimate is a regular minimum inside the bounds."""
        return not self._fit.solution.problems

    @property
    def objective(self) -> float:
        """n⁻² Σ hᵀKh at the estimate. A linear fit makes one more pass for it, on first use.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> x, e = np.random.default_rng(0).normal(size=(2, 500))
            >>> results = mf.LinearModel(x + e, x).fit()
            >>> bool(np.isclose(results.objective, mf.mdd(results.resid, x)))
            True
        """
        if self._objective is None:
            self._require_data("objective")
            fit = self._fit
            opened = fit.computation.resumed().weighting(
                fit.method, "Objective", jackknifed=fit.jackknifed
            )
            with opened as (weighting, _):
                self._objective = weighting.objective(self._fit.solution.resid)
        return self._objective

    def plot(self, alpha: float = 0.05) -> Any:
        """Returns a Matplotlib figure of the intervals, and the residuals against time and X.

        Args:
            alpha: One minus the confidence level of the intervals.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> x, e = np.random.default_rng(0).normal(size=(2, 300))
            >>> mf.LinearModel(x + e, x).fit().plot().savefig("fit.png")
        """
        self._fit.refuse("plot()")
        self._require_data("plot()")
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

    def spec_test(self, draws: int = 499, seed: Seed = None) -> HypothesisTest:
        """Tests E[h | X] = 0 with a wild bootstrap of n·MDD²(ĥ | X), after Su and Zheng.

        The draws account for estimation, and follow the fit's `cov_type`: the rows of a cluster
        share a multiplier, and under HAC or EWC neighbouring rows get similar ones. The statistic
        and the draws are studentised before they are compared. A system's residuals are
        whitened first, so their units do not matter.

        Args:
            draws: The number of bootstrap draws. The p-value is at least 1 / (1 + draws).
            seed: A whole number or a NumPy Generator.

        Raises:
            ValueError: For two-way clusters, and for a model that fits the data exactly.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> x, e = np.random.default_rng(0).normal(size=(2, 500))
            >>> mf.LinearModel(x + x**2 + e, x).fit().spec_test(seed=0).pvalue
            0.002
        """
        null = "The conditional moments hold: E[h | X] = 0."
        return self._bootstrap("Specification test", null, None, draws, seed)

    def relevance_test(
        self, regressor: str | int | None = None, draws: int = 499, seed: Seed = None
    ) -> HypothesisTest:
        """Tests whether X identifies a coefficient. A small p-value says that it does.

        It is the specification test for the regression of one regressor on the others. In a
        `MomentModel` the columns of the Jacobian at the estimate are the regressors.

        It does not show that an excluded instrument is relevant: any nonlinear effect of the
        controls in X passes it too. For that, use `IV` and its `first_stage`.

        Args:
            regressor: A name, or a position among an equation's parameters. The default is the
                only regressor that is not a linear function of `given`.
            draws: As in `spec_test`.
            seed: As in `spec_test`.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> w, v, e = np.random.default_rng(0).normal(size=(3, 500))
            >>> d = w + v
            >>> mf.LinearModel(d + e, d, given=w).fit().relevance_test(seed=0).pvalue
            0.002
        """
        self._require_data("The relevance test")
        position = self._regressors.choose(regressor, self._fit.computation.given.x)
        null = f"X does not identify the coefficient of {self._regressors.names[position]}."
        return self._bootstrap("Relevance test", null, position, draws, seed)

    def _bootstrap(
        self, title: str, null: str, regressor: int | None, draws: int, seed: Seed
    ) -> HypothesisTest:
        """The specification test, or the relevance test if a `regressor` is given."""
        draws, generator = checked_draws(draws), random_generator(seed)
        purpose = f"The {title.lower()}"
        self._require_data(purpose)
        self._require_standard_errors(purpose)
        self._fit.refuse(BOOTSTRAP)
        if regressor is None:
            self._refuse_exactly_identified()
            self._refuse_perfect_fit(self._fit.solution.resid)
        regress = None if regressor is None else partial(self._regressors.regress, regressor)
        rounding = self._rounding() if regressor is None else 0.0
        statistic, pvalue = bootstrap_test(self._fit, title, regress, draws, generator, rounding)
        return HypothesisTest(title, null, statistic, pvalue, draws=draws)

    def _refuse_exactly_identified(self) -> None:
        """Refuses excluded instruments that take just enough values to identify the model."""
        stage, x = self._fit.solution.instrumented, self._fit.computation.given.original
        if stage is None or not {"IV", BRACKETS} & {*self._fit.features}:
            return
        if sample_of(x).distinct_rows(x, len(stage.names) + 1) is not None:
            raise nothing_to_test()

    def _rounding(self) -> Array | float:
        """The size that each equation's residuals can have from rounding alone."""
        return self._fit.solution.rounding

    def _are_rounding(self, errors: Array) -> Mask:
        """For each equation, whether its errors are only rounding errors."""
        return np.asarray(column_std(errors) <= self._rounding())

    def _refuse_perfect_fit(self, errors: Array) -> None:
        if self._are_rounding(errors).all():
            raise ValueError(
                "There is nothing to test: the model fits every row exactly, as an identity does, "
                "and its residuals are only rounding errors."
            )

    def hausman_test(self) -> HypothesisTest:
        """Tests that `fit("optimal")` and the unweighted fit estimate the same thing.

        They do if E[h | X] = 0. If the mean is wrong, weights change what is estimated. The
        unweighted fit is least squares, or the quasi-likelihood estimate, if the regressors are
        functions of X, and otherwise that of `fit()`. The statistic is the Wald form of their
        difference, whose covariance is of this fit's type (Hausman, 1978).

        Raises:
            ValueError: If the method was not `"optimal"`, a fit did not converge, or an
                equation fits exactly.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> x, e = np.random.default_rng(0).normal(size=(2, 2000))
            >>> mf.LinearModel(x + x * e, x).fit("optimal").hausman_test().pvalue > 0.05
            True
        """
        test = self._fit.hausman_test()
        if test is not None and any(
            caution.startswith(EXACT_FIT) for caution in self._fit.cautions
        ):
            raise ValueError(
                "hausman_test() would compare rounding errors, as the model fits an equation "
                "exactly. Remove that outcome, or a regressor that it is made from."
            )
        if test is None:
            raise ValueError(
                "hausman_test() compares a fit of " + option("method", "optimal") + " with the "
                "unweighted one, and needs both to have converged."
            )
        return test

    def efficient(self: Same, neighbors: int | None = None) -> Same:
        """Returns new results, after one Newton step with the estimated optimal instruments.

        `fit("optimal")` does the same job faster and better, in every model.

        Var(h | X) and E[∂h/∂θ | X] come from each row's nearest neighbours in standardized X,
        without the row itself or, under clustered, HAC or EWC errors, the rows that may depend on
        it. The step solves Σ E[∂h/∂θ | X]ᵀ·Var(h | X)⁻¹·h = 0 to first order, after Newey (1990).
        The covariance is of the same type as this fit's.

        Args:
            neighbors: How many neighbours. The default is n^0.6, and at most 400.

        Raises:
            ValueError: If this fit did not converge, or the step leaves the model's domain.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> x, e = np.random.default_rng(0).normal(size=(2, 2000))
            >>> results = mf.LinearModel(x + x * e, x).fit()
            >>> bool(results.efficient().bse[1] < results.bse[1])
            True
        """
        refuse_combinations("efficient()", f'method="{self.method}"', *self._fit.features)
        self._require_data("efficient()")
        stepped = copy.copy(self)
        stepped._fit = with_efficient_step(self._fit, neighbors)
        stepped._objective = None
        return stepped

    def remove_data(self) -> None:
        """Drops everything that grows with the rows, in place, so that a pickle is small.

        Estimates, tables, Wald tests, forecasts and predictions from new data still work.
        Residuals, plots and bootstrap tests then raise a `ValueError`.

        Examples:
            >>> import pickle
            >>> import numpy as np
            >>> import mddfast as mf
            >>> x, e = np.random.default_rng(0).normal(size=(2, 100_000))
            >>> results = mf.LinearModel(x + e, x).fit()
            >>> results.remove_data()
            >>> len(pickle.dumps(results)) < 5000
            True
        """
        if self._fit.has_data:
            self._before_removing_data()
            self._fit = without_data(self._fit)
            del self._regressors

    def _before_removing_data(self) -> None:
        """Keeps the small summaries that later calls need, and drops a subclass's own data."""

    def _require_data(self, purpose: str) -> None:
        if not self._fit.has_data:
            raise data_removed(purpose)
