"""The exact product of in-memory data, spread over a dask.distributed cluster.

The rows are cut into blocks. A task takes two blocks, computes each distance between them once,
and returns its share of the product for both. The client adds the shares in a fixed order.
"""

from __future__ import annotations

import math
import time
from collections import deque
from itertools import combinations_with_replacement, islice
from typing import Any

import numpy as np

from mddfast._common.errors import import_extra
from mddfast._common.types import Array
from mddfast._dask.workers import POLL_SECONDS, TIMEOUTS, Workers, task_key
from mddfast._kernels.pairwise import ROW_MULTIPLE, Points
from mddfast._operators.exact import Exact
from mddfast._operators.pair_weights import PairWeight
from mddfast._operators.protocol import Engine, ExecutionOptions, Operator

_FEWEST_BLOCKS = 8  # 36 tasks, so that workers that join during a product find some
_MOST_BLOCKS = 140  # under 10,000 tasks a product
_LONGEST_BLOCK = 40_000  # a task of a few seconds, so Ctrl-C and a lost worker cost little
_TASKS_PER_THREAD = 8
_TASKS_AHEAD_PER_THREAD = 4
_FEWEST_TASKS_AHEAD = 32  # an adaptive cluster grows only for the tasks that it can see
_ATTEMPTS = 6


def multiply_blocks(weight: PairWeight, threads: int, *blocks: Array) -> Array:
    """The task. `blocks` is x and v of one block, or of two."""
    x, v = np.concatenate(blocks[::2]), np.concatenate(blocks[1::2])
    return Points(x, weight).multiply(v, threads, split=len(x) - len(blocks[-1]))


def _row_blocks(rows: int, threads: int) -> list[slice]:
    """Blocks whose pairs give each of the cluster's threads several tasks."""
    count = max(math.sqrt(2 * _TASKS_PER_THREAD * threads), rows / _LONGEST_BLOCK, _FEWEST_BLOCKS)
    length = ROW_MULTIPLE * math.ceil(rows / min(count, _MOST_BLOCKS) / ROW_MULTIPLE)
    return [slice(first, first + length) for first in range(0, rows, length)]


class ClusterPairs(Operator):
    """The operator D·V. X stays on the cluster between products."""

    def __init__(
        self, x: Array, weight: PairWeight, client: Any, execution: ExecutionOptions
    ) -> None:
        self._x, self._weight, self._client, self._execution = x, weight, client, execution
        self._workers = Workers(client)
        self._blocks: list[slice] = []
        self._sent_x: list[Any] = []
        self._fit_blocks_to_cluster()

    def _fit_blocks_to_cluster(self) -> None:
        """Cuts the rows again if the cluster has grown enough to repay sending X again."""
        blocks = _row_blocks(len(self._x), self._workers.wait())
        if len(blocks) >= 1.5 * len(self._blocks):
            self._blocks = blocks
            self.close()

    def _send(self, array: Array, sent: list[Any]) -> None:
        """Sends the blocks that the cluster lacks: all at first, later those that were lost."""
        held = self._client.who_has([part for part in sent if part and part.status == "finished"])
        lacking = [k for k, future in enumerate(sent) if not (future and held.get(future.key))]
        if lacking:
            parts = [np.ascontiguousarray(array[self._blocks[k]]) for k in lacking]
            for k, future in zip(lacking, self._client.scatter(parts, hash=False), strict=True):
                sent[k] = future

    def multiply(self, v: Array) -> Array:
        from distributed import CancelledError, KilledWorker

        self._fit_blocks_to_cluster()
        out = np.zeros(v.shape)
        todo = deque(combinations_with_replacement(range(len(self._blocks)), 2))
        sent_v: list[Any] = [None] * len(self._blocks)
        failures = 0
        try:
            while todo and v.size:
                left = len(todo)
                try:
                    self._send(self._x, self._sent_x)
                    self._send(v, sent_v)
                    self._add_shares(todo, sent_v, out)
                except (CancelledError, KilledWorker, OSError, *TIMEOUTS) as error:
                    # Scattered blocks die with their worker, and take their tasks along.
                    failures = failures + 1 if len(todo) == left else 1
                    if failures == _ATTEMPTS:
                        raise RuntimeError(
                            "The Dask cluster keeps losing workers or tasks. "
                            "Look in the workers' logs for the cause, such as lack of memory."
                        ) from error
                    time.sleep(0.1 * 2**failures)  # for the scheduler to learn of the loss
                    self._workers.wait()
        finally:
            self._release(sent_v)
        return out

    def _add_shares(self, todo: deque[tuple[int, int]], sent_v: list[Any], out: Array) -> None:
        """Works through `todo`, keeping only a few tasks a thread on the cluster at a time."""
        in_all = len(self._blocks) * (len(self._blocks) + 1) // 2
        running: deque[Any] = deque()
        try:
            while todo:
                ahead = max(_TASKS_AHEAD_PER_THREAD * self._workers.threads(), _FEWEST_TASKS_AHEAD)
                for pair in islice(todo, len(running), ahead):
                    running.append(self._submit(pair, sent_v))
                share = self._result_if_ready(running[0])
                if share is None:
                    continue
                running.popleft()
                for block in sorted(set(todo.popleft())):
                    target = out[self._blocks[block]]
                    target += share[: len(target)]
                    share = share[len(target) :]
                # A worker's first task waits for its imports, which would distort the rate.
                if in_all - len(todo) >= min(ahead, in_all // 4):
                    self._execution.progress.report(1.0 - len(todo) / in_all)
        finally:
            self._release(list(running))

    def _result_if_ready(self, task: Any) -> Array | None:
        """Waits only briefly, so that the caller can give tasks to workers that have joined."""
        try:
            if not task.done():
                task.exception(timeout=POLL_SECONDS)
        except TIMEOUTS:
            if not self._workers.threads():
                self._workers.wait()
            return None
        if task.status == "error":
            self._workers.poll()  # names a worker that joined without mddfast
        return np.asarray(task.result())

    def _submit(self, pair: tuple[int, int], sent_v: list[Any]) -> Any:
        blocks = [sent[k] for k in sorted(set(pair)) for sent in (self._sent_x, sent_v)]
        # Dask runs one task on each of a worker's threads, so a task itself takes one.
        threads = self._execution.threads or 1
        key = task_key()
        return self._client.submit(multiply_blocks, self._weight, threads, *blocks, key=key)

    def _release(self, futures: list[Any]) -> None:
        if self._client.status == "running":
            self._client.cancel([future for future in futures if future is not None])

    def close(self) -> None:
        self._release(self._sent_x)
        self._sent_x = [None] * len(self._blocks)


class Dask(Engine):
    """The exact engine on a cluster, for data that fit in the client's memory.

    It computes the same product D·V as `engine="exact"`, where D holds the distances between
    all pairs of rows. For Dask arrays and data frames, use `engine="landmarks"` instead.

    Each task runs on one thread, as Dask starts a task for each thread of a worker. `threads`
    in `fit` sets the threads of a task instead. Results compute their tests on the cluster too,
    or locally once they are pickled or the client is closed.

    Args:
        client: A `dask.distributed.Client`. Its workers need the same version of mddfast. The
            cluster may be adaptive, and workers may join or leave during a fit.

    Examples:
        >>> import numpy as np
        >>> import mddfast as mf
        >>> from dask.distributed import Client
        >>> x = np.random.default_rng(0).normal(size=(500, 3))
        >>> model = mf.LinearModel(x[:, 0], x[:, 1:])
        >>> local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
        >>> with Client(processes=False, **local) as client:
        ...     print(model.fit(engine=mf.Dask(client)).engine)
        exact (Dask)
    """

    def __init__(self, client: Any) -> None:
        distributed = import_extra("distributed", "dask", "The Dask engine")
        if not isinstance(client, distributed.Client) or client.asynchronous:
            raise ValueError(f"Dask needs a synchronous dask.distributed.Client, not {client!r}.")
        self._client = client

    def __reduce__(self) -> tuple[type[Engine], tuple[()]]:
        return Exact, ()

    def _is_open(self) -> bool:
        return bool(self._client.status == "running")

    def _pairwise(self, x: Array, weight: PairWeight, execution: ExecutionOptions) -> Operator:
        if not self._is_open():
            raise ValueError("The Dask client is closed. Fit again with a client that is open.")
        return ClusterPairs(x, weight, self._client, execution)

    def _describe(self, q: int) -> str:
        return "exact (Dask)"
