"""JSON, and output files that are checked before the work and written whole or not at all."""

from __future__ import annotations

import json
import math
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

TABLE_FORMATS = {".tex": "latex", ".html": "html", ".md": "markdown", ".csv": "csv", ".txt": "text"}
PLOT_FORMATS = (".png", ".pdf", ".svg")


def as_json(value: object) -> str:
    return json.dumps(_plain(value), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    """Built-in types only, with None for the numbers that JSON cannot hold."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class OutputFile:
    """An output path, which is checked at once so that a long fit is not wasted.

    It must be writable, and must not be the input file `source`, where "-" is standard input.
    """

    def __init__(self, flag: str, path: str, suffixes: Collection[str], source: str | None) -> None:
        self._label = f"{flag} {path!r}"
        self._suffix = Path(path).suffix.lower()
        if self._suffix not in suffixes:
            raise ValueError(f"{self._label} must end in one of {', '.join(suffixes)}.")
        self._path = Path(os.path.realpath(os.path.expanduser(path)))
        with self._draft():
            if not self._path.exists():
                return
        if _is_input(self._path, source):
            raise ValueError(f"{self._label} is the input file. Choose another name.")
        if not self._path.is_file() or not os.access(self._path, os.W_OK):
            raise ValueError(f"{self._label} is read-only or not a file. Choose another name.")

    def write_table(self, summary: Any) -> None:
        text = getattr(summary, f"as_{TABLE_FORMATS[self._suffix]}")()
        self._write(lambda draft: draft.write_bytes(text.rstrip("\n").encode() + b"\n"))

    def write_figure(self, figure: Any) -> None:
        self._write(figure.savefig)

    def _write(self, save: Callable[[Path], object]) -> None:
        with self._draft() as draft:
            save(draft)
            if self._path.exists():
                shutil.copymode(self._path, draft)
            draft.replace(self._path)

    @contextmanager
    def _draft(self) -> Iterator[Path]:
        """A temporary path on the same disk, so that renaming it is atomic."""
        try:
            with tempfile.TemporaryDirectory(prefix=".mddfast-", dir=self._path.parent) as folder:
                yield Path(folder, "draft" + self._suffix)
        except OSError as error:
            raise ValueError(
                f"{self._label} cannot be written: {error.strerror or error}. Choose a folder "
                "that exists, is writable and has room."
            ) from error


def table_file(path: str | None, source: str | None) -> OutputFile | None:
    return None if path is None else OutputFile("--output", path, TABLE_FORMATS, source)


def plot_file(path: str | None, source: str) -> OutputFile | None:
    return None if path is None else OutputFile("--plot", path, PLOT_FORMATS, source)


def _is_input(path: Path, source: str | None) -> bool:
    if source is None or (source == "-" and sys.stdin is None):
        return False
    try:
        status = os.stat(sys.stdin.fileno() if source == "-" else os.path.expanduser(source))
    except OSError:  # the reader says what is wrong with the input
        return False
    return os.path.samestat(status, path.stat())
