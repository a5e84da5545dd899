"""Which column of a log tells the time, and what it says in seconds."""

import contextlib
import re
import warnings
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._outcomes.time_units import SECONDS, UNIT_OF
from . import cadence, columns
from .columns import MONITOR, Header, Options, Table, numbers, place, plain, unread, without_unit

FORMATS = ("ns", "us", "ms", "s", "min", "h", "days", "mm:ss", "hh:mm", "day-first", "month-first")
_TIMES = r"time|timestamp|datetime|seconds|elapsed|elapsedtime|millis|micros|xvalue|x-axis|tout"
_HINTS = rf"\b({_TIMES}|stamp|clock|uptime|epoch|zeit|temps|tiempo|date)\b"
_NO_UNIT = r"\b(?:of|since|from|after|into|per|\d*0) (?:the )?\w+|(?<=s )(?:\w+ )?(?:day|hour|minute)\b"
_DATE = r"\d{1,4}[-./]\w{1,3}[-./]\d{2,4}"
NAMED, HINTED, STAMPED, UNNAMED, COUNTER, ROW_NUMBER = range(6)  # From the surest clock to the least sure.


class Clock(NamedTuple):
    seconds: np.ndarray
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


def rank_of_name(name: str) -> int | None:
    """How surely a name alone means a clock. A capital T is more often a temperature."""
    words, bare = _words(re.sub(r"^\W*T(\b|_)", "temperature ", name)), without_unit(name)
    if bare == "date" or name == MONITOR:
        return STAMPED
    if re.fullmatch(_TIMES, bare) or re.fullmatch(rf"({_TIMES}|t)( ({'|'.join(UNIT_OF)}))*", words):
        return HINTED if bare == "tmin" else NAMED
    if re.search(_HINTS, words) or (len(words) > 1 and re.split(" (?:of|since) ", words)[0] in UNIT_OF):
        return HINTED
    if re.search(r"\.t$|^t_\d+$|^t ?[(\[](?!°|deg|[CKF]\W)", name):  # Such as run.t, t_1 and t (sim).
        return HINTED
    return COUNTER if bare in ("step", "sample", "k") else None


def is_index(name: str) -> bool:
    """Whether a column surely counts time or rows."""
    return plain(name) in ("", "unnamed:0", "index") or rank_of_name(name) in (NAMED, STAMPED, COUNTER)


def _rank_of_content(column: pd.Series, unit_row: pd.Series, leading: bool) -> int | None:
    if column.dtype.kind in "mM":
        return NAMED if leading else HINTED
    if re.match(rf"{_DATE}|(\d+ days? )?\d+:\d\d", str(column.iloc[len(column) // 2])):
        return STAMPED
    if any(plain(unit).strip("()[]") in UNIT_OF for unit in (*unit_row, *re.findall(r"[(\[].*", str(column.name)))):
        return STAMPED
    if leading:
        return ROW_NUMBER if column.dtype.kind != "f" and numbers(column, ".").diff().median() == 1 else UNNAMED
    return None


def clocks(table: Table, above: pd.DataFrame, chosen: list[int], options: Options) -> list[Clock]:
    """The likeliest clock, and any that are just as likely. `above` holds the rows of units."""
    cells, header = table.cells, [str(name).strip() for name in table.cells.columns]
    if options.time:
        return [_read(cells, above, Header(header).find(options.time, table.headless), options)]
    leading = cells.iloc[len(cells) // 2].str.match(r"\d").argmax() if table.headless else 0
    unnamed, ranked = table.headless or plain(header[0]) in ("", "unnamed:0"), defaultdict(list)
    for at in sorted(set(range(len(header))) - set(chosen)):
        column = cells.iloc[:, at]
        if (rank := rank_of_name(header[at])) is None:
            rank = _rank_of_content(column, above.iloc[:, at], unnamed and at == leading)
        if rank is not None and (column.dropna() != "").sum() > 1:
            ranked[rank].append(at)
    for rank in sorted(ranked):
        found = []
        for at in ranked[rank]:
            try:
                found.append(_read(cells, above, at, options)._replace(rank=rank))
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
    return (steps > 0).any() and ((steps >= 0).mean() > 0.9 or cadence.restarts(steps))


def _joined(cells: pd.DataFrame, at: int) -> pd.Series:
    """The column, with the one that completes it: a date before a time of day, or nanoseconds after seconds."""
    column, middle = cells.iloc[:, at], len(cells) // 2
    for name, other in cells.items():
        if re.fullmatch(_DATE, str(other.iloc[middle])) and re.match(r"\d+:\d\d", str(column.iloc[middle])):
            return (other.astype(str) + " " + column.astype(str)).rename(str(column.name))
        if re.sub(r"n(ano)?(secs?)$", r"\2", str(name)) == str(column.name) != str(name):
            return (numbers(column, ".") + 1e-9 * numbers(other, ".")).rename(str(column.name))
    return column


def _read(cells: pd.DataFrame, above: pd.DataFrame, at: int, options: Options) -> Clock:
    """A time column of numbers, dates or durations, in seconds."""
    column, name, assumed = _joined(cells, at), str(cells.columns[at]).strip(), False
    if column.dtype.kind in "mM":
        return Clock((column - column.min()).dt.total_seconds().to_numpy(), name, "times")
    written, column, in_cells = column, *_bare(column, options.decimal)
    labels = [in_cells, options.time_format or "", *map(str, above.iloc[:, at]), name]
    sample = column.iloc[:: 1 + len(column) // 500].astype(str).fillna("")  # Enough to tell the kind.
    if column.dtype.kind in "iuf" or (read := numbers(sample, ".")).count() > len(unread(sample, read)):
        values, stated = numbers(column, ".").to_numpy(), next(filter(None, map(_stated_unit, labels)), None)
        unit, assumed = stated or _assumed_unit(values, name), not stated
        values = values * SECONDS[unit]
    elif sample.str.fullmatch(r"(\d+ days?,? )?\d+(:\d\d){1,2}([.,]\d+)?").mean() > 0.5:
        values, unit = _durations(column.astype(str).fillna(""), options.time_format or " ".join(labels).lower())
    else:
        values, unit = _dates(column.astype(str).fillna(""), options.time_format), "dates"
    bad, timed = unread(written, values), column.index[np.isfinite(values)]
    if len(bad) and (len(bad) > len(timed) or bad.index[0] < timed[-1]):  # A few may be a footer.
        raise ValueError(f"{place(bad)}: {bad.iloc[0]!r} is not a time.")
    return Clock(values, name, unit, assumed)


def _bare(column: pd.Series, decimal: str | None) -> tuple[pd.Series, str]:
    """Numbers in Python's own spelling, and the unit that stood behind them. `decimal` is the signals' mark."""
    if column.dtype.kind in "iuf" or ":" in str(column.iloc[len(column) // 2]):
        return column, ""
    with contextlib.suppress(TypeError, ValueError):  # Most clocks hold plain numbers.
        if decimal != ",":
            return column.astype(float), ""
    spaced = column.astype(str).str.replace(r"(?<=\d)[\s'’](?=\d{3}(\D|$))", "", regex=True)  # As in 1 020.
    parts = spaced.str.extract(r"^\s*(?!\d+\.\d\d?\.)([-+]?[\d.,]+(?:[eE][-+]?\d+)?) ?([^\W\d]*)\s*$")
    parts = parts[parts[1].str.lower().isin(["", *UNIT_OF])]
    if 2 * len(parts) < (column != "").sum():
        return column, ""
    text, units = parts[0], parts[1].str.lower().map(UNIT_OF)
    for mark in {",", "."} - {decimal or "."}:
        if columns.may_group(text, mark) and columns.surely_groups(text, mark):
            text = text.str.replace(mark, "")
        elif columns.may_group(text, mark) and decimal:
            raise columns.unclear_mark(text, mark)
    text = text.str.replace(",", ".")
    if units.nunique() > 1:
        text, units = (numbers(text, ".") * units.map(SECONDS)).astype(str), pd.Series(["seconds"])
    return column.astype(object).where(~column.index.isin(text.index), text), "".join(units.dropna()[:1])


def _stated_unit(label: str) -> str | None:
    """The unit that ends a label or its brackets. The last word of `seconds_of_day` or `(10 ms)` is none."""
    parts = ";".join(map(_words, [*re.findall(r"[(\[](.*?)[)\]]", label), label]))
    endings = [phrase.rpartition(" ")[2] for phrase in re.split(rf";| ?{_NO_UNIT}", parts)]
    return next((UNIT_OF[word] for word in endings if word in UNIT_OF), None)


def _assumed_unit(values: np.ndarray, name: str) -> str:
    """The unit within a name like `time_ms_raw`, or the one that makes this a time since 1970, or seconds."""
    within = [UNIT_OF[word] for word in units_in(name) if word.endswith(("s", "sec"))]
    since_1970 = [unit for unit in list(SECONDS)[:3] if 9e8 < np.nanmedian(values) * SECONDS[unit] < 4e9]
    return [*within, *since_1970, "seconds"][0]


def _durations(text: pd.Series, label: str) -> tuple[np.ndarray, str]:
    text = text.str.replace(r"(?<=\d),", ".", regex=True).str.replace(",", "")
    short, hours = text.str.fullmatch(r"\d+:\d\d(\.\d+)?"), "hh:mm" in label
    minutes = not hours and ("m:ss" in label or text.str.contains(".", regex=False).any() or not short.all())
    if not (minutes or hours) and re.match(r"0+:0\d", text.iloc[0]):
        raise _unclear(text, "be minutes and seconds, or hours and minutes", "'mm:ss' or 'hh:mm'")
    whole = text.where(~short, "0:" + text if minutes else text + ":00")
    values = pd.to_timedelta(whole, errors="coerce").dt.total_seconds().to_numpy()
    midnights = np.cumsum(np.diff(values, prepend=values[:1]) < -82800)
    return values + 86400 * midnights, ("mm:ss" if minutes else "hh:mm") if short.any() else "hh:mm:ss"


def _dates(text: pd.Series, time_format: str | None) -> np.ndarray:
    def parse(day_first: bool) -> np.ndarray:
        with warnings.catch_warnings(action="ignore"):
            dates = pd.to_datetime(text, errors="coerce", utc=True, format="mixed", dayfirst=day_first)
        return (dates - dates.min()).dt.total_seconds().to_numpy()

    parts = text.str.extract(r"^(\d\d?)([-./])(\d\d?)[-./]\d").dropna()
    if parts.empty or time_format in ("day-first", "month-first"):
        return parse(time_format == "day-first" and not parts.empty)
    first, second = (parts[i].astype(int).max() for i in (0, 2))
    if max(first, second) > 12 or (parts[1] == ".").all():
        return parse(second <= 12)
    readings = parse(True), parse(False)
    if not np.isclose(*(np.nanmedian(np.diff(each)) for each in readings)):
        raise _unclear(text, "have the day or the month first", "'day-first' or 'month-first'")
    return min(readings, key=np.nanmax)  # The wrong one jumps by a month at midnight.


def _unclear(text: pd.Series, doubt: str, formats: str) -> ValueError:
    return ValueError(f"{text.iloc[1]!r} in column {text.name!r} could {doubt}. Set time_format to {formats}.")
