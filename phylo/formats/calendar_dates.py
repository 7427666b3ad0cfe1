"""Dates as people write them, as numbers. A day in the calendar is a decimal year, and 1 January a whole one.

A day is its first moment. A month or a year is a range, up to the start of the next.
"""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, timedelta

from spforth.phylo.dates import Span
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
MONTH_ALONE = [
    re.compile(form)
    for form in (
        f"{YEAR}[-/_ ](?P<month>[0-9]{{1,2}}|[a-z]{{3,9}})",  # after a point it would be a number's decimals
        f"{YEAR}{GAP}(?P<month>[0-9]{{1,2}}|[a-z]{{3,9}}){GAP}xx",
        f"{MONTH}{GAP}{YEAR}",
    )
]
YEAR_ALONE = re.compile(f"{YEAR}(?:{GAP}xx){{1,2}}")
BRACKETED = re.compile(r"\[ *(?P<first>[^: ]+) *: *(?P<last>[^: ]+) *\]")
PART_OF_A_DATE = re.compile("[0-9][-0-9/._ x]*")
ADVICE = "write a number, a date such as 2020-03-25 or 2020-03, or a range such as [2020.1:2020.4]"

YYYY, MM, DD = "(19|20)[0-9]{2}", "(0[1-9]|1[0-2])", "(0[1-9]|[12][0-9]|3[01])"
RUN_TOGETHER = re.compile(f"{YYYY}({MM}|[0-9]{{4}})|[0-9]{{2}}{MM}{DD}|[0-9]{{1,2}}({DD})?{YYYY}")
SPREADSHEET_DAYS = 20_000, 60_000  # from 1954 to 2064
RECENT_YEARS = 1800, 2100
YEARS = 1000, 3000  # that are no surprise among days of the calendar


def parse(dates: Sequence[Cell], others: Iterable[str] = ()) -> list[Span]:
    """A missing one is NaN. Whether the day or the month comes first, the dates must show, or else the others."""
    is_day_first = _is_day_first(dates, others)
    values = [_value(date, is_day_first) for date in dates]
    known = {date: value for date, value in zip(dates, values) if not math.isnan(value.first)}
    numbers = {date: value.last for date, value in known.items() if not value.is_calendar}
    if len(numbers) == len(known):
        _require_one_scale(numbers)
        return values
    _require_years(numbers)
    years = {date: Span(year, year + 1) for date, year in numbers.items() if re.fullmatch(YEAR, date.text)}
    if first := next(iter(years), None):
        warn(f"{_said(first)} has only a year, and is taken as any time in that year", first.origin)
    return [years.get(date, value) for date, value in zip(dates, values)]


def looks_like_date(text: str) -> bool:
    """Even if it is missing, or cannot be read."""
    is_range = _month(text) or _interval(text) or BRACKETED.fullmatch(text)
    return is_number(text) or _is_day(text) or bool(is_range or PART_OF_A_DATE.fullmatch(text.lower()))


def _value(date: Cell, is_day_first: bool) -> Span:
    """Of one cell."""
    if date.text.lower() in MISSING:
        return Span(math.nan, math.nan)
    if parts := _clear_day(date.text):
        return _day(date, parts)
    if parts := _unclear_day(date.text):
        return _day(date, parts if is_day_first else parts | {"day": parts["month"], "month": parts["day"]})
    if parts := _parts(date.text, [YEAR_ALONE]):
        return Span(int(parts["year"]), int(parts["year"]) + 1, is_calendar=True)
    if parts := _month(date.text):
        return _period(date, parts, parts)
    if ends := _interval(date.text):
        return _period(date, *ends)
    if found := BRACKETED.fullmatch(date.text):
        return _between(date, found["first"], found["last"])
    number = _number(date, date.text)
    return Span(number, number)


def _parts(text: str, forms: Iterable[re.Pattern[str]]) -> dict[str, str]:
    found = next(filter(None, (form.fullmatch(text.lower()) for form in forms)), None)
    return {name: part for name, part in found.groupdict().items() if part} if found else {}


def _clear_day(text: str) -> dict[str, str]:
    return _parts(text, CLEAR)


def _unclear_day(text: str) -> dict[str, str]:
    """Its parts, as if the day came first."""
    return _parts(text, [EITHER_WAY])


def _month(text: str) -> dict[str, str]:
    """Any other word beside a year, as in a strain's name, makes no date."""
    parts = _parts(text, MONTH_ALONE)
    return parts if parts and (parts["month"].isdigit() or parts["month"] in MONTH_NUMBERS) else {}


def _interval(text: str) -> list[dict[str, str]]:
    """Two days or months, as ISO 8601 joins them."""
    ends = [_clear_day(end.strip()) or _month(end.strip()) for end in text.split("/")]
    return ends if len(ends) == 2 and all(ends) else []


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


def _day(date: Cell, parts: dict[str, str]) -> Span:
    moment = _decimal_year(date, parts, _start)
    return Span(moment, moment, is_calendar=True)


def _period(date: Cell, first: dict[str, str], last: dict[str, str]) -> Span:
    span = Span(_decimal_year(date, first, _start), _decimal_year(date, last, _end), is_calendar=True)
    if span.first >= span.last and first != last:
        raise _reversed(date)
    return span


def _between(date: Cell, first: str, last: str) -> Span:
    span = Span(_number(date, first), _number(date, last))
    if span.first > span.last:
        raise _reversed(date)
    return span


def _reversed(date: Cell) -> Error:
    return Error(f"{_said(date)} ends before it begins", date.origin, "write the earlier date first")


def _start(parts: dict[str, str]) -> datetime:
    numbers = {name: MONTH_NUMBERS.get(text) or int(text) for name, text in parts.items()}
    return datetime(**{"day": 1} | numbers, tzinfo=None)


def _end(parts: dict[str, str]) -> datetime:
    """The start of the next day or month. A time of day is its own end."""
    start = _start(parts)
    if "hour" in parts:
        return start
    return start + timedelta(days=1) if "day" in parts else (start + timedelta(days=31)).replace(day=1)


def _decimal_year(date: Cell, parts: dict[str, str], moment_of: Callable[[dict[str, str]], datetime]) -> float:
    try:
        moment = moment_of(parts)
        start, end = (datetime(year, 1, 1) for year in (moment.year, moment.year + 1))
    except (ValueError, OverflowError):
        raise Error(f"{_said(date)} is not in the calendar", date.origin, ADVICE) from None
    return moment.year + (moment - start) / (end - start)


def _number(date: Cell, text: str) -> float:
    text = text.replace("−", "-")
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
