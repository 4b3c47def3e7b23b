"""What a covariance assumes about the dependence between rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mddfast._common.types import Indices


@dataclass(frozen=True)
class CovarianceType:
    """A checked `cov_type` with its options.

    Attributes:
        name: "robust", "HC3", "HAC", "EWC", "cluster" or "CR3".
        maxlags: The last lag of Bartlett's weights, for HAC.
        times: The ascending periods of the rows, or None if they have no gaps. In a panel the
            units follow each other on this axis, further than `maxlags` apart.
        groups: Each row's cluster, numbered from 0.
        second_groups: Each row's cluster in the second dimension, if there are two.
        order: In a panel, the rows in the order that `times` describes.
        cosines: The number ν of cosine transforms, for EWC.
        correction: A factor on the covariance, for the degrees of freedom of absorbed effects.
    """

    name: str
    maxlags: int = 0
    times: Indices | None = None
    groups: Indices | None = None
    second_groups: Indices | None = None
    order: Indices | None = None
    cosines: int = 0
    correction: float = 1.0

    @property
    def dimensions(self) -> list[Indices]:
        """Each row's cluster, for each of the zero, one or two ways of clustering."""
        return [groups for groups in (self.groups, self.second_groups) if groups is not None]

    @property
    def clusters(self) -> int:
        """The number of clusters, in the dimension that has fewer."""
        return min((int(groups.max()) + 1 for groups in self.dimensions), default=0)

    @property
    def is_serial(self) -> bool:
        return self.name in ("HAC", "EWC")

    @property
    def df(self) -> int | None:
        """The degrees of freedom of the t distribution, or None for the normal."""
        return self.clusters - 1 if self.name == "CR3" else self.cosines or None

    def periods(self, rows: int) -> Indices:
        return np.arange(rows) if self.times is None else self.times

    def describe(self) -> str:
        if self.name == "HAC":
            within = "" if self.order is None else " within units"
            return f"HAC (Bartlett, {self.maxlags} lags{within})"
        if self.name == "EWC":
            return f"EWC ({self.cosines:,} cosines)"
        counts = " and ".join(f"{int(groups.max()) + 1:,}" for groups in self.dimensions)
        return f"{self.name} ({counts} clusters)" if counts else self.name
