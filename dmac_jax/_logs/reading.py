"""From a table to the signals that were asked for, and to which of their samples follow one another."""

from collections.abc import Container, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arguments import checks
from . import cadence, columns, doubts, sources, stamps, trials
from .columns import Header, Options, Table
from .log import Log, joined


class Wanted(NamedTuple):
    """The user's names, of which each may stand for several columns."""

    states: Sequence[str]
    disturbances: Sequence[str]
    inputs: Sequence[str]
    is_field: bool  # Whether the states are many sensors, of which some may be broken.
    needs_states: bool = True  # A prediction does without them.


def read_log(source: Any, wanted: Wanted, options: Options) -> Log:
    """One log, or a list of them as one."""
    if not isinstance(source, list | tuple):
        return _read(source, wanted, options)
    if not source:
        raise ValueError("log is an empty list.")
    logs = []
    for number, each in enumerate(source, 1):
        with checks.concerning(f"log {number}"):
            logs.append(_read(each, wanted, options))
    return joined(logs) if len(logs) > 1 else logs[0]


def _read(source: Any, wanted: Wanted, options: Options) -> Log:
    asked = [*wanted.states, *wanted.disturbances, *wanted.inputs, *filter(None, [options.time, options.trial])]
    table = sources.read(source, list(dict.fromkeys(asked)), options.encoding, options.sheet)
    cells = table.cells[(table.cells != "").any(axis=1)] if table.cells.index.name == "Line" else table.cells
    chosen, names, modelled = _chosen(table, wanted, options.time)
    responses = np.pad(modelled, (0, len(chosen) - len(modelled)))  # The others drive the plant, and may well jump.
    decimal = options.decimal or columns.decimal_mark(cells.iloc[:, chosen], table.semicolons)
    decimal = decimal or (None if table.semicolons else ".")  # Whole numbers leave it open.
    signals = _signals(cells.iloc[:, chosen], decimal or ".", options.missing, wanted.needs_states)
    above, cells, notes = cells.iloc[: -len(signals)], cells.iloc[-len(signals) :], list(table.notes)

    used = chosen + ([Header(cells.columns).find(options.trial, table.headless)] if options.trial else [])
    origin = cells.index
    same_trial = np.ones(max(len(cells) - 1, 0), bool)
    if (labels := trials.column(table._replace(cells=cells), options.trial, chosen)) is not None:
        if (np.diff(order := trials.order(labels)) < 0).any():
            cells, signals = (each.iloc[order].reset_index(drop=True) for each in (cells, signals))
            table, labels, origin = Table(cells), labels.iloc[order], origin[order]
        same_trial = labels.to_numpy()[1:] == labels.to_numpy()[:-1]
        count = f"{labels.name} numbers {labels.nunique():,} trials"
        notes += [f"The column {count}, so no pair of samples spans two of them."] * (options.trial is None)

    values, lines = signals.to_numpy(), signals.index.to_numpy()
    # The sensors of a field are judged together, later.
    judged = np.flatnonzero(~(responses & (wanted.is_field or not wanted.needs_states))).tolist()
    if empty := [signals.columns[i] for i in judged if np.isfinite(values[:, i]).sum() < 2]:
        raise ValueError(f"The column {str(empty[0]).strip()!r} has fewer than two rows of numbers.")
    clocks = stamps.clocks(table._replace(cells=cells), above, used, options._replace(decimal=decimal))
    footer = int(np.isfinite(clocks[0].seconds)[::-1].argmax()) if clocks else 0
    if not clocks:
        notes += [] if options.dt else doubts.about_no_clock(list(map(str, cells.columns.delete(used))))
        consecutive = _by_position(lines, table, options.empty_rows, same_trial)
        return Log(values, names, modelled, consecutive, options.dt, None, notes, [origin])

    seconds, rank = clocks[0].seconds, clocks[0].rank
    keep = ~cadence.repeats(seconds, values)
    if not wanted.needs_states:  # An input that is held does not show that its row is a copy.
        keep |= np.isnan(values[:, responses]).all(1)
    notes += [f"Skipped {(~keep).sum():,} rows that repeat the row before."] * int(not keep.all())
    if footer:
        notes.append(f"Skipped the last {footer} rows, which have no time.")
        keep[-footer:] = False
    dt, consecutive, note = cadence.find(seconds[keep], values[keep], options.dt if rank < stamps.COUNTER else None)
    notes += [*filter(None, [note]), *([] if options.dt else doubts.about_clock(clocks, dt))]
    dt = options.dt or (None if rank == stamps.ROW_NUMBER else dt)
    within = np.diff(np.cumsum(np.append(0, ~same_trial))[keep]) == 0
    consecutive = consecutive & within & ~_crosses(lines[keep], table.breaks)
    return Log(values[keep], names, modelled, consecutive, dt, str(clocks[0]), notes, [origin[keep]])


def _chosen(table: Table, wanted: Wanted, time: str | None) -> tuple[list[int], list[str], np.ndarray]:
    """The columns of ξ and u, their names, and which of ξ are modelled."""
    header = Header(table.cells.columns, table.arrays)

    def places(names: Sequence[str], taken: Container[int]) -> list[tuple[int, str]]:
        """A pattern passes over clocks, and over the columns that are `taken`."""

        def is_free(i: int) -> bool:
            return i not in taken and not stamps.is_index(header.names[i])

        found = []
        for name in names:
            if header.exactly(name) or not header.several(name):
                found.append((header.find(name, table.headless), name))
            elif free := [i for i in header.several(name, is_free) if is_free(i)]:
                found += [(i, header.names[i]) for i in free]
            else:
                raise ValueError(f"{name!r} matches only clocks, and columns that are used otherwise.")
        return found

    clock = {header.find(time, table.headless)} if time else set()
    inputs = places(wanted.inputs, clock)
    outside = dict(places(wanted.disturbances, taken := clock | dict(inputs).keys()))
    states = places(wanted.states, taken)
    states += [(i, name) for i, name in outside.items() if i not in dict(states)]
    chosen, names = map(list, zip(*states, *inputs, strict=True))
    if len(set(chosen)) < len(chosen):
        raise ValueError(f"Each column can be used only once, got {checks.listed(names)}.")
    if not (modelled := ~np.isin(chosen[: len(states)], list(outside))).any():
        raise ValueError("Every state is among the measured_disturbances. Name at least one that the inputs move.")
    return chosen, names, modelled


def _signals(cells: pd.DataFrame, decimal: str, missing: Sequence[str], needs_states: bool) -> pd.DataFrame:
    """The columns as numbers, from the first row that has any. A row of units may stand above it."""
    is_text = np.array([dtype.kind not in "biuf" for dtype in cells.dtypes])
    values = np.empty(cells.shape, order="F")
    values[:, ~is_text] = cells.loc[:, ~is_text].to_numpy(float, na_value=np.nan)
    for i in np.flatnonzero(is_text).tolist():
        values[:, i] = columns.numbers(cells.iloc[:, i], decimal)
    filled = ~(lacking := np.isnan(values)).all(1)
    start = int(filled.argmax()) if filled.sum() > 1 else 0
    if not needs_states:  # Only the rows of units go.
        worded = [i for i in range(start) if len(columns.unread(cells.iloc[i], values[i], missing))]
        start = max(worded, default=-1) + 1
    for i in np.flatnonzero(is_text & lacking[start:].any(0)).tolist():
        if len(bad := columns.unread(cells.iloc[start:, i], values[start:, i], missing)):
            raise ValueError(
                f"{columns.place(bad)}: {bad.iloc[0]!r} is not a number with the decimal mark {decimal!r}. "
                "Remove units and thousands separators. If it stands for no reading, list it in missing."
            )
    values[np.abs(values) > 9.8e37] = np.nan  # Instruments write 9.9e37 for "out of range".
    for mark in pd.to_numeric(np.array(missing, object), errors="coerce"):
        values[np.isclose(values, mark, rtol=1e-7, atol=0)] = np.nan  # Also as a float32.
    return pd.DataFrame(values[start:], cells.index[start:], cells.columns, copy=False)


def _crosses(lines: np.ndarray, marked: Sequence[int]) -> np.ndarray:
    """For each pair of neighbouring rows, whether one of the marked lines lies between them."""
    return np.diff(np.searchsorted(marked, lines)) > 0


def _by_position(lines: np.ndarray, table: Table, empty_rows: str | None, same_trial: np.ndarray) -> np.ndarray:
    steps, interrupted = np.diff(table.cells.index.searchsorted(lines)), _crosses(lines, table.skipped)
    # It may be double-spaced.
    adjacent, broken = steps == steps.min(initial=2), _crosses(lines, table.breaks) | ~same_trial
    if empty_rows is None and not (clear := adjacent | interrupted | broken).all():
        raise ValueError(
            f"Line {lines[clear.argmin()] + 1} holds no sample, and without a time column it is unclear "
            "whether one is missing. Name the time column, or set empty_rows to 'skip' or 'gap'."
        )
    return ((adjacent & ~interrupted) | (empty_rows == "skip")) & ~broken
