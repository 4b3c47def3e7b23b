"""The spellings of one day, week, month, quarter, half or year, and of a time of day."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Collection, Iterable
from itertools import pairwise

Day = tuple[int, int, int]  # year (below 100 if written with two digits), month, day

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"
}
# T is for trimestre, and S for semester.
_PERIOD_LETTERS = {"q": "q", "t": "q", "m": "m", "w": "w", "h": "h", "s": "h"}
_FILLER = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|(?<=\d)(st|nd|rd|th)\b|\b(de|of)\b")
_DAY_MONTH_YEAR = re.compile(r"([0-9]{1,2})[-/.]([0-9]{1,2})[-/.]([0-9]{4})")
_ACCENT = re.compile("[\u0300-\u036f]")
_NO_DATE = re.compile(r"[-+]?\d*[.,]\d*|-\d*")
_TOKEN = re.compile(r"[0-9]+|[a-z]+|[^-/.,:'\s年月日]")
_PREFIXED_YEAR = re.compile(r"(?i)(?:FY|CY|YR) ?([12]\d{3})")
_SPANNING_YEARS = re.compile(r"(?i)(?:FY ?)?([12]\d{3}) ?[-/–] ?(\d\d|\d{4})")

# By the classes of a label's tokens, the place of the year, the month and the day in each order.
_DAYS = {
    **{shape: {"": (0, 1, 2)} for shape in ("Ynn", "YNn")},
    **{shape: {"": (2, 0, 1)} for shape in ("NnY", "Nnn")},
    "nNY": {"": (2, 1, 0)},
    "nnY": {"dmy": (2, 1, 0), "mdy": (2, 0, 1)},
    "nnn": {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)},
    "nNn": {"dmy": (2, 1, 0), "ymd": (0, 1, 2)},
}
# Likewise, the place of the year, and the months in the period that the other number counts.
_PERIODS = {
    **dict.fromkeys(("Yn", "YN", "Ymn", "nN"), (0, 1)),
    **dict.fromkeys(("nY", "NY", "Nn", "mnY"), (1, 1)),
    **dict.fromkeys(("Yqn", "Ynq"), (0, 3)),
    **dict.fromkeys(("qnY", "nqY", "qnn", "nqn"), (1, 3)),
    **dict.fromkeys(("Yhn", "Ynh"), (0, 6)),
    **dict.fromkeys(("hnY", "nhY"), (1, 6)),
}

NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
DATE_CODE = re.compile(r"(19|20)\d\d(0[1-9]|1[012])([0-3]\d)?")  # 202401 or 20240131

# Run both by Python and by Arrow.
CLOCK = (
    r"(?P<clock>[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?(?: ?[AaPp][Mm])?)"
    r" ?(?P<zone>Z|UTC|GMT|[-+][0-9]{2}:?(?:[0-9]{2})?|)"
)
DAY_AND_CLOCK = f"^(?P<day>.+?),?[ T]+{CLOCK}$"


def looks_like_date(cell: str) -> bool:
    with_clock = re.match(DAY_AND_CLOCK, cell)
    return bool(readings(with_clock["day"] if with_clock else cell))


def readings(text: str) -> dict[str, Day]:
    """The days that the text can mean, by date order, or under "" if the order is plain."""
    if common := _DAY_MONTH_YEAR.fullmatch(text):  # only for speed
        return _existing(_days("nnY", list(map(int, common.groups()))))
    if len(text) > 60 or _NO_DATE.fullmatch(text):
        return {}
    tokens = _tokens(text)
    shape = "".join(map(_symbol, tokens))
    numbers = [
        int(token) if token.isascii() and token.isdigit() else _MONTHS[token]
        for token, symbol in zip(tokens, shape, strict=True)
        if symbol in "YnN8"
    ]
    try:
        return _existing(_days(shape, numbers))
    except ValueError:  # a week that its year does not have
        return {}


def months_spanned(label: str) -> int:
    """How long a year, a half, a quarter or a month is, and 0 for any other label."""
    shape = "".join(map(_symbol, _tokens(label)))
    return (
        12 if shape == "Y" else _PERIODS[shape][1] if shape in _PERIODS and readings(label) else 0
    )


def _tokens(text: str) -> list[str]:
    plain = _ACCENT.sub("", unicodedata.normalize("NFKD", text).lower())
    return _TOKEN.findall(_FILLER.sub(" ", plain))


def _existing(days: dict[str, Day]) -> dict[str, Day]:
    return {order: day for order, day in days.items() if _exists(day)}


def _symbol(token: str) -> str:
    """A token's class: n, Y or 8 by its digits, N for a month's name, or a period's letter."""
    if token.isascii() and token.isdigit():
        return {1: "n", 2: "n", 4: "Y", 8: "8"}.get(len(token), "?")
    return "N" if token in _MONTHS else _PERIOD_LETTERS.get(token, "?")


def _days(shape: str, numbers: list[int]) -> dict[str, Day]:
    if shape in _PERIODS:
        year, months = _PERIODS[shape]
        return {"": (numbers[year], months * (numbers[1 - year] - 1) + 1, 1)}
    if shape == "Ywn":
        return {"": datetime.date.fromisocalendar(numbers[0], numbers[1], 1).timetuple()[:3]}
    if shape == "8":
        return {"": (numbers[0] // 10_000, numbers[0] // 100 % 100, numbers[0] % 100)}
    places = _DAYS.get(shape, {})
    return {order: (numbers[y], numbers[m], numbers[d]) for order, (y, m, d) in places.items()}


def _exists(day: Day) -> bool:
    year = day[0] + 2000 if day[0] < 100 else day[0]
    try:
        datetime.date(year, day[1], day[2])
    except ValueError:
        return False
    return year >= 1000


def clock_microseconds(text: str) -> int | None:
    """The time since midnight, or None if no clock shows this."""
    text = text.lower().replace(",", ".")
    hour, minute, second = (*map(float, text.rstrip("apm ").split(":")), 0.0)[:3]
    if text.endswith("m"):
        if hour > 12:
            return None
        hour = hour % 12 + 12 * text.endswith("pm")
    seconds = 3600 * hour + 60 * minute + second
    return round(1e6 * seconds) if minute < 60 and second < 60 and seconds <= 86_400 else None


def zone_microseconds(text: str) -> int:
    """How far a zone such as "-05:00" is ahead of UTC."""
    digits = re.sub(r"\D", "", text).ljust(4, "0")
    return (60 * int(digits[:2]) + int(digits[2:])) * (-60 if "-" in text else 60) * 10**6


def labelled_year(label: str) -> int:
    """The year of FY2019 or of the financial year 2019-20, and 0 for any other text."""
    if found := _SPANNING_YEARS.fullmatch(label):
        return int(found[1]) if str(int(found[1]) + 1).endswith(found[2]) else 0
    return int(found[1]) if (found := _PREFIXED_YEAR.fullmatch(label)) else 0


def are_year_labels(labels: Collection[str]) -> bool:
    """One label is not enough, since 2000-01 is a month unless 2001-02 follows it."""
    distinct = set(labels)
    return sum(labelled_year(label) > 0 for label in distinct) >= max(2, 0.8 * len(distinct))


def rises_and_falls(labels: Iterable[str]) -> tuple[int, int]:
    """How often the times rise and fall. Labels that show not even a year are passed over."""
    keys = list(map(_sort_keys, labels))
    counts = []
    for order in ("dmy", "mdy"):
        steps = list(pairwise(key for both in keys if (key := both.get(order) or both.get(""))))
        counts.append((sum(b > a for a, b in steps), sum(b < a for a, b in steps)))
    return max(counts, key=lambda count: abs(count[0] - count[1]))


def _sort_keys(label: str) -> dict[str, tuple[float, ...]]:
    """By date order: a number, a day with its time, or else the year that the label mentions."""
    if NUMBER.fullmatch(label):
        month_first = re.fullmatch(r"(\d\d?)\.(\d{4})", label)
        return {"": (int(month_first[2]), int(month_first[1])) if month_first else (float(label),)}
    parts = re.match(DAY_AND_CLOCK, label)
    if days := readings(parts["day"] if parts else label):
        clock = (clock_microseconds(parts["clock"]) or 0) if parts else 0
        return {order: (*day, clock) for order, day in days.items()}
    year = re.search(r"(?<!\d)[12]\d{3}(?!\d)", label)
    return {"": (int(year[0]),)} if year else {}
