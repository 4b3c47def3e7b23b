"""Times the exact product here and in another installation, such as an earlier release.

    python bench/compare_builds.py OTHER_PYTHON [ROWS [THREADS]]

The two take turns, each in a process of its own, and the median time of each counts.
"""

import subprocess
import sys
import time
from pathlib import Path
from statistics import geometric_mean, median

SHAPES = [
    *[(2, 1), (2, 2), (3, 3), (4, 1), (4, 4), (4, 5), (5, 5), (6, 1), (6, 6), (6, 14)],
    *[(9, 1), (9, 9), (13, 2), (20, 20), (4, 32)],
]
ROUNDS = 11

_WORKER = """
import sys
from statistics import median
from mddfast.backend import DistanceOperator
from harness import normal, seconds
for line in sys.stdin:
    n, q, m, threads = map(int, line.split())
    operator, v = DistanceOperator(normal(n, q), threads=threads), normal(n, m, 1)[:, :, 0]
    print(median(seconds(lambda: operator @ v) for _ in range(1 + 20_000 // (n + 1))), flush=True)
"""


def start(python: str) -> subprocess.Popen[str]:
    pipe = subprocess.PIPE
    command = [python, "-c", _WORKER]
    return subprocess.Popen(command, cwd=Path(__file__).parent, stdin=pipe, stdout=pipe, text=True)


def timed(worker: subprocess.Popen[str], *job: object) -> float:
    assert worker.stdin is not None
    assert worker.stdout is not None
    time.sleep(0.02)  # until the other build's threads stop spinning
    print(*job, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def main(other_python: str, rows: str = "20000", threads: str = "2") -> None:
    gains = {}
    with start(sys.executable) as this, start(other_python) as other:
        for q, m in SHAPES:
            times = [[timed(w, rows, q, m, threads) for w in (this, other)] for _ in range(ROUNDS)]
            ours, theirs = map(median, zip(*times, strict=True))
            gains[q, m] = theirs / ours
            print(f"q = {q:2}, m = {m:2}: {ours * 1e3:7.2f} ms, {gains[q, m]:.2f}× as fast")
    narrow = [gain for (q, m), gain in gains.items() if q <= 6 and m < 24]
    print(f"Geometric mean for q ≤ 6 and m < 24: {geometric_mean(narrow):.2f}×")


if __name__ == "__main__":
    main(*sys.argv[1:])
