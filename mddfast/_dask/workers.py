"""The workers of a dask.distributed cluster, which may come and go at any time."""

from __future__ import annotations

import asyncio
import time
import uuid
from typing import Any

from mddfast._common.errors import SlowWarning, warn

# Dask raises asyncio's class, which is the builtin one only from Python 3.11.
TIMEOUTS = (TimeoutError, asyncio.TimeoutError)
POLL_SECONDS = 0.25
_SECONDS_TO_WAIT_FOR_A_WORKER = 30


def task_key() -> str:
    return f"mddfast-{uuid.uuid4().hex}"


class Workers:
    """Tracks a client's workers, and checks the version of mddfast on each one that joins."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._threads: dict[str, int] = {}
        self._polled = -float("inf")

    def threads(self) -> int:
        """The cluster's threads, as of at most `POLL_SECONDS` ago."""
        if time.monotonic() - self._polled > POLL_SECONDS:
            self.poll()
        return sum(self._threads.values())

    def poll(self) -> int:
        """The cluster's threads now."""
        threads = dict(self._client.nthreads())
        if joined := threads.keys() - self._threads.keys():
            self._require_package(joined)
        self._threads, self._polled = threads, time.monotonic()
        return sum(threads.values())

    def wait(self) -> int:
        """The cluster's threads, once it has any."""
        if threads := self.poll():
            return threads
        # An adaptive cluster starts a worker only while a task is waiting for one.
        demand = self._client.submit(int, key=f"wake-{uuid.uuid4().hex}")
        deadline = time.monotonic() + _SECONDS_TO_WAIT_FOR_A_WORKER
        try:
            while not (threads := self.poll()):
                if time.monotonic() > deadline:
                    self._require_pending_workers()
                    deadline = time.monotonic() + 20 * _SECONDS_TO_WAIT_FOR_A_WORKER
                time.sleep(POLL_SECONDS / 5)
        finally:
            demand.release()
        return threads

    def _require_pending_workers(self) -> None:
        """A batch queue may take hours, so the wait goes on while workers are on order."""
        if not getattr(self._client.cluster, "requested", None):
            raise ValueError(
                "The Dask cluster has no workers. Start some first. If they are slow to start, "
                "call client.wait_for_workers(1) before the fit."
            )
        warn("The Dask cluster has asked for workers, and the fit waits for one.", SlowWarning)

    def _require_package(self, workers: set[str]) -> None:
        def version() -> str | None:  # local, so that it is pickled by value and needs no mddfast
            try:
                return str(__import__("mddfast").__version__)
            except ImportError:
                return None

        ours = version()
        found = self._client.run(version, workers=list(workers), on_error="ignore")
        for worker, theirs in found.items():
            if theirs != ours:
                raise ValueError(
                    f"The Dask worker {worker} "
                    f"{f'has mddfast {theirs}' if theirs else 'cannot import mddfast'}. "
                    f"Install mddfast {ours} on every worker."
                )
