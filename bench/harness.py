"""Data for the benchmarks, and time and memory in a process of its own."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def repeated(work: Callable[[], object], times: int) -> Callable[[], None]:
    def run() -> None:
        for _ in range(times):
            work()

    return run


def normal(*shape: int) -> Any:
    return np.random.default_rng(shape).standard_normal(shape)


def regression(n: int, q: int, levels: int = 0) -> tuple[Any, Any]:
    """y and x. With `levels`, each column of x takes that many values."""
    x = normal(n, q)
    if levels:
        x = np.random.default_rng(0).integers(levels, size=(n, q)).astype(float)
    return 1 + x.sum(axis=1) + normal(n) * (0.5 + np.abs(x[:, 0])), x


def peak_megabytes() -> float:
    """Of this process. Linux only: elsewhere a child inherits its parent's peak."""
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def alone(setup: str, work: str) -> dict[str, float]:
    """The median time of `work`, the process's peak memory, and its rise since the imports."""
    script = f"""
import json, numpy as np, mddfast as mf
from harness import *
imports = peak_megabytes()
{setup}
times = [seconds(lambda: {work})]
peak = peak_megabytes()
# Slow work gets more time for its first three rounds, as the first one touches fresh memory.
while len(times) < 20 and sum(times) < (3 if len(times) > 2 else 15):
    times.append(seconds(lambda: {work}))
print(json.dumps(dict(seconds=float(np.median(times)), peak_mb=peak, added_mb=peak - imports)))
"""
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=Path(__file__).parent,
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(done.stdout)
