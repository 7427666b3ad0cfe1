"""Dates as people write them, as numbers. A day in the calendar is a decimal year, and 1 January a whole one."""

import math
import re
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from spforth.phylo.formats.table import MISSING, NUMBER, THOUSANDS
from spforth.text.errors import Error, shorten, warn
from spforth.text.source import Origin

MONTHS = "january february march april may june july august september october november december"
MONTH_NUMBERS = {month[:end]: number for number, month in enumerate(MONTHS.split(), 1) for end in (3, 4, None)}
GAP, YEAR, DAY, MONTH = "[-/._ ]", "(?P<year>[0-9]{4})", "(?P<day>[0-9]{1,2})", "(?P<month>[a-z]{3,9})"
TIME = r"(?:[t ](?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2}))?z?)?"
CLEAR = [
    re.compile(form + TIME)
    for form in (
        f"{YEAR}{GAP}(?P<month>[0-9]{{1,2}}|[a-z]{{3,9}}){GAP}{DAY}",
        "(?P<year>(?:1[5-9]|20)[0-9]{2})(?P<month>0[1-9]|1[0-2])(?P<day>[0-3][0-9])",
        f"{DAY}{GAP}?{MONTH}{GAP}?{YEAR}",
        f"{MONTH}{GAP}{DAY},?{GAP}{YEAR}",
    )
]
EITHER_WAY = re.compile(f"{DAY}{GAP}(?P<month>[0-9]{{1,2}}){GAP}{YEAR}{TIME}")
ADVICE = "write a number, or a whole date such as 2020-03-25"


class Written(NamedTuple):
    taxon: str
    text: str
    origin: Origin | None = None

    def __str__(self) -> str:
        return f"the date of {self.taxon}, {shorten(self.text)},"


def parse(dates: Sequence[Written]) -> list[float]:
    """A missing one is NaN. Whether the day or the month comes first, the dates must show among themselves."""
    days = _days(dates)
    if days and (years := [date for date in dates if re.fullmatch("[0-9]{4}", date.text)]):
        warn(f"{years[0]} has only a year, and is taken as 1 January", years[0].origin)
    return [_decimal_year(date, days[date]) if date in days else _number(date) for date in dates]


def _days(dates: Sequence[Written]) -> dict[Written, dict[str, str]]:
    """The parts of those that are days in the calendar."""
    clear, unclear = {}, {}
    for date in dates:
        text = date.text.lower()
        if found := next(filter(None, (form.fullmatch(text) for form in CLEAR)), None):
            clear[date] = found.groupdict("0")
        elif found := EITHER_WAY.fullmatch(text):
            unclear[date] = found.groupdict("0")
    day_first, month_first = ([d for d, parts in unclear.items() if int(parts[k]) > 12] for k in ("day", "month"))
    for date, parts in unclear.items():
        if date in month_first[:1] and day_first and date != day_first[0]:
            raise Error(f"{date} has its month first, but {day_first[0]} its day", date.origin, ADVICE)
        if not (day_first or month_first) and int(parts["day"]) != int(parts["month"]):
            raise Error(f"{date} is ambiguous: the day or the month may come first", date.origin, ADVICE)
        if not day_first:
            parts["day"], parts["month"] = parts["month"], parts["day"]
    return clear | unclear


def _decimal_year(date: Written, parts: dict[str, str]) -> float:
    try:
        numbers = {name: MONTH_NUMBERS.get(text) or int(text) for name, text in parts.items()}
        moment = datetime(**numbers, tzinfo=None)
        start, end = (datetime(year, 1, 1) for year in (moment.year, moment.year + 1))
    except ValueError:
        raise Error(f"{date} is not in the calendar", date.origin, ADVICE) from None
    return moment.year + (moment - start) / (end - start)


def _number(date: Written) -> float:
    if date.text.lower() in MISSING:
        return math.nan
    text = date.text.replace("−", "-")
    text = text if THOUSANDS.fullmatch(text) else text.replace(",", ".")  # 1,500 may be either
    if not (NUMBER.fullmatch(text) and abs(float(text)) < 1e300):
        raise Error(f"{date} cannot be read", date.origin, ADVICE)
    return float(text)
