"""Dates and times as people spell them."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sthpc.io.tables.advice import about_misplaced_words, or_declare_missing
from sthpc.io.tables.cells import TEXT, Column, blanked, first, matches
from sthpc.io.tables.numbers import is_number

# Dates are handled as float seconds since 1970: exact enough, with NaN for "does not parse".
Seconds = NDArray[np.float64]

_LONGEST_DATE = 100  # characters
_MONTH = re.compile("(?i)jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec")
_EXCEL_EPOCH = datetime(1899, 12, 30, tzinfo=UTC)
_CLOCK = (
    r"(?i)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?"
    r"\s*(?:z|utc|gmt)?(?:([+-])(\d\d):?(\d\d)?)?"
)
_DAY_AND_CLOCK = r"(?s)^(?P<day>.*?)(?:(?:T|,?\s+)(?P<clock>\d\d?:\d\d.*))?$"
_YEAR_LAST = r"\d\d?[-/. ]+\d\d?[-/. ]+\d{4}"
_NAMED_MONTH_LAYOUTS = [
    layout.replace("%b", month)
    for layout in ("%d %b %Y", "%b %d %Y", "%Y %b %d", "%b %Y", "%Y %b")
    for month in ("%b", "%B")
]
# The shape of a day, and its layouts once punctuation has become spaces.
_CLEAR_LAYOUTS = {
    r"\d{4}[-/. ]\d\d?[-/. ]\d\d?": ["%Y %m %d"],
    r"\d{4}[-/]\d\d?": ["%Y %m"],
    r"\d\d?[-/]\d{4}": ["%m %Y"],
    r"(1[6-9]|2[01])\d{6}": ["%Y%m%d"],
    r".*[A-Za-z]{3}.*": _NAMED_MONTH_LAYOUTS,
}


def is_date(cell: str) -> bool:
    """Whether the cell has the shape of a date, whatever the order of its parts."""
    # Trying each layout on the names of 10,000 sites would take seconds.
    if len(cell) > _LONGEST_DATE or (cell[:1].isalpha() and not _MONTH.search(cell)):
        return False
    shapes = r"\d{1,4}([-/.])\d\d?\1\d{1,4}([T ,]+\d\d?:\d\d.*)?|\d{4}[-/]\d\d?|\d\d?/\d{4}"
    return bool(re.fullmatch(shapes, cell)) or (
        bool(re.search(r"\d{4}", cell)) and not np.isnan(_clear_day(cell.split(":")[0]))
    )


def holds_dates(column: Column) -> bool:
    cells = pc.unique(column.text.filter(~column.is_missing())[:1000]).to_pylist()
    plain_numbers = sum(is_number(cell) and np.isnan(_clear_day(cell)) for cell in cells)
    return column.source.options.date_format is not None or plain_numbers < len(cells) / 2


def to_dates(column: Column) -> NDArray[np.datetime64]:
    missing = column.is_missing()
    text = blanked(column.text, missing)
    if date_format := column.source.options.date_format:
        seconds = _with_format(column, text, date_format)
        # Cells that a workbook stores as dates arrive in ISO form, whatever the setting says.
        stored = column.typed & np.isnan(seconds) & ~missing
        if stored.any():
            seconds[stored] = _detected(column, blanked(text, ~stored))[stored]
    else:
        seconds = _detected(column, text)

    unread = np.isnan(seconds) & ~missing
    if unread.any():
        raise column.error(first(unread), _why_not_a_date(column, first(unread)))
    dates = np.rint(np.nan_to_num(seconds)).astype(np.int64).astype("datetime64[s]")
    dates[missing] = np.datetime64("NaT", "s")
    return dates


def _detected(column: Column, text: pa.Array) -> Seconds:
    with suppress(pa.ArrowInvalid):  # plain ISO, the usual case, needs no Python loop
        stamps = pc.if_else(pc.equal(text, ""), pa.scalar(None, TEXT), text).cast(pa.timestamp("s"))
        return stamps.cast(pa.int64()).to_numpy(zero_copy_only=False).astype(np.float64)
    days, clock = _split_off_clock(text)
    year_last = matches(days, _YEAR_LAST)
    seconds = _each_distinct(blanked(days, year_last), _clear_day)
    if year_last.any():
        seconds[year_last] = _day_or_month_first(column, blanked(days, ~year_last))[year_last]
    return seconds + clock


def _day_or_month_first(column: Column, days: pa.Array) -> Seconds:
    day_first = _each_distinct(days, lambda day: _parse(_spaced(day), "%d %m %Y"))
    month_first = _each_distinct(days, lambda day: _parse(_spaced(day), "%m %d %Y"))
    surplus = np.isnan(month_first).sum() - np.isnan(day_first).sum()
    # Places that write dates with dots put the day first.
    dotted = matches(days, r".*\..*")
    if surplus < 0 and not dotted.any():
        return month_first
    differ = (day_first != month_first) & ~np.isnan(day_first) & ~np.isnan(month_first)
    differ &= ~dotted
    unreadable_either_way = (np.isnan(day_first) != np.isnan(month_first)).any()
    if surplus > 0 or unreadable_either_way or not differ.any():
        return day_first
    index = first(differ)
    mark = re.findall(r"\D+", days[index].as_py())[0]
    setting = column.source.setting("date_format")
    raise column.error(
        index,
        f'is ambiguous: the day or the month may come first. Set {setting} = "%d{mark}%m{mark}%Y" '
        f'or "%m{mark}%d{mark}%Y".',
    )


def _with_format(column: Column, text: pa.Array, date_format: str) -> Seconds:
    if date_format == "excel":
        return _each_distinct(text, _excel_serial)
    if not re.search("%[YyGcx]", date_format):
        raise column.source.error(
            f"{column.source.setting('date_format')} = {date_format!r} has no year. "
            'Use strptime codes, such as "%d/%m/%Y".'
        )
    parse = partial(_parse, layout=date_format)
    if re.search("%[HIcX]", date_format):
        return _each_distinct(text, parse)
    days, clock = _split_off_clock(text)
    return _each_distinct(days, parse) + clock


def _split_off_clock(text: pa.Array) -> tuple[pa.Array, Seconds]:
    """Days and times of day repeat far more than their combinations, so each is parsed apart."""
    distinct = text.dictionary_encode()
    parts = pc.extract_regex(distinct.dictionary, _DAY_AND_CLOCK)
    days, clocks = (parts.field(name).take(distinct.indices) for name in ("day", "clock"))
    return days, _each_distinct(clocks, _time_of_day)


def _each_distinct(text: pa.Array, parse: Callable[[str], float]) -> Seconds:
    distinct = text.dictionary_encode()
    parsed = np.array([parse(cell) for cell in distinct.dictionary.to_pylist()], np.float64)
    return parsed[distinct.indices.to_numpy()]


def _clear_day(day: str) -> float:
    """A day whose spelling can be read in only one way."""
    for shape, layouts in _CLEAR_LAYOUTS.items():
        if re.fullmatch(shape, day):
            readings = (_parse(_spaced(day), layout) for layout in layouts)
            return next((seconds for seconds in readings if not np.isnan(seconds)), np.nan)
    return np.nan


def _spaced(day: str) -> str:
    day = re.sub(
        r"(?i)(?<=\d)(st|nd|rd|th)\b|(?<=sep)t\b|^(mon|tue|wed|thu|fri|sat|sun)\w*", "", day
    )
    return " ".join(re.findall(r"\d+|[^-/.,\s\d]+", day))


def _parse(text: str, layout: str) -> float:
    try:
        moment = datetime.strptime(text, layout)
    except (ValueError, re.error):
        return np.nan
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _time_of_day(clock: str) -> float:
    """Seconds from midnight UTC."""
    if not (match := re.fullmatch(_CLOCK, clock or "0:00")):
        return np.nan
    hour, minute, second = (
        float(match[part].replace(",", ".") if match[part] else 0) for part in (1, 2, 3)
    )
    half_day, sign, zone_hours, zone_minutes = match.group(4, 5, 6, 7)
    if minute >= 60 or second >= 61 or (half_day and hour > 12):
        return np.nan
    if half_day:
        hour = hour % 12 + (12 if half_day.lower() == "pm" else 0)
    seconds = 3600 * hour + 60 * minute + second
    zone = 3600 * int(zone_hours or 0) + 60 * int(zone_minutes or 0)
    return seconds - (-zone if sign == "-" else zone) if seconds <= 86400 else np.nan


def _excel_serial(cell: str) -> float:
    try:
        return (_EXCEL_EPOCH + timedelta(days=float(cell.replace(",", ".")))).timestamp()
    except (ValueError, OverflowError):
        return np.nan


def _why_not_a_date(column: Column, index: int) -> str:
    cell = column.text[index].as_py()
    setting = column.source.setting("date_format")
    if date_format := column.source.options.date_format:
        return f"does not fit {setting} = {date_format!r}. Correct the cell or the setting."
    if complaint := about_misplaced_words(column, index, "date"):
        return complaint
    if is_number(cell):
        return (
            f'is a number, not a date. Set {setting} to "excel" for a spreadsheet\'s day numbers, '
            'or to a layout such as "%Y" or "%Y%m".'
        )
    if re.match(r"\d\d?[-/. ]\w+[-/. ]\d\d\b", cell):
        return (
            f'has a two-digit year. Write years in full, or set {setting}, such as "%d/%m/%y" '
            "(which reads 1969 to 2068)."
        )
    return (
        f"is not a date, or not in the order of the column's other dates. Set {setting} "
        f'(such as "%d/%m/%Y"), or correct it{or_declare_missing(column, index)}.'
    )
