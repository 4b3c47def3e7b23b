"""What may follow a number in its cell: a scale (1.4M), a status flag (3.2 p) or a unit (12 kg).

One letter can be any of the three, so the suffixes of a column are judged together.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mddfast._common.types import Array, Integers

# Run by Arrow. The number ends with its last digit, or with a percent sign after that.
NUMBER_AND_SUFFIX = r"^(?P<number>.*[0-9]%?)(?P<suffix>[^0-9]{1,16})$"

# Powers of ten. The words are matched in any letter case.
_SCALE_LETTERS = {"K": 3, "k": 3, "M": 6, "m": 6, "B": 9, "b": 9, "T": 12, "t": 12}
_SCALE_WORDS = {
    **dict.fromkeys(("thousand", "tsd"), 3),
    **dict.fromkeys(("mn", "mln", "mio", "million"), 6),
    **dict.fromkeys(("bn", "bln", "mrd", "billion"), 9),
    **dict.fromkeys(("tn", "trn", "trillion"), 12),
}
# The letters of statistical offices: provisional, revised, estimated, break in the series and so
# on. A suffix that could be a scale or a unit, as in 2b or 25bp, needs a space or brackets.
_FLAG = re.compile(
    r"(?i) ?[(\[]([a-z]{1,3}|[a-z](, ?[a-z])+|prov\w*\.?|prel\w*\.?|rev\w*\.?|est\w*\.?)[)\]]"
    r"| ?[*†‡]{1,3}| ?[pref]|(?-i: [abcdefinprsuz]{1,3}| [ADISU]|[ADISU])"
)
_UNIT = re.compile(r" ?(°|[^\W\d])[\w°/. ]*")


@dataclass(frozen=True)
class SuffixReading:
    kind: Literal["scale", "flag", "unit"]
    powers: Integers  # of ten, for each suffix


def read_suffixes(
    suffixes: Sequence[str], rows: Integers, sizes: Array, plain_sizes: Array
) -> SuffixReading | None:
    """What a column's distinct `suffixes` are, or None if that is not clear.

    `rows` gives the suffix of each cell that has one, and `sizes` its number's absolute value.
    `plain_sizes` are those of the numbers that have no suffix and are not zero.
    """
    bare = [suffix.strip().rstrip(".") for suffix in suffixes]
    powers = [_SCALE_LETTERS.get(s) or _SCALE_WORDS.get(s.lower(), 0) for s in bare]
    nothing = np.zeros(len(suffixes), dtype=np.int64)
    # Alone, a small m, b or t is as likely to be metres, a break in the series or tonnes.
    if all(powers) and not (len(set(powers)) == 1 and set(bare) <= set("mbt")):
        scaled = sizes * 10.0 ** np.array(powers)[rows]
        # Plain numbers are the small ones of the same column, or else the letters are flags.
        follows_on = len(plain_sizes) == 0 or scaled.min() <= 100 * plain_sizes.max()
        is_usual = len(rows) > len(plain_sizes) and set(bare) != {"B"}
        if follows_on or is_usual:
            return SuffixReading("scale", np.array(powers, dtype=np.int64))
    if len(plain_sizes) or len(set(bare)) > 1:
        are_flags = all(map(_FLAG.fullmatch, suffixes))
        # With no plain number beside them, letters such as s and d could be units.
        are_no_units = all(s.lower() in "aepr" or not s[0].isalpha() for s in bare)
        is_clear = are_flags and (len(plain_sizes) > 0 or are_no_units)
        return SuffixReading("flag", nothing) if is_clear else None
    if _UNIT.fullmatch(suffixes[0]):
        return SuffixReading("unit", nothing)
    return SuffixReading("flag", nothing) if _FLAG.fullmatch(suffixes[0]) else None
