"""The options that settle what a file leaves open."""

from __future__ import annotations

import numbers
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import IO, Any, TypeAlias

from mddfast._common.notices import option
from mddfast._common.options import one_of, one_or_several, true_or_false, whole_number

# A path, "-" for standard input, or an open file.
Source: TypeAlias = "str | os.PathLike[str] | IO[Any]"

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "\\s+": " "}
DECIMAL_MARKS = (".", ",")
DATE_ORDERS = ("dmy", "mdy", "ymd")


@dataclass
class ReadOptions:
    """How to read a file, as `read_data` describes. None leaves the choice to the file."""

    time: str | None = None
    panel: tuple[str, str] | None = None
    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    header_line: int | None = None
    last_line: int | None = None
    sheet: str | int | None = None
    missing: Any = None  # becomes a list of text, which may include "none"
    holidays: bool = False
    gaps: bool = True

    def __post_init__(self) -> None:
        for keyword in ("time", "encoding", "sheet"):
            if (value := getattr(self, keyword)) is not None:
                setattr(self, keyword, _name(value, keyword))
        for keyword, choices in (("decimal", DECIMAL_MARKS), ("date_order", DATE_ORDERS)):
            if (value := getattr(self, keyword)) is not None:
                setattr(self, keyword, one_of(value, keyword, choices))
        for keyword in ("holidays", "gaps"):
            true_or_false(getattr(self, keyword), keyword)
        if self.panel is not None:
            self.panel = _panel(self.panel, self.time)
        if self.sep is not None:
            self.sep = _separator(self.sep)
        if self.missing is not None:
            self.missing = _marks(self.missing)
        line: Any = 0 if self.header_line is None else self.header_line
        if isinstance(line, bool) or not isinstance(line, numbers.Integral) or line < 0:
            raise _unfit("header_line", "a line number or 0", line)
        if self.last_line is not None:
            self.last_line = whole_number(self.last_line, "last_line", int(line) + 1, 2**31)

    @property
    def marks(self) -> list[str]:
        """The user's marks for a missing value."""
        return [mark for mark in self.missing or () if mark != "none"]

    @property
    def trusts_numbers(self) -> bool:
        """Whether the user has said that no other number is a code for a missing value."""
        return "none" in (self.missing or ())

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> ReadOptions:
        """The options among the arguments of `read_data` or of a command."""
        return cls(**{field.name: arguments[field.name] for field in fields(cls)})


def _unfit(keyword: str, wanted: str, value: object) -> ValueError:
    return ValueError(option(keyword) + f" must be {wanted}, not {value!r}.")


def _separator(sep: object) -> str:
    mark = _SEPARATOR_NAMES.get(sep.casefold(), sep) if isinstance(sep, str) else ""
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
        raise _unfit("sep", "one mark such as ';', or tab or space", sep)
    return mark


def _name(value: object, keyword: str) -> str:
    """A number is taken as the name that it spells, such as that of a column 2010."""
    if isinstance(value, bool) or not isinstance(value, str | numbers.Integral):
        raise _unfit(keyword, "a name", value)
    return str(value)


def _panel(panel: Any, time: str | None) -> tuple[str, str]:
    names = list(one_or_several(panel))
    if len(names) != 2:
        raise _unfit("panel", "two columns, the units and the times", panel)
    unit, period = (_name(name, "panel") for name in names)
    if time is not None and time.casefold() not in ("none", period.casefold()):
        raise ValueError(
            option("panel") + " names the times already, so leave out " + option("time=") + "."
        )
    return unit, period


def _marks(missing: Any) -> list[str]:
    marks = list(one_or_several(missing))
    if any(isinstance(mark, bool) or not isinstance(mark, str | numbers.Real) for mark in marks):
        raise _unfit("missing", "one or more words or numbers", missing)
    if isinstance(missing, str) and missing in ("drop", "raise"):  # the models' meaning of it
        raise ValueError(
            option("missing") + f" must be the file's marks for a missing value, not {missing!r}. "
            "Rows are dropped by the model, not by the reader."
        )
    return [str(mark).strip() for mark in marks] or ["none"]
