"""Getting the bytes of a path, of standard input or of an open file."""

from __future__ import annotations

import os
import re
import sys
from typing import IO, Any

from mddfast._common.errors import suggestion
from mddfast._files.options import Source
from mddfast._files.source import limits


def describe(source: Source) -> str:
    """The source as the subject of a sentence."""
    if isinstance(source, str | os.PathLike):
        return "Standard input" if source == "-" else repr(os.fspath(source))
    return "The file"


def fetch(source: Source) -> bytes:
    label = describe(source)
    try:
        if source == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise ValueError("Nothing is piped to standard input. Pipe a CSV, or name a file.")
            data = _read_stream(sys.stdin.buffer)
        elif isinstance(source, str | os.PathLike):
            data = _read_path(os.fspath(source), label)
        elif hasattr(source, "read"):
            data = _read_stream(source)
        else:
            raise ValueError(f"path must be a path or an open file, not {type(source).__name__}.")
    except OSError as error:
        raise ValueError(f"{label} cannot be read: {error.strerror or error}.") from error
    except UnicodeError as error:
        raise ValueError("The open file cannot decode its text. Pass its path instead.") from error
    if not data:
        raise ValueError(f"{label} is empty. Save or download the data again.")
    return data


def _read_path(path: str, label: str) -> bytes:
    path = os.path.expanduser(path)
    if os.path.isdir(path):
        raise ValueError(f"{label} is a folder. Name a data file in it.")
    try:
        with open(path, "rb") as file:
            limits.check_bytes(os.fstat(file.fileno()).st_size)
            return file.read() if os.path.isfile(path) else _read_stream(file)
    except FileNotFoundError:
        raise ValueError(f"There is no file {label}. {_hint(path)}") from None


def _read_stream(stream: IO[Any]) -> bytes:
    blocks, size = [], 0
    while block := stream.read(2**22):
        blocks.append(block.encode() if isinstance(block, str) else block)
        size += len(blocks[-1])
        limits.check_bytes(size)
    return b"".join(blocks)


def _hint(path: str) -> str:
    if re.match(r"\w\w+://", path):
        return "Download it first, and give its path."
    folder, name = os.path.split(path)
    try:
        hint = suggestion(name, os.listdir(folder or "."))
    except OSError:
        hint = ""
    return hint if hint.endswith("?") else "Check the path."
