"""The recipe for a weight matrix K, which a fit keeps so that its tests can build K again."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from mddfast._common.numerics import thread_limit
from mddfast._common.progress import Progress
from mddfast._data.conditioning import Conditioning
from mddfast._data.sample import sample_of
from mddfast._operators.exact import Exact
from mddfast._operators.methods import METHODS
from mddfast._operators.near import Near
from mddfast._operators.projection import CENTRING, Projection
from mddfast._operators.protocol import A, Engine, ExecutionOptions
from mddfast._operators.weighting import Weighting


@dataclass(frozen=True)
class Computation:
    """X, the engine and the projection that define K, and the options for running it.

    `near` marks the pairs that a jackknife leaves out, unless those are only the diagonal.
    `approximation_error` is a fit's estimated gap from the exact one, in standard errors.
    """

    given: Conditioning
    engine: Engine
    threads: int
    progress: bool | None
    projection: Projection = CENTRING
    near: Near | None = None
    approximation_error: float | None = 0.0

    def describe(self) -> str:
        return self.engine._describe(self.given.x.shape[1])

    def resumed(self) -> Computation:
        """This computation, on the exact engine if its own, such as a Dask cluster, has closed."""
        return self if self.engine._is_open() else replace(self, engine=Exact())

    @contextmanager
    def weighting(
        self, method: str, label: str, *, jackknifed: bool = False
    ) -> Iterator[tuple[Weighting, Progress]]:
        """Builds the K of `method` and a progress bar, and frees both when the block ends."""
        # A lazy sample draws a bar for each of its passes.
        show = False if sample_of(self.given.x).is_lazy else self.progress
        with Progress(label, show) as progress, thread_limit(self.threads):
            execution = ExecutionOptions(self.threads, progress)
            weighting = Weighting(
                METHODS[method], self.given, self.engine, execution, self.projection, self.near
            )
            try:
                yield weighting.jackknifed() if jackknifed else weighting, progress
            finally:
                weighting.close()

    def estimate(
        self, method: str, jackknifed: bool, estimator: Callable[[Weighting, Progress], A]
    ) -> tuple[A, Computation]:
        """Runs the estimator, and returns with it the computation that later tests must use."""

        def fit(engine: Engine) -> A:
            attempt, label = self, "Fitting"
            if engine is not self.engine:  # an engine that makes several attempts names each one
                attempt = replace(self, engine=engine)
                label += f", {attempt.describe()}"
            with attempt.weighting(method, label, jackknifed=jackknifed) as opened:
                return estimator(*opened)

        with thread_limit(self.threads):
            found, engine, error = self.engine._estimate(self.given.x, METHODS[method].weight, fit)
        if engine is self.engine and error == self.approximation_error:
            return found, self
        return found, replace(self, engine=engine, approximation_error=error)
