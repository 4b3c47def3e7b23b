"""The recipe for a weight matrix K, which a fit keeps so that its tests can build K again."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from mddfast._common.numerics import thread_limit
from mddfast._common.progress import Progress
from mddfast._data.conditioning import Conditioning
from mddfast._operators.exact import Exact
from mddfast._operators.projection import CENTRING, Projection
from mddfast._operators.protocol import E, Engine, ExecutionOptions
from mddfast._operators.weightings import WEIGHTINGS, Weighting


@dataclass(frozen=True)
class Computation:
    """X, the engine and the projection that define K, and the options for running it.

    `approximation_error` is a fit's estimated gap from the exact one, in standard errors.
    """

    given: Conditioning
    engine: Engine
    threads: int
    progress: bool | None
    projection: Projection = CENTRING
    approximation_error: float | None = 0.0

    def describe(self) -> str:
        return self.engine._describe(self.given.x.shape[1])

    def resumed(self) -> Computation:
        """This computation, on the exact engine if its own, such as a Dask cluster, has closed."""
        return self if self.engine._is_open() else replace(self, engine=Exact())

    @contextmanager
    def weighting(self, method: str, label: str) -> Iterator[tuple[Weighting, Progress]]:
        """Builds the K of `method` and a progress bar, and frees both when the block ends."""
        with Progress(label, self.progress) as progress, thread_limit(self.threads):
            execution = ExecutionOptions(self.threads, progress)
            x, spreads = self.given.x, self.given.spreads
            with WEIGHTINGS[method](x, spreads, self.engine, execution, self.projection) as opened:
                yield opened, progress

    def estimate(
        self, method: str, estimator: Callable[[Weighting, Progress], E]
    ) -> tuple[E, Computation]:
        """Runs the estimator, and returns with it the computation that later tests must use."""

        def fit(engine: Engine) -> E:
            # An engine that makes several attempts names each one.
            attempt = (
                "" if engine is self.engine else f", {engine._describe(self.given.x.shape[1])}"
            )
            with replace(self, engine=engine).weighting(method, "Fitting" + attempt) as opened:
                return estimator(*opened)

        with thread_limit(self.threads):
            estimate, engine, error = self.engine._estimate(self.given.x, fit)
        return estimate, replace(self, engine=engine, approximation_error=error)
