"""What columns of times, and of their parts, are called."""

from __future__ import annotations

import re
import unicodedata

DATE_NAMES = frozenset(
    {"date", "dates", "datetime", "timestamp", "observationdate", "timeperiod", "yyyymm"}
    | {"yyyymmdd", "caldt", "datum", "fecha", "дата", "日期", "日付"}
    | {"unix", "unixtime", "unixtimestamp"}
)
YEAR_NAMES = frozenset({"year", "yr", "yyyy", "yy", "jahr", "année", "annee", "año", "anno", "ano"})
QUARTER_NAMES = frozenset({"quarter", "qtr", "qrt", "qq", "quartal", "trimestre"})
MONTH_NAMES = frozenset({"month", "mon", "mo", "mth", "mnth", "mm", "monat", "mois", "mes", "mese"})
WEEK_NAMES = frozenset({"week", "wk", "woche", "kw", "semaine", "semana"})
DAY_NAMES = frozenset({"day", "dd", "dy", "da", "dom", "tag", "jour", "día", "dia", "giorno"})
HOUR_NAMES = frozenset({"hour", "hr", "hh", "stunde"})
MINUTE_NAMES = frozenset({"minute", "min", "mn", "mi"})
CLOCK_NAMES = frozenset({"time", "zeit", "uhrzeit", "heure", "hora"})
# These can as well name a duration or a treatment, so the values must look like times too.
COUNTER_NAMES = frozenset(
    {"quarter", "qtr", "quartal", "trimestre", "month", "monat", "mois", "mes", "week", "day"}
    | {"t", "time", "zeit", "epoch", "period", "periode"}
)
_TIME_WORDS = DATE_NAMES | YEAR_NAMES | COUNTER_NAMES | {"fyear", "wave", "hour", "minute"}


def folded(name: str) -> str:
    """The name without letter case and spaces."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def keyword(name: str) -> str:
    """The name's letters and digits alone, to compare with the sets above."""
    return re.sub(r"[\W_]", "", folded(name))


def is_time_name(name: str) -> bool:
    return keyword(name) in DATE_NAMES | YEAR_NAMES | COUNTER_NAMES - {"t"}


def mentions_time(name: object) -> bool:
    """Whether a word of the name is one for time, as in "Fiscal Year"."""
    words = re.findall(r"[^\W\d_]+", str(name).casefold())
    return any(word in _TIME_WORDS or word.removesuffix("s") in _TIME_WORDS for word in words)
