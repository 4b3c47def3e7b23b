"""Telling the source lines and totals under a table from its last rows."""

from __future__ import annotations

import math
import re

from mddfast._files.layout.rows import Row

FOOTER_ROWS = 100
_REMARK = re.compile(r"(?i)(data )?(sources?|notes?|quelle|fuente|fonte) ?:|[#*©`]|copyright\b")
_STATISTIC = re.compile(
    r"(?i)((grand )?totals?|sum|summe|gesamt|average|avg|mean|median|mittelwert|durchschnitt"
    r"|moyenne|variance|(standard |std?[. ]*)dev(iation)?|std|minimum|maximum)[.:]?"
)
# These could be anyone's label, unless they stand among other statistics.
_SHORT_STATISTIC = re.compile(r"(?i)(min|max|n|obs|observations|count|sd|var)[.:]?")


def footer_length(tail: list[Row], sample: list[Row], width: int) -> int:
    """How many of the last rows are not data. `sample` holds the first rows of the data."""
    leads = [next(iter(row.filled.values())) for row in tail if row.filled]
    patterns = [_STATISTIC, _SHORT_STATISTIC] if any(map(_STATISTIC.fullmatch, leads)) else []
    statistics = {lead for lead in leads if any(found.fullmatch(lead) for found in patterns)}
    # Under the last row that starts with a value, a blank row ends the data.
    last = max((row.line for row in tail if _starts_with_value(row)), default=0)
    end = min((row.line for row in tail if row.line > last and not row.filled), default=math.inf)
    length = 0
    for at in reversed(range(len(tail))):
        set_apart = _is_set_apart(tail, at, width)
        row, is_past_end = tail[at], last > 0 and tail[at].line > end
        if row.filled and not _is_remark(row, sample, width, set_apart, is_past_end, statistics):
            break
        length += 1
    return length


def _starts_with_value(row: Row) -> bool:
    return bool(row.filled) and row.kinds[min(row.filled)] == "value"


def _is_set_apart(tail: list[Row], at: int, width: int) -> bool:
    """Whether a blank row is just above this row, or above the block of sentences that it ends."""
    while at > 0 and width > 1 and _is_lone_sentence(tail[at]) and _is_lone_sentence(tail[at - 1]):
        at -= 1
    return at > 0 and not tail[at - 1].filled


def _is_lone_sentence(row: Row) -> bool:
    return len(row.filled) == 1 and not row.has_value and len(max(row.filled.values()).split()) > 2


def _is_remark(
    row: Row,
    sample: list[Row],
    width: int,
    set_apart: bool,
    is_past_end: bool,
    statistics: set[str],
) -> bool:
    """`set_apart` says that a blank row is above, and `statistics` are labels such as Total."""
    column, lead = next(iter(row.filled.items()))
    if row.is_rule and (len(row.cells) != width or len(lead) > 3):  # "-" alone is a missing value
        return True
    if row.kinds[column] != "word":
        return False
    above = [other for other in sample if other.line < row.line and column in other.filled]
    if lead in statistics:
        return all(other.filled[column] != lead for other in above)
    is_sentence = len(lead.split()) > 2 and lead[0].isalpha()
    under_words = 2 * sum(other.kinds[column] == "word" for other in above) > len(above)
    if under_words:
        # The row may be one more label, whose numbers are blank or cut off.
        has_numbers = len(row.cells) == width and "value" in row.kinds
        is_announced = bool(_REMARK.match(lead)) or (set_apart and width > 1)
        return not has_numbers and (is_announced or (is_sentence and len(row.cells) < width))
    is_statistic = any(map(_STATISTIC.fullmatch, re.findall(r"[^\W\d]+", lead)))
    if _REMARK.match(lead) or is_statistic or is_past_end or (set_apart and is_sentence):
        return True
    if "value" in row.kinds:
        return len(row.cells) != width and (set_apart or is_sentence or lead.endswith(":"))
    return set_apart or is_sentence or (lead[0].isalpha() and len(row.cells) < width)
