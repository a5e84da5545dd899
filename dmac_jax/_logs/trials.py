"""The columns that label the trials within a log."""

import re
from collections.abc import Container

import numpy as np
import pandas as pd
from jaxtyping import Int

from .cells import Column, Table, texts
from .columns import plain

Codes = Int[np.ndarray, " rows"]

_VERBS = ("run", "test", "record")  # These also name a switch or a status.
_WORDS = "|".join([*_VERBS, "trial", "episode", "experiment", "batch", "segment", "trajectory", "seed"])
_NAME = re.compile(rf"({_WORDS})(id|no\.?|nr\.?|num|number|index|#)?")
_OFF = {"false", "off", "no", "n", "stop", "stopped", "idle"}


def is_label(name: str) -> bool:
    return bool(_NAME.fullmatch(plain(name)))


def find(table: Table, used: Container[int], has_clock: bool) -> list[int]:
    """The columns whose names say that they label trials, and whose cells agree."""
    names = table.header.names
    found = {i: codes(table, [i]) for i, name in enumerate(names) if i not in used and is_label(name)}
    places = [i for i, each in found.items() if 0 < each.max() < len(each) / 2]
    if not places or take_turns(together := codes(table, places)):
        return places
    # A trial that has ended does not go on later.
    returns = np.count_nonzero(np.diff(together)) > together.max()
    verbs = [i for i in places if plain(names[i]) in _VERBS]
    return [i for i in places if not (i in verbs and (returns or _is_switch(table.columns[i], has_clock)))]


def _is_switch(column: Column, has_clock: bool) -> bool:
    """Two trials may be numbered 0 and 1, but then a clock parts them where it jumps."""
    labels = {label.lower() for label in texts(pd.unique(column))} - {""}
    return len(labels) == 2 and bool(labels & _OFF or (has_clock and labels & {"0", "0.0"}))


def codes(table: Table, places: list[int]) -> Codes:
    """The number of each row's trial. A spreadsheet may give the label only on a trial's first row."""
    together = np.zeros(len(table.rows), int)
    for i in places:
        labels = (column := pd.Series(table.columns[i])).where(column != "").ffill()
        together = pd.factorize(together * (len(together) + 1) + pd.factorize(labels)[0])[0]
    return together


def take_turns(codes: Codes) -> bool:
    return bool((np.diff(codes) != 0).mean() > 0.9)
