"""Races: ours and its peers take turns, so that a noisy machine slows all of them alike."""

import time
from collections.abc import Callable, Mapping
from statistics import median
from typing import Any

import pytest
import threadpoolctl

import mddfast as mf

from harness import seconds

# Long enough for the last runner's BLAS or OpenMP threads to stop spinning.
REST_SECONDS = 0.15
_LINES: list[str] = []


@pytest.fixture
def record(benchmark: Any) -> Callable[..., None]:
    """Puts figures in the JSON and in the closing table."""

    def keep(measure: str, **figures: float) -> None:
        benchmark.extra_info[measure] = figures
        _LINES.append(f"{measure}: " + ", ".join(f"{k} {v:.4g}" for k, v in figures.items()))

    return keep


@pytest.fixture
def race(benchmark: Any, record: Callable[..., None]) -> Callable[..., dict[str, float]]:
    """Returns each runner's median time. `scale` extrapolates peers that do a part."""

    def run(
        measure: str,
        ours: Callable[[], object],
        peers: Mapping[str, Callable[[], object]],
        rounds: int = 5,
        scale: Mapping[str, float] | None = None,
    ) -> dict[str, float]:
        times: dict[str, list[float]] = {name: [] for name in peers}

        def run_peers() -> None:
            for name, peer in peers.items():
                time.sleep(REST_SECONDS)
                times[name].append(seconds(peer) * (scale or {}).get(name, 1.0))
            time.sleep(REST_SECONDS)

        benchmark.pedantic(ours, setup=run_peers, rounds=rounds)
        theirs = {name: median(values) for name, values in times.items()}
        own = median(benchmark.stats.stats.data)
        record(
            measure, seconds=own, **{f"{name} / ours": one / own for name, one in theirs.items()}
        )
        return {"ours": own, **theirs}

    return run


def pytest_benchmark_update_machine_info(machine_info: dict[str, Any]) -> None:
    machine_info["mddfast"] = mf.backend.info()
    machine_info["thread_pools"] = threadpoolctl.threadpool_info()


def pytest_terminal_summary(terminalreporter: Any) -> None:
    terminalreporter.section("figures")
    for line in _LINES:
        terminalreporter.line(line)
