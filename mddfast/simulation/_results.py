"""The results of a study, and their comparison with the published figures."""

from __future__ import annotations

import math
from typing import Any

from mddfast._report.summary import Summary
from mddfast._report.table import Cell, Dataset, Number, Table, fixed
from mddfast.simulation import _paper
from mddfast.simulation._statistics import UNKNOWN, Case, CaseSummary, Statistics

_STANDARD_ERRORS_ALLOWED = 3
_HEADINGS = ("Bias", "ASD", "ESD")
_NOTES = (
    "ASD is the mean standard error, ESD the standard deviation of the estimates, and Coverage "
    "the share of 95% intervals that hold the true value.",
    "A fit fails if it is refused, does not converge or ends on a bound. Failed fits are counted "
    "and left out of the other figures.",
)
_NOTE_ON_THE_PAPER = (
    f"The paper's figures are from {_paper.CREDIT}. A star marks one that is more than "
    f"{_STANDARD_ERRORS_ALLOWED} Monte Carlo standard errors from this study's."
)


class StudyResults:
    """The figures of a simulation study, as `study` returns them.

    A fit has failed if it raised a ValueError, did not converge or ended on a bound. Failed fits
    are counted and left out of the other figures, which are NaN if fewer than two fits remain.

    Examples:
        >>> from mddfast import simulation
        >>> results = simulation.study(1, n=50, reps=10, workers=1)
        >>> [record["method"] for record in results.records()]
        ['mdd', 'dl']
        >>> "published_bias" in results.summary().as_csv()
        True
    """

    def __init__(self, summaries: dict[Case, CaseSummary], reps: int, seed: int) -> None:
        self._summaries, self._reps, self._seed = summaries, reps, seed

    def __repr__(self) -> str:
        return self.summary().as_text()

    def records(self) -> list[dict[str, Any]]:
        """Returns one plain dict for each design, sample size, method and parameter.

        The keys are `dgp`, `n`, `method`, `parameter`, `true_value`, `bias`, `asd` (the mean
        standard error), `esd` (the standard deviation of the estimates), `coverage` (of 95%
        intervals), `failed` and `reps` (which includes the failed fits).
        """
        return [
            {
                **case._asdict(),
                "true_value": found.truth,
                **found.statistics._asdict(),
                "coverage": found.coverage,
                "failed": found.failed,
                "reps": self._reps,
            }
            for case, found in self._summaries.items()
        ]

    def summary(self) -> Summary:
        """Sets the figures beside the paper's Tables 1 and 2, where those have the same case.

        Returns:
            The table. Its CSV and data frame hold the records, the published figures
            (`published_bias` and so on), and each gap in Monte Carlo standard errors
            (`gap_bias` and so on).
        """
        published = _paper.published()
        compare = any(case in published for case in self._summaries)
        records, rows = self.records(), []
        for record, (case, found) in zip(records, self._summaries.items(), strict=True):
            paper = published.get(case, UNKNOWN)
            gaps = self._gaps(found, paper)
            row: list[Cell] = [str(case.dgp), str(case.n), case.method.upper(), case.parameter]
            for ours, printed, gap in zip(found.statistics, paper, gaps, strict=True):
                row.append(Number(fixed(ours, 3)))
                if compare:
                    far = abs(gap) > _STANDARD_ERRORS_ALLOWED
                    row.append(Number(fixed(printed, 3), stars=far) if case in published else "")
            rows.append([*row, Number(fixed(found.coverage, 3)), Number(str(found.failed))])
            for prefix, figures in (("published", paper), ("gap", gaps)):
                record |= {f"{prefix}_{name}": x for name, x in figures._asdict().items()}

        headings = [x for name in _HEADINGS for x in ([name, "paper"] if compare else [name])]
        table = Table(
            title="Simulation study",
            facts=[("Replications", f"{self._reps:,}"), ("Seed", str(self._seed))],
            header=["DGP", "n", "Method", "Parameter", *headings, "Coverage", "Failed"],
            rows=rows,
            label_columns=len(Case._fields),
            rules=frozenset(k for k in range(1, len(rows)) if rows[k][0] != rows[k - 1][0]),
            notes=[*_NOTES, *[_NOTE_ON_THE_PAPER] * compare],
        )
        values = [list(record.values()) for record in records]
        return Summary(table, Dataset(list(records[0]), values, len(Case._fields)))

    def _gaps(self, found: CaseSummary, paper: Statistics) -> Statistics:
        """This study's figures minus the paper's, in Monte Carlo standard errors.

        Their variance is the sum of both studies' and that of rounding to the printed digits.
        """
        inverse_reps = 1 / max(1, self._reps - found.failed) + 1 / _paper.REPS
        return Statistics._make(
            (ours - printed) / math.sqrt(sd**2 * inverse_reps + _paper.LAST_DIGIT**2 / 12)
            for ours, printed, sd in zip(found.statistics, paper, found.monte_carlo_sd, strict=True)
        )
