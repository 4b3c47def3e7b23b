"""Task graphs of maps and tree reductions, run on whichever Dask scheduler is active."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias, TypeVar

from mddfast._common.progress import Progress
from mddfast._dask.workers import POLL_SECONDS, TIMEOUTS, Workers

T = TypeVar("T")
Key: TypeAlias = tuple[str, int]

_FAN_IN = 8


def _identity(value: T) -> T:
    return value


def _combined(combine: Callable[[list[T]], T], *parts: T) -> T:
    return combine(list(parts))


def _ignore(_: object) -> None:
    return None


class Graph:
    """New tasks on top of those of the Dask collections in `sources`."""

    def __init__(self, sources: Sequence[Any]) -> None:
        self._sources, self._token = sources, uuid.uuid4().hex
        self._tasks: dict[Key, tuple[Any, ...]] = {}
        self._milestones: list[Key] = []
        self.name = self._name("pass")

    def _name(self, kind: str) -> str:
        return f"mddfast_{kind}-{self._token}"

    def add(self, kind: str, function: Callable[..., Any], *inputs: Any) -> Key:
        """A task that takes the values of the keys `inputs`."""
        key = self._name(kind), len(self._tasks)
        self._tasks[key] = (function, *inputs)
        return key

    def constant(self, value: object) -> Key:
        """A value that many tasks share, so that it travels to each worker once."""
        return self.add("constant", partial(_identity, value))

    def reduce(self, keys: list[Key], combine: Callable[[list[Any]], Any]) -> Key:
        """Combines neighbours in a fixed tree, so the result does not depend on the schedule."""
        while len(keys) > 1:
            groups = [keys[first : first + _FAN_IN] for first in range(0, len(keys), _FAN_IN)]
            keys = [self.add("combine", partial(_combined, combine), *group) for group in groups]
            self._milestones = self._milestones or keys
        return keys[0]

    def delayed(self, keys: Sequence[Key]) -> list[Any]:
        from dask.delayed import Delayed
        from dask.highlevelgraph import HighLevelGraph

        graph = HighLevelGraph.from_collections(self.name, self._tasks, self._sources)
        return [Delayed(key, graph, layer=self.name) for key in keys]

    def compute(self, key: Key, progress: Progress) -> Any:
        client = _active_client()
        if client is None:
            return _compute_locally(self.delayed([key])[0], progress)
        # A milestone's value may be large, so the client holds an empty task that follows it.
        marks = [self.add("progress", _ignore, milestone) for milestone in self._milestones]
        return _compute_on_cluster(client, self.delayed([key, *marks]), progress)


def _active_client() -> Any:
    """The distributed client that Dask would compute on, unless this is one of its own tasks."""
    from dask.base import get_scheduler

    client = getattr(get_scheduler(), "__self__", None)
    if not hasattr(client, "wait_for_workers"):
        return None
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return client
    return None


def _compute_locally(result: Any, progress: Progress) -> Any:
    from dask.callbacks import Callback

    def report(key: Any, value: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
        done = len(state["finished"])
        progress.report(done / (done + len(state["ready"]) + len(state["waiting"]) + 1))

    after_each_task = None, None, None, report, None
    return result.compute(callbacks=[*Callback.active, after_each_task])


def _compute_on_cluster(client: Any, wanted: list[Any], progress: Progress) -> Any:
    workers = Workers(client)
    workers.wait()
    futures = client.compute(wanted)
    try:
        while not futures[0].done():
            try:
                futures[0].exception(timeout=POLL_SECONDS)
            except TIMEOUTS:
                progress.report(sum(future.done() for future in futures) / len(futures))
                if not workers.threads():
                    workers.wait()
        if futures[0].status == "error":
            workers.poll()  # names a worker that joined without mddfast
        return futures[0].result()
    finally:
        if client.status == "running":
            client.cancel(futures)
