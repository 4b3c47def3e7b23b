"""The spellings of one day, week, month or quarter, and of a time of day."""

from __future__ import annotations

import datetime
import re
import unicodedata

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
_PERIOD_LETTERS = {"q": "q", "t": "q", "m": "m", "w": "w"}  # T is for trimestre
_FILLER = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|(?<=\d)(st|nd|rd|th)\b|\b(de|of)\b")
_DAY_MONTH_YEAR = re.compile(r"([0-9]{1,2})[-/.]([0-9]{1,2})[-/.]([0-9]{4})")
_ACCENT = re.compile("[\u0300-\u036f]")
_TOKEN = re.compile(r"[0-9]+|[a-z]+|[^-/.,:'\s年月日]")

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
    if len(text) > 60 or re.fullmatch(r"[-+]?\d*[.,]\d*|-\d*", text):
        return {}
    plain = _ACCENT.sub("", unicodedata.normalize("NFKD", text).lower())
    tokens = _TOKEN.findall(_FILLER.sub(" ", plain))
    shape = "".join(map(_symbol, tokens))
    numbers = [
        int(token) if token.isascii() and token.isdigit() else _MONTHS[token]
        for token in tokens
        if _symbol(token) in "YnN8"
    ]
    try:
        return _existing(_days(shape, numbers))
    except ValueError:  # a week that its year does not have
        return {}


def _existing(days: dict[str, Day]) -> dict[str, Day]:
    return {order: day for order, day in days.items() if _exists(day)}


def _symbol(token: str) -> str:
    """A token's class: n, Y or 8 by its digits, N for a month's name, or q, m or w."""
    if token.isascii() and token.isdigit():
        return {1: "n", 2: "n", 4: "Y", 8: "8"}.get(len(token), "?")
    return "N" if token in _MONTHS else _PERIOD_LETTERS.get(token, "?")


def _days(shape: str, numbers: list[int]) -> dict[str, Day]:
    a, b, c = (*numbers, 0, 0, 0)[:3]
    spellings: dict[str, dict[str, Day]] = {
        "nnY": {"dmy": (c, b, a), "mdy": (c, a, b)},
        "nnn": {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)},
        "nNn": {"dmy": (c, b, a), "ymd": (a, b, c)},
    }
    if shape in spellings:
        return spellings[shape]
    if shape == "Ywn":
        return {"": datetime.date.fromisocalendar(a, b, 1).timetuple()[:3]}
    for shapes, day in (
        (("Ynn", "YNn"), (a, b, c)),
        (("nNY",), (c, b, a)),
        (("NnY", "Nnn"), (c, a, b)),
        (("8",), (a // 10_000, a // 100 % 100, a % 100)),
        (("Yn", "YN", "Ymn", "nN"), (a, b, 1)),
        (("nY", "NY", "Nn", "mnY"), (b, a, 1)),
        (("Yqn", "Ynq"), (a, 3 * b - 2, 1)),
        (("qnY", "nqY", "qnn", "nqn"), (b, 3 * a - 2, 1)),
    ):
        if shape in shapes:
            return {"": day}
    return {}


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
