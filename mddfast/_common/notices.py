"""Warnings and refusals as data: words, and the options that they name.

Python and the command line each spell an option their own way. So a message that names one is
built with `+`, as in `"Use " + option("cov_type", "CR3") + "."`, and not with an f-string.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple


class Option(NamedTuple):
    """A keyword argument, with its value if the message gives one.

    `flag` is the command line's name for it, where that differs.
    """

    name: str
    value: Any = ...
    flag: str = ""

    def in_python(self) -> str:
        if self.value is ...:
            return self.name
        text = repr(self.value)
        is_plain = isinstance(self.value, str) and '"' not in text and text[0] == "'"
        return f'{self.name}="{text[1:-1]}"' if is_plain else f"{self.name}={text}"


class Notice(str):
    """A message that reads as Python spells it, and keeps its `parts` for other spellings.

    It is the first argument of the `ValueError` or the warning that carries it.
    """

    parts: tuple[str | Option, ...]

    def __new__(cls, *pieces: str | Option) -> Notice:
        parts = tuple(part for piece in pieces for part in getattr(piece, "parts", [piece]))
        notice = super().__new__(cls, _spelled(parts, Option.in_python))
        notice.parts = parts
        return notice

    def __getnewargs__(self) -> Any:
        return self.parts

    def __add__(self, other: str) -> Notice:
        return Notice(self, other)

    def __radd__(self, other: str) -> Notice:
        return Notice(other, self)

    def spelled(self, spell: Callable[[Option], str]) -> str:
        return _spelled(self.parts, spell)


def _spelled(parts: tuple[str | Option, ...], spell: Callable[[Option], str]) -> str:
    return "".join(spell(part) if isinstance(part, Option) else part for part in parts)


def option(name: str, value: Any = ..., *, flag: str = "") -> Notice:
    """The mention of an option: its name alone, or with the value to pass.

    To leave the value to the user, write the name as "sheet=" or "panel=(unit, time)". Python
    shows these as they stand, and the command line as --sheet and --panel UNIT TIME.
    """
    return Notice(Option(name, value, flag))
