"""The flags that settle what a file leaves open."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from dataclasses import dataclass, fields

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file. None leaves the choice to the file's contents."""

    time: str | None = None
    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    header_line: int | None = None
    sheet: str | None = None
    missing: Sequence[str] | None = None
    holidays: bool = False

    def __post_init__(self) -> None:
        if self.sep is not None:
            sep = _SEPARATOR_NAMES.get(self.sep.casefold(), self.sep)
            if len(sep) != 1 or not sep.isascii() or sep.isalnum() or sep in '"\r\n\0':
                raise ValueError(
                    f"--sep must be one mark such as ';', or tab or space, not {self.sep!r}."
                )
            object.__setattr__(self, "sep", sep)
        if self.missing is not None:
            marks = [mark.strip() for mark in self.missing if mark != "none"]
            object.__setattr__(self, "missing", marks)
        if self.header_line is not None and self.header_line < 0:
            raise ValueError(f"--header-line must be a line number or 0, not {self.header_line}.")

    @classmethod
    def from_arguments(cls, namespace: argparse.Namespace) -> ReadOptions:
        return cls(**{field.name: getattr(namespace, field.name) for field in fields(cls)})


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "reading the file", "Most files need none of these."
    ).add_argument
    add(
        "--time",
        metavar="COLUMN",
        help="the column that orders the rows, or 'none' to keep the order of the file",
    )
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1251 or shift_jis")
    add("--sep", metavar="MARK", help="the mark between cells, such as ';' or tab")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, '.' or ','")
    add("--date-order", choices=["dmy", "mdy", "ymd"], help="how to read a date like 01/02/03")
    add(
        "--header-line",
        type=int,
        metavar="N",
        help="the line with the column names, or 0 if there is none",
    )
    add("--sheet", metavar="NAME", help="the sheet of a workbook, by name or number")
    add(
        "--missing",
        action="append",
        metavar="MARK",
        help="a mark for a missing value, such as -99.99, or 'none'; labels such as NA then stay",
    )
    add("--holidays", action="store_true", help="take dates without values for holidays, not gaps")
