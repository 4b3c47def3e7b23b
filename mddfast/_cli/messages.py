"""What the command says on standard error, with the options of a `Notice` spelled as flags."""

from __future__ import annotations

import re
import shlex
import sys
from argparse import Action, ArgumentError, ArgumentParser, _AppendAction
from contextlib import suppress
from functools import partial

from mddfast._common.notices import Notice, Option
from mddfast._common.options import one_or_several
from mddfast._data.time_order import OrderNotice

# The models' `missing` says what to do with a row, and the reader's flag lists marks.
_NAMESAKES = (Option("missing", "drop"), Option("missing", "raise"))


def say(parser: ArgumentParser, kind: str, message: str | Exception) -> None:
    """Prints a note, a warning or an error, for the subcommand that `parser` reads."""
    text = message.args[0] if isinstance(message, Exception) and message.args else message
    if isinstance(text, OrderNotice):  # the reader has settled the order, and said so
        return
    if isinstance(text, Notice):
        message = text.spelled(partial(as_flag, parser))
    if sys.stderr is not None:  # print would fall back on standard output
        print(f"{kind}: {message}", file=sys.stderr)


def as_flag(parser: ArgumentParser, option: Option) -> str:
    """What to type to set the option, or Python's spelling if the subcommand has no way to.

    A name such as "sheet=" or "panel=(unit, time)" leaves the value to the user.
    """
    name, _, placeholders = (option.flag or option.name).partition("=")
    for action in parser._actions if option not in _NAMESAKES else []:
        for flag in action.option_strings:
            is_named = name in (action.dest, flag[2:])
            if is_named and placeholders:
                return " ".join([flag, *one_or_several(action.metavar or ())])
            if is_named and (words := _words(parser, action, flag, option.value)):
                return " ".join(words)
    return option.in_python()


def _words(parser: ArgumentParser, action: Action, flag: str, value: object) -> list[str]:
    """The words with which this flag gives the value. There are none if it cannot."""
    if value is ...:
        return [flag]
    if action.nargs == 0:
        return [flag] if type(value) is type(action.const) and value == action.const else []
    values = list(one_or_several(value))
    if not all(isinstance(one, str | int | float) and not isinstance(one, bool) for one in values):
        return []
    texts = [str(one) for one in values]
    with suppress(ArgumentError):
        parser._get_values(action, list(texts))  # it checks the type and the choices
        if action.nargs in ("+", "*", len(texts)):
            return [flag, *map(shlex.quote, texts)]
        if action.nargs is None and (len(texts) == 1 or isinstance(action, _AppendAction)):
            # Without "=", argparse takes a value such as -x for another flag.
            joints = ["=" if re.match(r"-(?!\.?\d)", text) else " " for text in texts]
            return [flag + j + shlex.quote(text) for j, text in zip(joints, texts, strict=True)]
    return []
