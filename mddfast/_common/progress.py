"""Progress bars, and the notice that an exact computation will take long."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mddfast._common.errors import SlowWarning, warn

QUIET_SECONDS = 2.0
SLOW_SECONDS = 60.0
_SECONDS_TO_MEASURE_RATE = 0.5
_SECONDS_BETWEEN_REDRAWS = 0.2


def _someone_is_watching() -> bool:
    if "ipykernel" in sys.modules and type(sys.stderr).__module__.startswith("ipykernel"):
        return True
    return sys.stderr is not None and getattr(sys.stderr, "isatty", bool)()


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


class _Line:
    """The bar when tqdm is not installed."""

    def show(self, text: str, fraction: float) -> None:
        print(f"\r{fraction:4.0%} {text:<50}", end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        print(file=sys.stderr)


class _TqdmBar:
    def __init__(self, tqdm: Any) -> None:
        self._bar = tqdm(total=1.0, bar_format="{percentage:3.0f}%|{bar}| {desc}", file=sys.stderr)

    def show(self, text: str, fraction: float) -> None:
        self._bar.n = fraction
        self._bar.set_description_str(text)

    def close(self) -> None:
        self._bar.close()


def _open_bar() -> _Line | _TqdmBar:
    try:
        from tqdm import tqdm
    except ImportError:
        return _Line()
    return _TqdmBar(tqdm)


class Progress:
    """The progress of one job, which may be divided into nested parts.

    Code reports the fraction done of the current `part`, and needs no knowledge of the whole. If
    `advice_if_slow` is set, a `SlowWarning` gives that advice when over a minute remains.
    """

    def __init__(self, label: str = "", show: bool | None = False) -> None:
        if show is not None and not isinstance(show, bool):
            raise ValueError(f"progress must be True, False or None, not {show!r}.")
        self._label, self._show = label, show
        self._started = time.monotonic()
        self._bar: _Line | _TqdmBar | None = None
        self._drawn = -float("inf")
        self._low, self._width, self._done = 0.0, 1.0, 0.0
        self._first_report: tuple[float, float] | None = None
        self.advice_if_slow: str | None = None

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if failure is None and (self._bar or self._show):
            self._draw(f"{self._label}: done", 1.0)
        if self._bar:
            self._bar.close()

    @contextmanager
    def part(self, start: float, end: float) -> Iterator[None]:
        """Reports inside the block cover this range of the enclosing part."""
        outer = self._low, self._width
        self._low, self._width = self._low + start * self._width, (end - start) * self._width
        try:
            yield
            self.report(1.0)
        finally:
            self._low, self._width = outer

    def report(self, fraction: float) -> None:
        now = time.monotonic()
        self._done = max(self._done, min(1.0, self._low + fraction * self._width))
        # The rate is measured from the first report, which leaves out the set-up.
        since, then = self._first_report = self._first_report or (now, self._done)
        left = None
        if now - since > _SECONDS_TO_MEASURE_RATE and self._done > then:
            left = (1.0 - self._done) * (now - since) / (self._done - then)
            if self.advice_if_slow and left > SLOW_SECONDS:
                advice, self.advice_if_slow = self.advice_if_slow, None
                warn(f"This exact computation will take about {_duration(left)}. " + advice,
                     SlowWarning)  # fmt: skip
        if self._show is None and now - self._started > QUIET_SECONDS:
            self._show = _someone_is_watching()
        if self._show and now - self._drawn > _SECONDS_BETWEEN_REDRAWS:
            self._drawn = now
            remaining = "" if left is None else f": {_duration(left)} left"
            self._draw(self._label + remaining, self._done)

    def _draw(self, text: str, fraction: float) -> None:
        self._bar = self._bar or _open_bar()
        self._bar.show(text, fraction)
