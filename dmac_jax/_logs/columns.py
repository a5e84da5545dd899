"""What the user asks for, and the columns that those names stand for."""

import fnmatch
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from .._arguments import checks


class Wanted(NamedTuple):
    """The user's names, of which each may stand for several columns."""

    states: Sequence[str]
    disturbances: Sequence[str]
    inputs: Sequence[str]
    is_field: bool  # Whether the states are many sensors, of which some may be broken.
    needs_states: bool = True  # A prediction does without them.

    def names(self, *more: str | None) -> list[str]:
        return list(dict.fromkeys([*self.states, *self.disturbances, *self.inputs, *filter(None, more)]))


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


def plain(name: str) -> str:
    """A column's name without the case, spaces and underscores in which spellings differ."""
    return re.sub(r"[\s_\u200b]+", "", unicodedata.normalize("NFKC", name).casefold()).lstrip("#%")


def without_unit(name: str) -> str:
    return re.sub(r"[(\[].*[)\]]$", "", plain(name))


class Header:
    """The columns' names, indexed, since there may be thousands. `arrays` has the columns of each matrix."""

    def __init__(self, names: Iterable[object], arrays: Mapping[str, range] | None = None) -> None:
        self.names, self._arrays = [str(name).strip() for name in names], arrays or {}
        self._places: dict[Callable[[str], str], dict[str, list[int]]] = {}

    def exactly(self, name: str) -> list[int]:
        """The columns that `name` may mean. It can leave out a unit in brackets."""
        for spelling in () if name in self._arrays else (str, plain, without_unit):
            if spelling not in self._places:
                self._places[spelling] = places = {}
                for i, column in enumerate(self.names):
                    places.setdefault(spelling(column), []).append(i)
            if found := self._places[spelling].get(name if spelling is str else plain(name)):
                return found
        return []

    def several(self, name: str, is_free: Callable[[int], bool] = lambda _: True) -> list[int]:
        """The columns of the array of this name, or the free ones that it matches as a pattern with * and ?."""
        if name in self._arrays:
            return list(self._arrays[name])
        for spelling in (str, plain, without_unit) if {"*", "?"} & set(name) else ():
            pattern = re.compile(fnmatch.translate((name if spelling is str else plain(name)).replace("[", "[[]")))
            if found := [i for i, each in enumerate(self.names) if pattern.match(spelling(each)) and is_free(i)]:
                return found
        return []

    def matches(self, name: str) -> list[int]:
        return self.exactly(name) or self.several(name)

    def count(self, names: Iterable[str]) -> int:
        """How many of the names these columns answer to."""
        return sum(bool(self.matches(name)) for name in names)

    def find(self, name: str) -> int:
        found = self.exactly(name)
        if not found and name.isdecimal() and int(name) < len(self.names):
            return int(name)
        if not found:
            by_number = f"The log has no header. Give columns by number, from 0 to {len(self.names) - 1}."
            advice = by_number if self.is_numbered() else checks.suggest(name, [each[:99] for each in self.names])
            raise ValueError(f"There is no column {name!r}. {advice}")
        if len(found) > 1:
            raise ValueError(f"{name!r} matches several columns: {checks.listed([self.names[i] for i in found])}.")
        return found[0]

    def is_numbered(self) -> bool:
        return all(name == str(i) for i, name in enumerate(self.names))
