"""Names flags in the library's messages that are still plain text, and not a `Notice`.

Quoted text comes from the user's data and is left alone.
"""

from __future__ import annotations

import ast
import re
import shlex

_KEYWORDS = (
    "cov_type|given_lags|maxlags|groups|method|engine|threads|lags|delay|threshold|draws|seed"
    "|given|reps|workers|n|standardize|absorb|weights|panel|quantile|link"
    "|time|encoding|sep|decimal|date_order|header_line|sheet|missing|holidays|gaps"
)
# Flags that are not simply the keyword followed by its value.
_SPECIAL = {
    ("standardize", "whiten"): "--whiten",
    ("standardize", "True"): "--standardize",
    ("standardize", "False"): "--no-standardize",
    ("holidays", "True"): "--holidays",
    ("gaps", "False"): "--no-gaps",
    ("missing", "drop"): 'missing="drop"',
    ("panel", "unit", "time"): "--panel UNIT TIME",
}
_STRING = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ITEM = rf"{_STRING}|-?\w+(?:\.\d+)?(?:e[-+]?\d+)?"
_ITEMS = rf"[\[(](?:(?:{_ITEM})(?:, ?)?)+[\])]"
_MENTION = re.compile(
    rf"(?<![\w(.-])(?P<keyword>{_KEYWORDS})=(?P<value>{_ITEM}|{_ITEMS})?"
    rf"|^(?P<subject>{_KEYWORDS})(?= (?:must|is|has|needs|names) )"
    r"|(?<![\w-])(?P<name>cov_type|given_lags)\b"
    rf"|(?<![\w=])(?:{_STRING})(?!\w)"
)


def in_terms_of_flags(message: str) -> str:
    return _MENTION.sub(_as_flag, message)


def _as_flag(found: re.Match[str]) -> str:
    keyword = found["keyword"] or found["subject"] or found["name"]
    if keyword is None:
        return found[0]
    values = [_unquoted(item) for item in re.findall(_ITEM, found["value"] or "")]
    if special := _SPECIAL.get((keyword, *values)):
        return special
    flag = "--" + keyword.replace("_", "-")
    if keyword == "missing" and values:
        # Without "=", argparse takes a mark such as -x for another flag.
        joints = ["=" if re.match(r"-(?!\.?\d)", value) else " " for value in values]
        return " ".join(flag + j + shlex.quote(v) for j, v in zip(joints, values, strict=True))
    return shlex.join([flag, *values])


def _unquoted(item: str) -> str:
    try:
        return ast.literal_eval(item) if item[0] in "'\"" else item
    except (SyntaxError, ValueError):
        return item[1:-1]
