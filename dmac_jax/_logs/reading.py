"""From a table to the signals that were asked for, and to which of their samples follow one another."""

import re
from collections.abc import Container, Sequence
from itertools import chain
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from .._arguments import checks
from . import cadence, cells, doubts, sources, stamps, trials
from .cells import Table
from .columns import Options, Wanted
from .log import Log, joined

Values = Float[np.ndarray, "rows signals"]
Pairs = Bool[np.ndarray, " rows-1"]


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
    table = sources.read(source, wanted, options)
    cells.require_rows(len(table.rows))
    labels = [table.header.find(options.trial)] if options.trial else []
    chosen, names, modelled = _chosen(table, wanted, options.time, labels)
    responses = np.pad(modelled, (0, len(chosen) - len(modelled)))
    options = options._replace(decimal=options.decimal or _decimal(table, chosen))
    values = _signals(table, chosen, options, wanted.needs_states)
    above, table, notes = table.take(slice(-len(values))), table.take(slice(-len(values), None)), list(table.notes)
    # The sensors of a field are judged together, later.
    for i in np.flatnonzero(~(responses & (wanted.is_field or not wanted.needs_states))):
        if np.isfinite(values[:, i]).sum() < 2:
            raise ValueError(f"The column {table.header.names[chosen[i]]!r} has fewer than two rows of numbers.")

    used = {*chosen, *labels}
    unused = [name for i, name in enumerate(table.header.names) if i not in used]
    labels = labels or trials.find(table, used, bool(options.time) or any(map(stamps.names_time, unused)))
    trial = trials.codes(table, labels)
    if labels and trials.take_turns(trial):
        order = np.argsort(trial, kind="stable")
        table = table.take(order)._replace(breaks=(), skipped=(), empty=())
        values, trial = values[order], trial[order]
    if labels and not options.trial:
        title = f"{' and '.join(repr(table.header.names[i]) for i in labels)} numbers {trial.max() + 1:,} trials"
        notes.append(f"The column {title}, so no pair of samples spans two of them.")
    parted = (np.diff(trial) != 0) | (_between(table, table.breaks) > 0)

    if not (clocks := stamps.clocks(table, above, used, options)):
        notes += [] if options.dt else doubts.about_no_clock(unused)
        consecutive = _by_position(table, options.empty_rows, parted)
        return Log(values, names, modelled, consecutive, options.dt, None, notes, [table.rows], 0 * consecutive)
    seconds, rank = clocks[0].seconds, clocks[0].rank
    keep = ~cadence.repeats(seconds, values)
    if not wanted.needs_states:  # An input that is held does not show that its row is a copy.
        keep |= np.isnan(values[:, responses]).all(1)
    notes += [f"Skipped {(~keep).sum():,} rows that repeat the row before."] * int(not keep.all())
    if footer := int(np.isfinite(seconds)[::-1].argmax()):
        notes.append(f"Skipped the last {footer} rows, which have no time.")
        keep[-footer:] = False
    keep = slice(None) if keep.all() else keep  # This spares a copy.
    dt, consecutive, note = cadence.find(seconds[keep], options.dt if rank < stamps.COUNTER else None)
    notes += [*filter(None, [note]), *([] if options.dt else doubts.about_clock(clocks, dt))]
    dt = options.dt or (None if rank == stamps.ROW_NUMBER else dt)
    is_whole = np.diff(np.cumsum(np.append(0, parted))[keep]) == 0
    dropped, consecutive = cadence.dropped(seconds[keep], consecutive) * is_whole, consecutive & is_whole
    return Log(values[keep], names, modelled, consecutive, dt, str(clocks[0]), notes, [table.rows[keep]], dropped)


def _chosen(
    table: Table, wanted: Wanted, time: str | None, labels: list[int]
) -> tuple[list[int], list[str], Bool[np.ndarray, " n"]]:
    """The columns of ξ and u, their names, and which of ξ are modelled."""
    header = table.header

    def places(names: Sequence[str], taken: Container[int]) -> list[tuple[int, str]]:
        """A pattern passes over clocks, the labels of trials, and the columns that are `taken`."""

        def is_free(i: int) -> bool:
            return not (i in taken or stamps.is_index(table, i) or trials.is_label(header.names[i]))

        found = []
        for name in names:
            if header.exactly(name) or not header.several(name):
                found.append((header.find(name), name))
            elif free := [i for i in header.several(name, is_free) if i not in taken]:
                found += [(i, header.names[i]) for i in free]
            else:
                raise ValueError(f"{name!r} matches only clocks, and columns that are used otherwise.")
        return found

    taken = {*labels, *([header.find(time)] if time else [])}
    inputs = places(wanted.inputs, taken.union(*map(header.exactly, [*wanted.states, *wanted.disturbances])))
    outside = dict(places(wanted.disturbances, taken := taken | dict(inputs).keys()))
    states = places(wanted.states, taken)
    states += [(i, name) for i, name in outside.items() if i not in dict(states)]
    chosen, names = map(list, zip(*states, *inputs, strict=True))
    if len(set(chosen)) < len(chosen):
        raise ValueError(f"Each column can be used only once, got {checks.listed(names)}.")
    if not (modelled := ~np.isin(chosen[: len(states)], list(outside))).any():
        raise ValueError("Every state is among the measured_disturbances. Name at least one that the inputs move.")
    return chosen, names, modelled


def _decimal(table: Table, chosen: list[int]) -> str | None:
    """The signals' decimal mark. Whole numbers leave it open, unless a comma could part the cells."""
    columns = [table.columns[i] for i in chosen]
    shown = cells.decimal_mark(chain(*(each for each in columns if each.dtype == object)), table.semicolons)
    if table.decimal == "," or any(each.dtype.kind == "f" for each in columns):
        return table.decimal or shown or "."
    return shown or (None if table.semicolons else ".")


def _signals(table: Table, chosen: list[int], options: Options, needs_states: bool) -> Values:
    """The columns as numbers, from the first row that has any. Rows of units may stand above it."""
    values, decimal = np.empty((len(table.rows), len(chosen)), order="F"), options.decimal or "."
    unread = {}
    for i, at in enumerate(chosen):
        values[:, i] = cells.numbers(table.columns[at], decimal)
        unread[at] = cells.unread(table.columns[at], values[:, i], options.missing)
    filled = ~np.isnan(values).all(1)
    start = int(filled.argmax()) if filled.sum() > 1 else 0
    if not needs_states:
        start = 1 + max((row for rows in unread.values() for row in rows if row < start), default=-1)
    for row, at in ((row, at) for at, rows in unread.items() for row in rows if row >= start):
        if re.fullmatch(r"\(?[-+\w. ]*(\d|nan)[ij]\)?", str(table.columns[at][row])):
            raise ValueError(
                f"{table.cell(row, at)} is complex, and the model is real. "
                "Give the real and imaginary parts as signals of their own."
            )
        raise ValueError(
            f"{table.cell(row, at)} is not a number with the decimal mark {decimal!r}. "
            "Remove units and thousands separators. If it stands for no reading, list it in missing."
        )
    values[(values > 9.8e37) | (values < -9.8e37)] = np.nan  # Instruments write 9.9e37 for "out of range".
    for mark in cells.numbers(options.missing, "."):
        values[np.isclose(values, mark, rtol=1e-7, atol=0)] = np.nan  # Also as a float32.
    return values[start:]


def _between(table: Table, lines: Sequence[int]) -> np.ndarray:
    """For each pair of neighbouring rows, how many of these lines lie between them."""
    return np.diff(np.searchsorted(lines, table.rows.to_numpy()))


def _by_position(table: Table, empty_rows: str | None, parted: Pairs) -> Pairs:
    empty, interrupted = _between(table, table.empty), _between(table, table.skipped) > 0
    adjacent = empty == empty.min(initial=1)  # It may be double-spaced.
    if empty_rows is None and not (clear := adjacent | interrupted | parted).all():
        raise ValueError(
            f"Line {table.rows[clear.argmin()] + 1} holds no sample, and without a time column it is unclear "
            "whether one is missing. Name the time column, or set empty_rows to 'skip' or 'gap'."
        )
    return ((adjacent & ~interrupted) | (empty_rows == "skip")) & ~parted
