"""What the command says on standard error, with flags in place of Python's arguments."""

from __future__ import annotations

import re
import sys

_ARGUMENTS = (
    "cov_type|given_lags|maxlags|groups|method|engine|threads|lags|delay|threshold|draws|seed"
    "|given|reps|workers|n"
)


def _in_terms_of_flags(message: str) -> str:
    def flag(found: re.Match[str]) -> str:
        return " ".join(filter(None, ["--" + found[1].replace("_", "-"), *found.groups()[1:]]))

    message = re.sub(rf"""(?<![\w'(-])({_ARGUMENTS})=["']?(\w+)["']?""", flag, message)
    message = re.sub(rf"^({_ARGUMENTS})(?= (?:must|is|has) )", flag, message)
    message = re.sub(r"(?<![\w'-])(cov_type|given_lags)\b", flag, message)
    return message.replace("standardize=True", "--standardize")


def _say(kind: str, message: str) -> None:
    if sys.stderr is not None:  # print would fall back on standard output
        print(f"{kind}: {message}", file=sys.stderr)


def note(message: str) -> None:
    _say("note", message)


def warning(message: Warning | str, *_: object, **__: object) -> None:
    """Stands in for `warnings.showwarning`."""
    _say("warning", _in_terms_of_flags(str(message)))


def error(message: str) -> None:
    _say("error", _in_terms_of_flags(message))
