"""What a test returns."""

from __future__ import annotations

from dataclasses import dataclass

from mddfast._report.table import visible


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """The result of a test. It prints as a short report.

    Attributes:
        name: Which test.
        null: The null hypothesis, in words.
        statistic: The test statistic.
        pvalue: Its p-value.
        df: The degrees of freedom of a χ² test, those of the numerator of an F test, or None.
        draws: The number of draws of a bootstrap test, or None.
        df_denom: The degrees of freedom of the denominator of an F test, which need not be whole,
            or None.
    """

    name: str
    null: str
    statistic: float
    pvalue: float
    df: int | None = None
    draws: int | None = None
    df_denom: float | None = None

    def __repr__(self) -> str:
        against = f"chi2({self.df})" if self.draws is None else f"{self.draws:,} bootstrap draws"
        if self.df_denom is not None:
            against = f"F({self.df}, {round(self.df_denom, 1):g})"
        return (
            f"{self.name}\nH0: {visible(self.null)}\n"
            f"statistic = {self.statistic:.5g}, p-value = {self.pvalue:.4g} ({against})"
        )
