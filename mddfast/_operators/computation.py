"""What a fit, a test or a measure needs to open a weighting, now or later."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from mddfast._data.conditioning import Conditioning
from mddfast._operators.exact import Exact
from mddfast._operators.protocol import Engine, Run
from mddfast._operators.weighting import WEIGHTINGS, Weighting
from mddfast._progress import Progress


@dataclass(frozen=True)
class Computation:
    given: Conditioning
    engine: Engine
    threads: int
    progress: bool | None

    def describe(self) -> str:
        return self.engine._describe(len(self.given.names))

    def resumed(self) -> Computation:
        """For work after the fit, which goes on locally if the engine is gone."""
        return self if self.engine._is_open() else replace(self, engine=Exact())

    @contextmanager
    def weighting(self, method: str, label: str) -> Iterator[tuple[Weighting, Progress]]:
        with Progress(label, self.progress) as progress:
            run = Run(self.threads, progress)
            with WEIGHTINGS[method](self.given.x, self.given.spreads, self.engine, run) as opened:
                yield opened, progress
