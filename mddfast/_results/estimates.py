"""Named estimates with a covariance: their intervals, tests and table."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from mddfast._common.types import Array, Labelled
from mddfast._data.labels import labelled
from mddfast._estimation.covariance import Covariance
from mddfast._estimation.scores import Scores
from mddfast._inference.delta_method import propagate_covariance, value_and_jacobian
from mddfast._inference.distributions import critical_value, two_sided_pvalues
from mddfast._inference.outcome import HypothesisTest
from mddfast._inference.restrictions import expressions, restriction_system
from mddfast._inference.wald import wald
from mddfast._report.coefficients import coefficient_summary
from mddfast._report.fit_column import Setup
from mddfast._report.summary import Summary


@dataclass(frozen=True)
class Parameters:
    """Named estimates and their covariance. `is_labelled` asks for pandas output."""

    names: list[str]
    values: Array
    covariance: Covariance
    is_labelled: bool


class Estimates(ABC):
    """Estimates, with their covariance, intervals and Wald tests.

    Values are pandas objects if the input was, and read-only arrays otherwise. Intervals and
    p-values use the normal distribution, or the t distribution with CR3 and EWC errors.
    """

    __slots__ = ()

    @abstractmethod
    def _parameters(self) -> Parameters: ...

    @abstractmethod
    def _title(self) -> str: ...

    @abstractmethod
    def _facts(self) -> list[tuple[str, str]]: ...

    @abstractmethod
    def _notes(self) -> list[str]: ...

    @abstractmethod
    def _setup(self) -> Setup: ...

    @property
    @abstractmethod
    def nobs(self) -> int:
        """The number of rows used."""

    @abstractmethod
    def _scores(self) -> Scores | None: ...

    def _root(self) -> Array | None:
        """A root of the estimates' correlations, where those have too few digits themselves."""
        return None

    def _require_standard_errors(self, purpose: str) -> None:
        if np.isnan(self._parameters().covariance.bse).any():
            reasons = " ".join(self._notes())
            raise ValueError(f"{purpose} needs standard errors, and this fit has none. {reasons}")

    def _by_parameter(self, values: Array, columns: list[str] | None = None) -> Labelled:
        parameters = self._parameters()
        return labelled(values, parameters.names if parameters.is_labelled else None, columns)

    @property
    def params(self) -> Labelled:
        """The estimates, equation by equation."""
        return self._by_parameter(self._parameters().values)

    @property
    def bse(self) -> Labelled:
        """The standard errors."""
        return self._by_parameter(self._parameters().covariance.bse)

    @property
    def tvalues(self) -> Labelled:
        """The estimates divided by their standard errors."""
        parameters = self._parameters()
        with np.errstate(divide="ignore", invalid="ignore"):  # a perfect fit has no error
            return self._by_parameter(parameters.values / parameters.covariance.bse)

    @property
    def pvalues(self) -> Labelled:
        """The two-sided p-value for each parameter being zero."""
        df = self._parameters().covariance.df
        return self._by_parameter(two_sided_pvalues(np.asarray(self.tvalues), df))

    @property
    def param_names(self) -> list[str]:
        """The names of `params`."""
        return list(self._parameters().names)

    def cov_params(self) -> Labelled:
        """Returns the covariance matrix V of the estimates, of the fit's `cov_type`.

        The robust one is n⁻² Σ ψ_t·ψ_tᵀ, where ψ_t is the influence of row t (Song, Jiang and Zhu,
        Theorems 2 and 3).

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> x, e = np.random.default_rng(0).normal(size=(2, 500))
            >>> results = mf.LinearModel(x + e, x).fit()
            >>> np.allclose(np.diag(results.cov_params()), results.bse**2)
            True
        """
        return self._by_parameter(self._parameters().covariance.matrix(), self.param_names)

    def conf_int(self, alpha: float = 0.05) -> Labelled:
        """Returns the confidence intervals θ̂ ± c·bse, as a lower and an upper column.

        c is the 1 − alpha/2 quantile of the normal distribution, or of the t with CR3 or EWC
        errors.

        Args:
            alpha: One minus the confidence level.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> x, e = np.random.default_rng(0).normal(size=(2, 500))
            >>> lower, upper = mf.LinearModel(x + e, x).fit().conf_int()[1]
            >>> bool(lower < 1 < upper)
            True
        """
        parameters = self._parameters()
        reach = critical_value(alpha, parameters.covariance.df) * parameters.covariance.bse
        ends = np.column_stack([parameters.values - reach, parameters.values + reach])
        return self._by_parameter(ends, ["lower", "upper"])

    def summary(self, alpha: float = 0.05) -> Summary:
        """Returns the table of estimates, to print or export.

        Args:
            alpha: One minus the confidence level of the intervals.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> x, e = np.random.default_rng(0).normal(size=(2, 500))
            >>> mf.LinearModel(x + e, x).fit().summary().as_text().splitlines()[0]
            'Linear model, fitted by MDD'
        """
        parameters = self._parameters()
        return coefficient_summary(
            title=self._title(),
            facts=self._facts(),
            names=parameters.names,
            params=parameters.values,
            bse=parameters.covariance.bse,
            tvalues=np.asarray(self.tvalues),
            pvalues=np.asarray(self.pvalues),
            intervals=np.asarray(self.conf_int(alpha)),
            alpha=alpha,
            notes=self._notes(),
            statistic="z" if parameters.covariance.df is None else "t",
        )

    def wald_test(self, restrictions: Any) -> HypothesisTest:
        """Tests linear restrictions R·θ = r by W = (Rθ̂ − r)ᵀ(R·V·Rᵀ)⁻¹(Rθ̂ − r).

        One restriction gives the square of a t statistic. For m of them the statistic is
        Hotelling's (η − m + 1)·W/(η·m), compared with F(m, η − m + 1), after W is shrunk for the
        bias of V. The degrees of freedom η measure how noisy V is. With over 100 rows or clusters
        for each parameter, W itself is compared with χ²(m), except under CR3 and EWC.

        Args:
            restrictions: Text such as `"a = 0, b = 2*c"`, a list of such texts, a matrix R
                (with r = 0), or a tuple (R, r). A term may be typed as in the formula, and one
                such as `C(g)` or `lags(a, 1, 4)` is restricted in each of its parameters.

        Raises:
            ValueError: If a name is unknown or the restrictions depend on each other.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> x, e = np.random.default_rng(0).normal(size=(2, 500))
            >>> mf.LinearModel(x + e, x).fit().wald_test("x1 = 1").pvalue > 0.05
            True
        """
        matrix, values = restriction_system(restrictions, self.param_names)
        return self._wald("Wald test", "The restrictions hold.", matrix, values)

    def _wald(self, title: str, null: str, matrix: Array, values: Array) -> HypothesisTest:
        self._require_standard_errors(title)
        parameters = self._parameters()
        scores = self._scores() if len(matrix) > 1 else None
        estimates = parameters.values, parameters.covariance
        return wald(title, null, *estimates, matrix, values, scores, self._root)

    def delta_method(self, function: Any) -> DerivedEstimates:
        """Estimates a linear or smooth function g of the parameters, with covariance G·V·Gᵀ.

        G is the Jacobian of g at the estimate. For a nonlinear g the intervals hold if g is
        nearly linear over a few standard errors, so not for a ratio whose denominator may be zero.

        Args:
            function: Arithmetic in the parameters' names, such as `"x / (1 - lag(y))"`, a list of
                such texts, or a dict of them by name. Or a Python function that takes `params`
                and returns a number, a vector or a dict.

        Examples:
            >>> import numpy as np
            >>> import mddfast as mf
            >>> x, e = np.random.default_rng(0).normal(size=(2, 5000))
            >>> results = mf.LinearModel(4 + 2 * x + e, x).fit()
            >>> results.delta_method("-const / x1").params.round(1).tolist()
            [-2.0]
        """
        self._require_standard_errors("The delta method")
        parameters = self._parameters()
        if callable(function):
            names, values, jacobian = value_and_jacobian(
                lambda theta: function(self._by_parameter(theta)),
                parameters.values,
                parameters.covariance.bse,
            )
        else:
            names, values, jacobian = expressions(function, parameters.names, parameters.values)
        return self._derive(names, values, jacobian, "Functions of the parameters")

    def _derive(
        self, names: list[str], values: Array, jacobian: Array, title: str, *notes: str
    ) -> DerivedEstimates:
        parameters = self._parameters()
        covariance = propagate_covariance(parameters.covariance, jacobian, self._root())
        derived = Parameters(names, values, covariance, parameters.is_labelled)
        return DerivedEstimates(derived, self, jacobian, title, notes)


class DerivedEstimates(Estimates):
    """Functions of a fit's parameters, such as `delta_method` gives. It has all of `Estimates`."""

    __slots__ = (
        "_derived",
        "_derived_scores",
        "_fit_facts",
        "_fit_setup",
        "_heading",
        "_nobs",
        "_own_notes",
    )

    def __init__(
        self,
        derived: Parameters,
        source: Estimates,
        jacobian: Array,
        title: str,
        notes: tuple[str, ...],
    ) -> None:
        scores = source._scores() if len(jacobian) > 1 else None
        self._derived_scores = None if scores is None else scores.of_functions(jacobian)
        self._derived, self._nobs, self._fit_setup = derived, source.nobs, source._setup()
        self._heading, self._fit_facts = f"{title}: {source._title()}", source._facts()
        self._own_notes = notes

    def __repr__(self) -> str:
        return self.summary().as_text()

    @property
    def nobs(self) -> int:
        """The number of rows that the fit used."""
        return self._nobs

    def _parameters(self) -> Parameters:
        return self._derived

    def _scores(self) -> Scores | None:
        return self._derived_scores

    def _title(self) -> str:
        return self._heading

    def _facts(self) -> list[tuple[str, str]]:
        return self._fit_facts

    def _notes(self) -> list[str]:
        return [*self._own_notes, "Standard errors are by the delta method."]

    def _setup(self) -> Setup:
        return self._fit_setup
