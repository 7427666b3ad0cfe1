"""Dates as people write them, as numbers. A day in the calendar is a decimal year, and 1 January a whole one."""

import math
import re
from collections.abc import Iterable, Sequence
from datetime import datetime

from spforth.phylo.formats.table import MISSING, NUMBER, THOUSANDS, is_number
from spforth.phylo.table import Cell
from spforth.text.errors import Error, shorten, warn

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
PART_OF_A_DATE = re.compile("[0-9][-0-9/._ x]*")
ADVICE = "write a number, or a whole date such as 2020-03-25"

YYYY, MM, DD = "(19|20)[0-9]{2}", "(0[1-9]|1[0-2])", "(0[1-9]|[12][0-9]|3[01])"
RUN_TOGETHER = re.compile(f"{YYYY}({MM}|[0-9]{{4}})|[0-9]{{2}}{MM}{DD}|[0-9]{{1,2}}({DD})?{YYYY}")
SPREADSHEET_DAYS = 20_000, 60_000  # from 1954 to 2064
RECENT_YEARS = 1800, 2100
YEARS = 1000, 3000  # that are no surprise among days of the calendar


def parse(dates: Sequence[Cell], others: Iterable[str] = ()) -> list[float]:
    """A missing one is NaN. Whether the day or the month comes first, the dates must show, or else the others."""
    is_day_first = _is_day_first(dates, others)
    values = [_value(date, is_day_first) for date in dates]
    known = {date: value for date, value in zip(dates, values) if not math.isnan(value)}
    numbers = {date: value for date, value in known.items() if not _is_day(date.text)}
    if len(numbers) < len(known):
        _require_years(numbers)
    else:
        _require_one_scale(numbers)
    return values


def looks_like_date(text: str) -> bool:
    """Even if it is missing, or cannot be read."""
    return is_number(text) or _is_day(text) or bool(PART_OF_A_DATE.fullmatch(text.lower()))


def _value(date: Cell, is_day_first: bool) -> float:
    """Of one cell."""
    if date.text.lower() in MISSING:
        return math.nan
    if parts := _clear_day(date.text):
        return _decimal_year(date, parts)
    if parts := _unclear_day(date.text):
        return _decimal_year(date, parts if is_day_first else parts | {"day": parts["month"], "month": parts["day"]})
    return _number(date)


def _clear_day(text: str) -> dict[str, str]:
    found = next(filter(None, (form.fullmatch(text.lower()) for form in CLEAR)), None)
    return found.groupdict("0") if found else {}


def _unclear_day(text: str) -> dict[str, str]:
    """Its parts, as if the day came first."""
    found = EITHER_WAY.fullmatch(text.lower())
    return found.groupdict("0") if found else {}


def _is_day(text: str) -> bool:
    return bool(_clear_day(text) or _unclear_day(text))


def _is_day_first(dates: Sequence[Cell], others: Iterable[str]) -> bool:
    unclear = {date: parts for date in dates if (parts := _unclear_day(date.text))}
    day_first = [date for date, parts in unclear.items() if int(parts["day"]) > 12]
    month_first = [date for date, parts in unclear.items() if int(parts["month"]) > 12 and date not in day_first]
    if day_first and month_first:
        message = f"{_said(month_first[0])} has its month first, but {_said(day_first[0])} its day"
        raise Error(message, month_first[0].origin, ADVICE)
    doubtful = [date for date, parts in unclear.items() if int(parts["day"]) != int(parts["month"])]
    if day_first or month_first or not doubtful:
        return bool(day_first)
    shown = {part for parts in map(_unclear_day, others) for part in ("day", "month") if int(parts.get(part, 0)) > 12}
    if len(shown) != 1:
        message = f"{_said(doubtful[0])} is ambiguous: the day or the month may come first"
        raise Error(message, doubtful[0].origin, ADVICE)
    return "day" in shown


def _decimal_year(date: Cell, parts: dict[str, str]) -> float:
    try:
        numbers = {name: MONTH_NUMBERS.get(text) or int(text) for name, text in parts.items()}
        moment = datetime(**numbers, tzinfo=None)
        start, end = (datetime(year, 1, 1) for year in (moment.year, moment.year + 1))
    except ValueError:
        raise Error(f"{_said(date)} is not in the calendar", date.origin, ADVICE) from None
    return moment.year + (moment - start) / (end - start)


def _number(date: Cell) -> float:
    text = date.text.replace("−", "-")
    text = text if THOUSANDS.fullmatch(text) else text.replace(",", ".")  # 1,500 may be either
    if not (NUMBER.fullmatch(text) and abs(float(text)) < 1e300):
        raise Error(f"{_said(date)} cannot be read", date.origin, ADVICE)
    return float(text)


def _require_years(numbers: dict[Cell, float]) -> None:
    """Among days of the calendar, a number is a year."""
    for date, value in numbers.items():
        if value >= YEARS[1]:
            raise _no_year(date, value)
    if early := [date for date, value in numbers.items() if 0 <= value < YEARS[0]]:
        warn(f"{_said(early[0])} is taken as a year, {YEARS[0]:,} or more before the calendar dates", early[0].origin)
    if whole := [date for date in numbers if re.fullmatch("[0-9]{4}", date.text)]:
        warn(f"{_said(whole[0])} has only a year, and is taken as 1 January", whole[0].origin)


def _require_one_scale(numbers: dict[Cell, float]) -> None:
    """Plain numbers may be in any unit, so only the company of years proves one wrong."""
    years = [date for date, value in numbers.items() if RECENT_YEARS[0] <= value <= RECENT_YEARS[1]]
    large = [date for date, value in numbers.items() if value >= SPREADSHEET_DAYS[0]]
    if not large or len(years) + len(large) < len(numbers):
        return
    if len(years) >= len(large):
        raise _no_year(large[0], numbers[large[0]])
    if all(likenesses := [_likeness(numbers[date]) for date in large]):
        hint = "if it is one, write the dates as in 2020-03-25"
        warn(f"{_said(large[0])} is read as a plain number, but looks like {likenesses[0]}", large[0].origin, hint)


def _no_year(date: Cell, value: float) -> Error:
    likeness = f", and looks like {likeness}" if (likeness := _likeness(value)) else ""
    return Error(f"{_said(date)} is no year as the others are{likeness}", date.origin, ADVICE)


def _likeness(value: float) -> str:
    if SPREADSHEET_DAYS[0] <= value <= SPREADSHEET_DAYS[1]:
        return "a spreadsheet's count of days"
    if value.is_integer() and RUN_TOGETHER.fullmatch(f"{value:.0f}"):
        return "the parts of a date run together"
    return ""


def _said(date: Cell) -> str:
    return f"the date of {date.taxon}, {shorten(date.text)},"
