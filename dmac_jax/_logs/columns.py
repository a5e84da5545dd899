"""A table of cells, and the columns that a user's names stand for."""

import contextlib
import fnmatch
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arguments import checks

MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")
MONITOR = "monitor clock"  # The column for a serial monitor's stamps.


class Options(NamedTuple):
    """The arguments of `identify` that settle how a log is read."""

    time: str | None
    time_format: str | None
    dt: float | None
    encoding: str | None
    decimal: str | None
    empty_rows: str | None
    sheet: str | None
    missing: Sequence[str]
    trial: str | None


class Table(NamedTuple):
    cells: pd.DataFrame  # Text, with an index named "Line", or else values by row.
    breaks: Sequence[int] = ()  # The lines at which another record begins.
    skipped: Sequence[int] = ()  # The lines that held text among the data.
    notes: Sequence[str] = ()
    semicolons: bool = True  # Whether a comma can only be a decimal mark.
    headless: bool = False
    arrays: Mapping[str, Sequence[str]] | None = None  # The columns of each matrix that was asked for by its name.


def plain(name: object) -> str:
    """A column's name without the case, spaces and underscores in which spellings differ."""
    return re.sub(r"[\s_\u200b]+", "", unicodedata.normalize("NFKC", str(name)).casefold()).lstrip("#%")


def without_unit(name: object) -> str:
    return re.sub(r"[(\[].*[)\]]$", "", plain(name))


class Header:
    """The columns' names, indexed, since there may be thousands."""

    def __init__(self, columns: Iterable[object], arrays: Mapping[str, Sequence[str]] | None = None) -> None:
        self.names, self._arrays = [str(column).strip() for column in columns], arrays or {}
        self._places: dict[Callable[[str], str], dict[str, list[int]]] = {}

    def exactly(self, name: str) -> list[int]:
        """The columns that `name` may mean. It can leave out a unit in brackets."""
        for spelling in () if name in self._arrays else (str, plain, without_unit):
            if spelling not in self._places:
                self._places[spelling] = places = {}
                for i, column in enumerate(self.names):
                    places.setdefault(spelling(column), []).append(i)
            if found := {i for each in (name, plain(name)) for i in self._places[spelling].get(each, ())}:
                return sorted(found)
        return []

    def several(self, name: str, is_free: Callable[[int], bool] = lambda _: True) -> list[int]:
        """The columns of the array of this name, or those that it matches as a pattern with * and ?."""
        if name in self._arrays:
            return [i for column in self._arrays[name] for i in self.exactly(column)]
        for spelling in (str, plain, without_unit) if {"*", "?"} & set(name) else ():
            pattern = re.compile(fnmatch.translate((name if spelling is str else plain(name)).replace("[", "[[]")))
            if found := [
                i for i, column in enumerate(self.names) if pattern.match(spelling(column)) and is_free(i)
            ]:
                return found
        return []

    def matches(self, name: str) -> list[int]:
        return self.exactly(name) or self.several(name)

    def find(self, name: str, headless: bool = False) -> int:
        found = self.exactly(name)
        if not found and name.isdecimal() and int(name) < len(self.names):
            return int(name)
        if not found:
            by_number = f"The log has no header. Give columns by number, from 0 to {len(self.names) - 1}."
            advice = by_number if headless else checks.suggest(name, self.names)
            raise ValueError(f"There is no column {name!r}. {advice}")
        if len(found) > 1:
            raise ValueError(f"{name!r} matches several columns: {checks.listed([self.names[i] for i in found])}.")
        return found[0]


def count_in(names: Iterable[str], columns: Iterable[object]) -> int:
    """How many of the names these columns answer to."""
    header = Header(columns)
    return sum(bool(header.matches(name)) for name in names)


def decimal_mark(cells: pd.DataFrame, semicolons: bool) -> str | None:
    """The one that these cells show, if any. With `semicolons` between them, a comma is likely to be one."""
    values = pd.Series(cells.select_dtypes(exclude="number").to_numpy().ravel(), dtype=str).fillna("")
    if not values.str.contains(",", regex=False).any():
        has_points = values.str.contains(".", regex=False).any() or any(each.kind == "f" for each in cells.dtypes)
        return "." if has_points else None
    if may_group(values, ",") and not (semicolons and not surely_groups(values, ",")):
        raise unclear_mark(values, ",")
    return ","


def may_group(text: pd.Series, mark: str) -> bool:
    """Whether this mark occurs, and only where one between thousands would."""
    marked, grouped = text[text.str.contains(mark, regex=False)], rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+"
    return len(marked) > 0 and bool(marked.str.fullmatch(rf"{grouped}([^\d\{mark}].*)?").all())


def surely_groups(text: pd.Series, mark: str) -> bool:
    """Whether it does so beside hundreds without it, as in 990 and 1,020, or beside another mark."""
    return bool(text.str.fullmatch(rf"\d{{3}}([^\d\{mark}].*)?|.*\{mark}\d{{3}}[.,]\d.*").any())


def unclear_mark(text: pd.Series, mark: str) -> ValueError:
    word, example = "comma" if mark == "," else "point", text[text.str.contains(mark, regex=False)].iloc[0]
    return ValueError(
        f"The {word} in {example!r} could mark decimals or thousands. Set decimal to {mark!r} if decimals, or else "
        "save the file without thousands separators."
    )


def numbers(column: pd.Series, decimal: str) -> pd.Series:
    """A column as floats, with NaN for anything else."""
    if column.dtype.kind in "biuf":
        return column.astype(float)
    text = column.astype(str).fillna("")
    with contextlib.suppress(ValueError):  # Most columns hold plain numbers, and need no more than this.
        if decimal == "." and "_" not in text.str.cat():
            return text.astype(float)
    text = text.str.replace("−", "-")
    if decimal == ",":
        text = text.str.replace(".", "?").str.replace(",", ".")
    switch = text.str.lower().map({"true": "1", "false": "0", "on": "1", "off": "0"})
    text = text.where(switch.isna(), switch)
    # `to_numeric` finds the numbers, but can be off in the last digit.
    return text.where(pd.to_numeric(text, errors="coerce").notna(), "nan").astype(float)


def unread(column: pd.Series, values: pd.Series | np.ndarray, marks: Sequence[str] = ()) -> pd.Series:
    """The cells that gave no value, and do not say that it is missing."""
    text = column[np.isnan(np.asarray(values, float))].astype(str).fillna("")
    return text[~text.str.lower().isin([*MISSING, "nat", *map(str.lower, marks)])] if len(text) else text


def place(cells: pd.Series) -> str:
    """Where the first of these cells is: by line in a file of text, and otherwise by row from 0."""
    return f"{cells.index.name or 'Row'} {cells.index[0]}, column {str(cells.name).strip()!r}"
