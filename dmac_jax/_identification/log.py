"""A recorded log as numbers, and which of its samples follow one another."""

from collections.abc import Container, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from . import cadence, columns, doubts, sources, stamps
from .columns import Options, Table


class Log(NamedTuple):
    values: np.ndarray  # One row per sample, NaN where a value is missing.
    consecutive: np.ndarray  # Whether the next row is the next sample.
    dt: float | None
    clock: str | None
    notes: list[str]


def read_log(source: Any, names: Sequence[str], responses: Container[int], options: Options) -> Log:
    """These columns. Those that are not among the plant's `responses` drive it, and may well jump."""
    table = sources.read(source, [*names, *filter(None, [options.time])], options.encoding, options.sheet)
    cells = table.cells[(table.cells != "").any(axis=1)] if table.cells.index.name == "Line" else table.cells
    chosen = [columns.find(name, list(cells.columns), table.headless) for name in names]
    if len(set(chosen)) < len(chosen):
        raise ValueError(f"Each column can be used only once, got {', '.join(names)}.")
    decimal = options.decimal or _decimal_mark(cells.iloc[:, chosen], table.semicolons)
    signals = _signals(cells.iloc[:, chosen], decimal, options.missing)
    values, lines, start = np.column_stack(signals), signals[0].index.to_numpy(), len(cells) - len(signals[0])
    clocks = stamps.clocks(table._replace(cells=cells.iloc[start:]), cells.iloc[:start], chosen, options)
    footer = int(np.isfinite(clocks[0].seconds)[::-1].argmax()) if clocks else 0
    notes = list(table.notes)
    for i, signal in enumerate(signals):
        notes += doubts.about_marks(signal.iloc[: len(signal) - footer], is_input=i not in responses)
    if not clocks:
        notes += [] if options.dt else doubts.about_no_clock(list(map(str, cells.columns.delete(chosen))))
        return Log(values, _by_position(lines, table, options.empty_rows), options.dt, None, notes)

    seconds, rank = clocks[0].seconds, clocks[0].rank
    keep = ~cadence.repeats(seconds, values)
    notes += [f"Skipped {(~keep).sum():,} rows that repeat the row before."] * int(not keep.all())
    if footer:
        notes.append(f"Skipped the last {footer} rows, which have no time.")
        keep[-footer:] = False
    dt, consecutive, note = cadence.find(seconds[keep], values[keep], options.dt if rank < stamps.COUNTER else None)
    notes += [*filter(None, [note]), *([] if options.dt else doubts.about_clock(clocks, dt))]
    dt = options.dt or (None if rank == stamps.ROW_NUMBER else dt)
    return Log(values[keep], consecutive & ~_crosses(lines[keep], table.breaks), dt, str(clocks[0]), notes)


def _decimal_mark(cells: pd.DataFrame, semicolons: bool) -> str:
    values = pd.Series(cells.select_dtypes(exclude="number").to_numpy().ravel(), dtype=str)
    with_comma = values[values.str.contains(",", regex=False)]
    if len(with_comma) and not semicolons and with_comma.str.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}").all():
        raise ValueError(
            f"The comma in {with_comma.iloc[0]!r} could mark decimals or thousands. "
            "Set decimal to ',' if decimals, or else save the file without thousands separators."
        )
    return "," if len(with_comma) else "."


def _signals(cells: pd.DataFrame, decimal: str, missing: Sequence[str]) -> list[pd.Series]:
    """Each column as numbers, from the first row that has any. A row of units may stand above it."""
    signals = [columns.numbers(column, decimal) for _, column in cells.items()]
    filled, marks = ~np.isnan(signals).all(0), pd.to_numeric(np.array(missing, object), errors="coerce")
    start = int(filled.argmax()) if filled.sum() > 1 else 0
    for i, signal in enumerate(each.iloc[start:] for each in signals):
        if len(bad := columns.unread(cells.iloc[start:, i], signal, missing)):
            raise ValueError(
                f"{columns.place(bad)}: {bad.iloc[0]!r} is not a number with the decimal mark {decimal!r}. "
                "Remove units and thousands separators. If it stands for no reading, list it in missing."
            )
        marked = np.isclose(signal.to_numpy()[:, None], marks, rtol=1e-7, atol=0).any(1)  # Also as a float32.
        signals[i] = signal.mask(marked | (signal.abs() > 9.8e37))  # Instruments write 9.9e37 for "out of range".
        if signals[i].count() < 2:
            raise ValueError(f"The column {str(signal.name).strip()!r} has fewer than two rows of numbers.")
    return signals


def _crosses(lines: np.ndarray, marked: Sequence[int]) -> np.ndarray:
    """For each pair of neighbouring rows, whether one of the marked lines lies between them."""
    return np.diff(np.searchsorted(marked, lines)) > 0


def _by_position(lines: np.ndarray, table: Table, empty_rows: str | None) -> np.ndarray:
    steps, interrupted = np.diff(table.cells.index.searchsorted(lines)), _crosses(lines, table.skipped)
    adjacent, broken = steps == steps.min(initial=2), _crosses(lines, table.breaks)  # It may be double-spaced.
    if empty_rows is None and not (clear := adjacent | interrupted | broken).all():
        raise ValueError(
            f"Line {lines[clear.argmin()] + 1} holds no sample, and without a time column it is unclear "
            "whether one is missing. Name the time column, or set empty_rows to 'skip' or 'gap'."
        )
    return ((adjacent & ~interrupted) | (empty_rows == "skip")) & ~broken
