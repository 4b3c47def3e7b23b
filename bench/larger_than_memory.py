"""Fits Parquet files on two local workers, beside the same fit in memory. Linux only.

    python bench/larger_than_memory.py                # 100 million rows, and 6 GB of disk
    python bench/larger_than_memory.py --iv           # a clustered, weighted IV, beside that fit
    python bench/larger_than_memory.py --scheduler    # the cost of a partition, apart from its rows

The files go in a temporary folder, which is deleted at the end. `--folder` keeps them for reuse.
"""

import argparse
import os
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client

import mddfast as mf

from harness import peak_megabytes, seconds

ROWS_IN_A_FILE = 1_000_000
REGRESSORS = ["a", "b", "c"]
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
CLUSTER = {"n_workers": 2, "threads_per_worker": 1, **LOOPBACK}


def table(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.standard_normal((ROWS_IN_A_FILE, 3)), columns=REGRESSORS)
    noise = rng.standard_normal(ROWS_IN_A_FILE) * (0.5 + frame["a"].abs())
    firms = 10 * ROWS_IN_A_FILE
    return frame.assign(
        y=1 + frame.sum(axis=1) + noise,
        firm=rng.integers(firms, size=len(frame)),
        d=frame["b"] + frame["c"] + noise / 2 + rng.standard_normal(len(frame)),
        w=rng.uniform(0.5, 2, len(frame)),
        state=rng.integers(10_000, size=len(frame)),
    )


def write(folder: Path, files: int) -> None:
    folder.mkdir(exist_ok=True)
    for number in range(files):
        if not (path := folder / f"part.{number}.parquet").exists():
            table(number).to_parquet(path, use_dictionary=False)


def regression(data: Any, **options: Any) -> Any:
    return mf.LinearModel(data["y"], data[REGRESSORS]).fit(engine="landmarks", **options)


FITS: dict[str, Callable[[Any], Any]] = {
    "robust": regression,
    "HAC": partial(regression, cov_type="HAC"),
    "cluster": lambda data: regression(data, cov_type="cluster", groups=data["firm"]),
    "VAR": lambda data: mf.VAR(data[REGRESSORS], 3, standardize="whiten").fit(engine="landmarks"),
}


def instrumented(folder: Path, files: int, rounds: int) -> None:
    """Both fits have the same weights and 10,000 clusters, and take turns."""
    with Client(**CLUSTER) as client:
        paths = [str(folder / f"part.{k}.parquet") for k in range(files)]

        def timed(data: Any, iv: bool) -> float:
            started, y, weights = time.perf_counter(), data["y"], data["w"]
            if iv:
                model = mf.IV(y, data["a"], data["d"], data[["b", "c"]], weights=weights)
            else:
                model = mf.LinearModel(y, data[REGRESSORS], weights=weights)
            model.fit(engine="landmarks", cov_type="cluster", groups=data["state"])
            return time.perf_counter() - started

        data = dd.read_parquet(paths)
        data.drop(columns="firm").partitions[:8].map_partitions(len).compute()
        reading = max(client.run(peak_megabytes).values())
        timed(dd.read_parquet(paths[:2]), True)  # the workers import their modules on first use
        times = np.array([[timed(data, False), timed(data, True)] for _ in range(rounds)])
        workers = client.run(peak_megabytes)
    linear, iv = np.median(times, axis=0)
    print(f"linear {linear:.1f} s, IV {iv:.1f} s, ratio {np.median(times[:, 1] / times[:, 0]):.2f}")
    print(f"peak MB: client {peak_megabytes():.0f}, workers {max(workers.values()):.0f}")
    print(f"workers' peak MB when Dask only reads these columns: {reading:.0f}")


def compare(folder: Path, files: int, name: str) -> None:
    fit, frame = FITS[name], table(0)
    in_memory = np.median([seconds(lambda: fit(frame)) for _ in range(5)]) / len(frame)
    with Client(**CLUSTER) as client:
        paths = [str(folder / f"part.{k}.parquet") for k in range(files)]
        fit(dd.read_parquet(paths[:2]))  # the workers import their modules on first use
        data = dd.read_parquet(paths)
        started = time.perf_counter()
        results = fit(data)
        elapsed = time.perf_counter() - started
        workers = client.run(peak_megabytes)
    print(results.summary())
    print(f"{name}: {elapsed:.1f} s, or {elapsed / results.nobs * 1e9:.0f} ns a row")
    cores = CLUSTER["n_workers"] * CLUSTER["threads_per_worker"]
    print(f"one core: {elapsed * cores / results.nobs * 1e9:.0f} ns a row, the r of docs/dask.md")
    print(f"in memory, at a million rows: {in_memory * 1e9:.0f} ns a row")
    print(f"ratio: {elapsed / results.nobs / in_memory:.2f}")
    print(f"peak MB: client {peak_megabytes():.0f}, workers {max(workers.values()):.0f}")


def scheduler_cost(partitions: int) -> None:
    """The partitions have 100 rows, so nearly all the time is Dask's and the client's."""
    with Client(**CLUSTER):
        x = da.random.default_rng(0).normal(size=(100 * partitions, 4), chunks=(100, 4))
        data = dd.from_dask_array(x, columns=["y", *REGRESSORS])
        regression(data.partitions[:16])  # the workers import their modules on first use
        started, cpu = time.perf_counter(), time.process_time()
        regression(data)
        elapsed, cpu = time.perf_counter() - started, time.process_time() - cpu
    print(f"{partitions:,} partitions: {elapsed:.1f} s")
    print(f"client and scheduler: {cpu / partitions * 1e3:.1f} ms of CPU a partition")
    print(f"peak MB: client and scheduler {peak_megabytes():.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=100, help="of a million rows each")
    parser.add_argument("--fit", choices=FITS, default="robust")
    parser.add_argument("--iv", type=int, nargs="?", const=3, metavar="ROUNDS")
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--scheduler", type=int, nargs="?", const=2000, metavar="PARTITIONS")
    arguments = parser.parse_args()
    # Arrow's own pool keeps about 80 MB more of the memory that a worker has freed.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if arguments.scheduler:
        scheduler_cost(arguments.scheduler)
    else:
        with tempfile.TemporaryDirectory() as temporary:
            write(folder := arguments.folder or Path(temporary), arguments.files)
            if arguments.iv:
                instrumented(folder, arguments.files, arguments.iv)
            else:
                compare(folder, arguments.files, arguments.fit)
