"""Turns whatever goes wrong in formulaic, or in a term's Python, into a short ValueError."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from mddfast._common.notices import Notice
from mddfast._formulas.expressions import without_placeholders

_LONGEST = 100
# formulaic repeats the formula under its message, and marks the place of the fault.
_AROUND_THE_MARK = re.compile(r".{0,30}⧛.{0,60}", re.DOTALL)


def _shortened(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most // 2]} … {text[-most // 2 :]}"


def quoted(text: str) -> str:
    return repr(_shortened(text, _LONGEST))


@contextmanager
def as_value_errors(text: str, *, is_term: bool = False) -> Iterator[None]:
    """A ValueError passes as it is, unless it needs the name of the term."""
    try:
        with np.errstate(all="ignore"):
            yield
    except Exception as error:
        if isinstance(error, MemoryError) or (isinstance(error, ValueError) and not is_term):
            raise
        subject = f"The {'term' if is_term else 'formula'} {quoted(text)}"
        cause, _, source = str(getattr(error, "msg", error)).partition("\n\n")
        place = _AROUND_THE_MARK.search(re.sub(r"\x1b\[[\d;]*m", "", without_placeholders(source)))
        if place and len(text) > _LONGEST:
            subject = f"The formula, near {re.sub('[⧛⧚]', '', place[0])!r},"
        if error.args and isinstance(error.args[0], Notice):
            raise ValueError(f"{subject} cannot be used. " + error.args[0]) from error
        if type(error).__module__ == "builtins" and not isinstance(error, ValueError):
            cause = f"{type(error).__name__}: {cause}"
        cause = _shortened(without_placeholders(cause).rstrip("."), 3 * _LONGEST)
        raise ValueError(f"{subject} cannot be used. {cause}.") from error
