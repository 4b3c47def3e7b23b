"""JSON, and output files that are checked before the work and written whole or not at all."""

from __future__ import annotations

import json
import math
import os
import shutil
import sys
import tempfile
from argparse import Namespace
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mddfast._common.errors import import_extra
from mddfast._common.options import one_or_several

TABLE_FORMATS = {".tex": "latex", ".html": "html", ".md": "markdown", ".csv": "csv", ".txt": "text"}
PLOT_FORMATS = (".png", ".pdf", ".svg")
# The flags that name output files, and the endings that each takes.
_FORMATS: dict[str, Collection[str]] = {
    "output": TABLE_FORMATS,
    "plot": PLOT_FORMATS,
    "save_threshold": PLOT_FORMATS,
    **dict.fromkeys(["save_irf", "save_fevd", "save_forecast"], (*TABLE_FORMATS, *PLOT_FORMATS)),
}


def as_json(value: object) -> str:
    return json.dumps(_plain(value), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    """Built-in types only, with None for the numbers that JSON cannot hold."""
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Outputs:
    """All the files that the flags name."""

    def __init__(self, arguments: Namespace) -> None:
        self._files: list[tuple[str, _File]] = []
        for name, suffixes in _FORMATS.items():
            paths = getattr(arguments, name, None)
            for path in [] if paths is None else one_or_several(paths):
                flag = "--" + name.replace("_", "-")
                file = _File(flag, path, suffixes, getattr(arguments, "file", None))
                if any(file.path == other.path for _, other in self._files):
                    raise ValueError(f"{path!r} is named for two outputs. Give each its own file.")
                self._files.append((name, file))

    def save(self, name: str, summary: Any = None, draw: Any = None) -> None:
        """Writes the summary or the figure `draw()` to each file of one flag, by its ending."""
        for flag, file in self._files:
            if flag == name:
                file.write(summary, draw)


class _File:
    """An output path, which is checked at once so that a long fit is not wasted.

    It must be writable, and must not be the input file `source`, where "-" is standard input.
    """

    def __init__(self, flag: str, path: str, suffixes: Collection[str], source: str | None) -> None:
        self._label = f"{flag} {path!r}"
        self._suffix = Path(path).suffix.lower()
        if self._suffix not in suffixes:
            raise ValueError(f"{self._label} must end in one of {', '.join(suffixes)}.")
        if self._suffix in PLOT_FORMATS:
            import_extra("matplotlib", "plot", self._label)
        self.path = Path(os.path.realpath(os.path.expanduser(path)))
        with self._draft():
            if not self.path.exists():
                return
        if _is_input(self.path, source):
            raise ValueError(f"{self._label} is the input file. Choose another name.")
        if not self.path.is_file() or not os.access(self.path, os.W_OK):
            raise ValueError(f"{self._label} is read-only or not a file. Choose another name.")

    def write(self, summary: Any, draw: Callable[[], Any]) -> None:
        with self._draft() as draft:
            if self._suffix in PLOT_FORMATS:
                draw().savefig(draft)
            else:
                text = getattr(summary, f"as_{TABLE_FORMATS[self._suffix]}")()
                draft.write_bytes(text.rstrip("\n").encode() + b"\n")
            if self.path.exists():
                shutil.copymode(self.path, draft)
            draft.replace(self.path)

    @contextmanager
    def _draft(self) -> Iterator[Path]:
        """A temporary path on the same disk, so that renaming it is atomic."""
        try:
            with tempfile.TemporaryDirectory(prefix=".mddfast-", dir=self.path.parent) as folder:
                yield Path(folder, "draft" + self._suffix)
        except OSError as error:
            raise ValueError(
                f"{self._label} cannot be written: {error.strerror or error}. Choose a folder "
                "that exists, is writable and has room."
            ) from error


def _is_input(path: Path, source: str | None) -> bool:
    if source is None or (source == "-" and sys.stdin is None):
        return False
    try:
        status = os.stat(sys.stdin.fileno() if source == "-" else os.path.expanduser(source))
    except OSError:  # the reader says what is wrong with the input
        return False
    return os.path.samestat(status, path.stat())
