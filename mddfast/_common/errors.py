"""Warnings, and the wording that errors share."""

from __future__ import annotations

import difflib
import importlib
import os
import sys
import warnings
from collections.abc import Iterable
from types import FrameType
from typing import Any

_PACKAGE_FOLDER = os.path.dirname(os.path.dirname(__file__)) + os.sep


class MddfastWarning(UserWarning):
    """The base of every warning that mddfast gives."""


class DataWarning(MddfastWarning):
    """The fit is computed as asked, but the data suggest that it is not what was meant."""


class BiasWarning(MddfastWarning):
    """An estimate looks biased by more than its standard error, so its interval may miss."""


class ApproximationWarning(MddfastWarning):
    """The landmark engine reached its cap before its tolerance."""


class ConvergenceWarning(MddfastWarning):
    """A nonlinear fit did not end at a regular minimum."""


class SlowWarning(MddfastWarning):
    """An exact computation is going to take long."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn, pointing at the first caller outside the package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(category(message), stacklevel=level)


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """Imports an optional dependency, or says which extra of mddfast installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module.partition('.')[0]}, which could not be imported ({error}). "
            f'Install it with: pip install "mddfast[{extra}]"'
        ) from error


def listing(names: Iterable[object], most: int = 8) -> str:
    """The names for a message, quoted and separated by commas, and cut off after `most`."""
    names = [repr(name) for name in names]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggestion(wrong: str, known: Iterable[str]) -> str:
    """A sentence with the known names nearest to a wrong one."""
    known = list(known)
    near = difflib.get_close_matches(wrong.casefold(), {name.casefold() for name in known}, n=3)
    if not near:
        return f"The names are {listing(known, 12)}."
    names = [name for folded in near for name in known if name.casefold() == folded]
    return f"Did you mean {' or '.join(map(repr, names))}?"
