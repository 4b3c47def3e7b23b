"""Runs tasks in worker processes, each on one thread, and yields the results in order."""

from __future__ import annotations

import importlib
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import nullcontext
from typing import Any, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")

_TASKS_QUEUED_PER_WORKER = 4
_MOST_WORKERS_ON_WINDOWS = 61


def ordered_map(
    work: Callable[[Task], Result], tasks: Iterable[Task], workers: int
) -> Generator[Result, None, None]:
    """Like `map`, in processes, with only a few tasks queued so that Ctrl-C stops it quickly."""
    # A daemon, such as a worker of the user's own pool, may not have children.
    if workers == 1 or multiprocessing.current_process().daemon:
        with _limit_blas_to_one_thread():
            yield from map(work, tasks)
        return
    if sys.platform == "win32":
        workers = min(workers, _MOST_WORKERS_ON_WINDOWS)
    pool = ProcessPoolExecutor(workers, _process_context(), initializer=_start_worker)
    queued: deque[Future[Result]] = deque()
    try:
        for task in tasks:
            queued.append(pool.submit(work, task))
            if len(queued) > _TASKS_QUEUED_PER_WORKER * workers:
                yield queued.popleft().result()
        while queued:
            yield queued.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def _process_context() -> Any:
    """The user's start method if one is set. Otherwise Linux forks, which needs no main guard."""
    default = "fork" if sys.platform == "linux" else "spawn"
    return multiprocessing.get_context(multiprocessing.get_start_method(allow_none=True) or default)


def _limit_blas_to_one_thread() -> Any:
    """Takes effect at once; leaving the returned context undoes it."""
    try:
        return importlib.import_module("threadpoolctl").threadpool_limits(1)
    except ImportError:
        # BLAS itself stays on one thread at the paper's sample sizes.
        return nullcontext()


def _start_worker() -> None:
    # Ctrl-C reaches every process, and only the parent should answer it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    _limit_blas_to_one_thread()


def _exit_with_parent() -> None:
    """Keeps a worker from outliving a parent that was killed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
