"""Which column of a log tells the time, and what it says in seconds."""

import functools
import re
import string
import warnings
from collections import defaultdict
from collections.abc import Container
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from .._outcomes.time_units import SECONDS, UNIT_OF
from . import cadence, cells
from .cells import Column, Numbers, Table, numbers, texts
from .columns import Options, plain, without_unit

FORMATS = ("ns", "us", "ms", "s", "min", "h", "days", "mm:ss", "hh:mm", "day-first", "month-first")
MONITOR = "monitor clock"  # The column for a serial monitor's stamps.
_TIMES = r"times?|timestamp|datetime|seconds|elapsed|elapsedtime|millis|micros|xvalue|x-axis"
_HINTS = rf"\b({_TIMES}|stamp|clock|uptime|epoch|zeit|temps|tiempo|date)\b"
_NO_UNIT = r"\b(?:of|since|from|after|into|per|\d*0) (?:the )?\w+|(?<=s )(?:\w+ )?(?:day|hour|minute)\b"
_DATE = r"\d{1,4}[-./]\w{1,3}[-./]\d{2,4}"
_DURATION = re.compile(r"(?:(-?\d+) days?,? \+?)?(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)")
NAMED, HINTED, STAMPED, UNNAMED, COUNTER, ROW_NUMBER = range(6)  # From the surest clock to the least sure.


class Clock(NamedTuple):
    seconds: Numbers
    name: str
    unit: str
    assumed: bool = False  # Whether nothing states the unit.
    rank: int = NAMED

    def __str__(self) -> str:
        unit = "a count of samples" if self.rank >= COUNTER else self.unit + " (assumed)" * self.assumed
        return (f"column {self.name!r}" if self.name else "the index") + f", read as {unit}"


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def units_in(name: str) -> list[str]:
    return [word for word in _words(name).split() if word in UNIT_OF]


@functools.lru_cache(4096)
def rank_of_name(name: str) -> int | None:
    """How surely a name alone means a clock. A capital T is more often a temperature."""
    words, bare = _words(re.sub(r"^\W*T(\b|_)", "temperature ", name)), without_unit(name)
    if bare == "date" or name == MONITOR:
        return STAMPED
    if re.fullmatch(_TIMES, bare) or re.fullmatch(rf"({_TIMES}|t)( ({'|'.join(UNIT_OF)}))*", words):
        return HINTED if bare == "tmin" else NAMED
    if re.search(_HINTS, words) or (len(words) > 1 and re.split(" (?:of|since) ", words)[0] in UNIT_OF):
        return HINTED
    if re.search(r"\btout$|\.t$|^t_\d+$|^t ?[(\[](?!°|deg|[CKF]\W)", name):  # Such as tout, run.t, t_1 and t (sim).
        return HINTED
    return COUNTER if bare in ("step", "sample", "k") else None


def names_time(name: str) -> bool:
    return rank_of_name(name) in (NAMED, HINTED, STAMPED)


def is_index(table: Table, at: int) -> bool:
    """Whether a column counts time or rows. Where its name only hints at that, it must keep a steady pace."""
    name, column = table.header.names[at], table.columns[at]
    rank = rank_of_name(name) if column.dtype.kind in "biuf" else _rank(table, at, [])
    if rank in (HINTED, STAMPED):
        values = numbers(column[-99:], table.decimal or ".")
        steps = np.diff(values[np.isfinite(values)])
        return not steps.size or bool((np.abs(steps - np.median(steps)) < np.median(steps) / 10).mean() > 0.8)
    return rank is not None or at == table.leading or name.lower() in ("", "unnamed: 0", "index")


def _rank(table: Table, at: int, units: list[str]) -> int | None:
    name, column = table.header.names[at], table.columns[at]
    if (rank := rank_of_name(name)) is not None:
        return rank
    leading = at == table.leading or (at == 0 and name.lower() in ("", "unnamed: 0"))
    if column.dtype.kind in "mM":
        return NAMED if leading else HINTED
    if column.dtype == object and re.match(rf"{_DATE}|(\d+ days? )?\d+:\d\d", _middle(column)):
        return STAMPED
    if any(plain(unit).strip("()[]") in UNIT_OF for unit in (*units, *re.findall(r"[(\[].*", name))):
        return STAMPED
    if leading:
        return ROW_NUMBER if column.dtype.kind != "f" and np.median(np.diff(numbers(column, "."))) == 1 else UNNAMED
    return None


def _middle(column: Column) -> str:
    return str(column[len(column) // 2]).strip()


def clocks(table: Table, above: Table, used: Container[int], options: Options) -> list[Clock]:
    """The likeliest clock, and any that are just as likely. `above` holds the rows of units."""
    if options.time:
        return [_read(table, above, table.header.find(options.time), options)]
    if table.header.is_numbered() and table.rows.name:  # Without a header, a log begins with its clock, if any.
        table = table._replace(leading=int(np.argmax([_middle(each)[:1].isdigit() for each in table.columns])))
    ranked = defaultdict(list)
    for at, column in enumerate(table.columns):
        rank = None if at in used else _rank(table, at, texts(above.columns[at]))
        if rank is not None and (~pd.isna(column)).sum() > 1:
            ranked[rank].append(at)
    for rank in sorted(ranked):
        found = []
        for at in ranked[rank]:
            try:
                found.append(_read(table, above, at, options)._replace(rank=rank))
            except ValueError as error:
                if not found and (rank == NAMED or re.search("time_format|thousands", str(error))):
                    raise
        if running := list(filter(_runs, found)) or (found if rank == NAMED else []):
            return running
    return []


def _runs(clock: Clock) -> bool | np.bool:
    steps = np.diff(clock.seconds[np.isfinite(clock.seconds)])
    if clock.name == MONITOR or clock.rank in (UNNAMED, ROW_NUMBER):
        return steps.size > 0 and (steps > 0).mean() >= (1 if clock.name == MONITOR else 0.95)
    # Only what is called a time or is written as one may stand still for long. Else it is a phase or a setting.
    if (clock.rank == COUNTER or (clock.rank == STAMPED and clock.unit in SECONDS)) and (steps == 0).mean() > 0.55:
        return False
    return (steps > 0).any() and ((steps >= 0).mean() > 0.9 or cadence.restarts(steps))


def _joined(table: Table, at: int) -> Column:
    """The column, with the one that completes it: a date before a time of day, or nanoseconds after seconds."""
    column, name = table.columns[at], table.header.names[at]
    for other, title in zip(table.columns, table.header.names, strict=True):
        if re.match(r"\d+:\d\d", _middle(column)) and re.fullmatch(rf"{_DATE}([ T]00:00:00\S*)?", _middle(other)):
            both = zip(texts(other), texts(column), strict=True)
            return np.array([time and f"{day[:11].removesuffix('T')} {time}" for day, time in both], object)
        if title != name == re.sub(r"n(ano)?(secs?)$", r"\2", title):
            return numbers(column, ".") + 1e-9 * numbers(other, ".")
    return column


def _read(table: Table, above: Table, at: int, options: Options) -> Clock:
    """A time column of numbers, dates or durations, in seconds."""
    column, name, assumed = _joined(table, at), table.header.names[at], False
    if column.dtype.kind in "mM":
        return Clock((column - np.fmin.reduce(column)).astype("m8[ns]") / np.timedelta64(1, "s"), name, "times")
    labels = [options.time_format or "", *texts(above.columns[at]), name]
    sample = [] if column.dtype.kind in "iuf" else list(filter(None, texts(column[:: 1 + len(column) // 500])))
    if 2 * sum(bool(_DURATION.fullmatch(cell)) for cell in sample) > len(sample):
        values, unit = _durations(texts(column), sample, options.time_format or " ".join(labels).lower(), name)
    elif 2 * np.isnan(_quantities(sample, None)[0]).sum() > len(sample):
        values, unit = _dates(texts(column), options.time_format, name), "dates"
    else:
        values, in_cells = numbers(column, "."), ""
        if sample and (options.decimal == "," or re.search(r"\d", "".join(texts(column[np.isnan(values)])))):
            values, in_cells = _quantities(texts(column), options.decimal)
        stated = next(filter(None, map(_stated_unit, [in_cells, *labels])), None)
        unit, assumed = stated or _assumed_unit(values, name), not stated
        values = values * SECONDS[unit]
    bad, timed = cells.unread(column, values), np.flatnonzero(np.isfinite(values))
    if bad and (len(bad) > len(timed) or bad[0] < timed[-1]):  # A few may be a footer.
        raise ValueError(f"{table.cell(bad[0], at)} is not a time.")
    return Clock(values, name, unit, assumed)


def _quantities(text: list[str], decimal: str | None) -> tuple[Numbers, str]:
    """Numbers that may have thousands, and the unit that stood behind them. `decimal` is the signals' mark."""
    bare = [cell.rstrip(string.ascii_letters + "µμ ") for cell in text]
    units = [cell[len(number) :].strip().lower() for cell, number in zip(text, bare, strict=True)]
    for mark in {",", "."} - {decimal or "."}:
        if cells.may_group(bare, mark) and cells.surely_groups(bare, mark):
            bare = [cell.replace(mark, "") for cell in bare]
        elif cells.may_group(bare, mark) and decimal:
            raise cells.unclear_mark(bare, mark)
    spelling = str.maketrans(",", ".", " \xa0\u202f'’")
    values = numbers([cell.translate(spelling) for cell in bare], ".")
    sizes = {unit: SECONDS[UNIT_OF[unit]] for unit in set(units) & UNIT_OF.keys()}
    unit = UNIT_OF[min(sizes, key=sizes.__getitem__)] if sizes else ""
    scales = {"": 1} | {each: size / SECONDS[unit] for each, size in sizes.items()}
    return values * [scales.get(each, np.nan) for each in units], unit


def _stated_unit(label: str) -> str | None:
    """The unit that ends a label or its brackets. The last word of `seconds_of_day` or `(10 ms)` is none."""
    parts = ";".join(map(_words, [*re.findall(r"[(\[](.*?)[)\]]", label), label]))
    endings = [phrase.rpartition(" ")[2] for phrase in re.split(rf";| ?{_NO_UNIT}", parts)]
    return next((UNIT_OF[word] for word in endings if word in UNIT_OF), None)


def _assumed_unit(values: Numbers, name: str) -> str:
    """The unit within a name like `time_ms_raw`, or the one that makes this a time since 1970, or seconds."""
    within = [UNIT_OF[word] for word in units_in(name) if word.endswith(("s", "sec"))]
    since_1970 = [unit for unit in list(SECONDS)[:3] if 9e8 < np.nanmedian(values) * SECONDS[unit] < 4e9]
    return [*within, *since_1970, "seconds"][0]


def _durations(text: list[str], sample: list[str], label: str, name: str) -> tuple[Numbers, str]:
    short = [cell for cell in sample if re.fullmatch(r"\d+:\d\d([.,]\d+)?", cell)]
    hours = "hh:mm" in label
    minutes = not hours and ("m:ss" in label or bool(re.search(r"[.,]|:\d\d:", " ".join(sample))))
    if not (minutes or hours) and re.match(r"0+:0\d", sample[0]):
        raise _unclear(text, name, "be minutes and seconds, or hours and minutes", "'mm:ss' or 'hh:mm'")

    def seconds(cell: str) -> float:
        if not (parts := _DURATION.fullmatch(cell)):
            return np.nan
        day, hour, minute, second = parts.groups("0")
        total = 3600 * int(hour) + 60 * int(minute) + float(second.replace(",", "."))
        return 86400 * int(day) + total * (1 if parts[2] or minutes else 60)

    values = np.fromiter(map(seconds, text), float)
    midnights = np.cumsum(np.diff(values, prepend=values[:1]) < -82800)
    return values + 86400 * midnights, ("mm:ss" if minutes else "hh:mm") if short else "hh:mm:ss"


def _dates(text: list[str], time_format: str | None, name: str) -> Numbers:
    def parse(day_first: bool) -> Numbers:
        read = functools.partial(pd.to_datetime, errors="coerce", utc=True, dayfirst=day_first)
        column = pd.Series(text, dtype=object)
        with warnings.catch_warnings(action="ignore"):  # One format for all is far faster than one for each.
            dates = read(column, format=guess_datetime_format(text[len(text) // 2], day_first) or "mixed")
            dates = dates.fillna(read(column[dates.isna()], format="mixed"))
        return (dates - dates.min()).dt.total_seconds().to_numpy()

    starts = {cell[:7] for cell in text}
    parts = [each.groups() for start in starts if (each := re.match(r"(\d\d?)([-./])(\d\d?)[-./]\d", start))]
    if not parts or time_format in ("day-first", "month-first"):
        return parse(time_format == "day-first" and bool(parts))
    first, second = (max(int(each[i]) for each in parts) for i in (0, 2))
    if max(first, second) > 12 or all(each[1] == "." for each in parts):
        return parse(second <= 12)
    readings = parse(True), parse(False)
    by_day, by_month = (np.nanmedian(np.diff(each)) for each in readings)
    if not np.isclose(by_day, by_month):
        raise _unclear(text, name, "have the day or the month first", "'day-first' or 'month-first'")
    return min(readings, key=np.nanmax)  # The wrong one jumps by a month at midnight.


def _unclear(text: list[str], name: str, doubt: str, formats: str) -> ValueError:
    return ValueError(f"{text[1]!r} in column {name!r} could {doubt}. Set time_format to {formats}.")
