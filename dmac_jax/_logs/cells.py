"""A table of cells, and the numbers in them."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Shaped

from .columns import Header

MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")
Column = Shaped[np.ndarray, " rows"]  # Numbers, times, or objects such as text.
Numbers = Float[np.ndarray, " rows"]

_SWITCH = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0}
_AS_IN_PYTHON = {".": str.maketrans("−_", "-?"), ",": str.maketrans("−_.,", "-??.")}


class Table(NamedTuple):
    header: Header
    columns: list[Column]
    rows: pd.Index  # Named "Line" in a file of text.
    leading: int | None = None  # The column that labels the rows, and so may be a clock by any name.
    decimal: str | None = None  # The mark of the numbers that were read from text.
    semicolons: bool = True  # Whether a comma can only be a decimal mark.
    breaks: Sequence[int] = ()  # The lines at which another record begins.
    skipped: Sequence[int] = ()  # The lines that held text among the data.
    empty: Sequence[int] = ()
    notes: Sequence[str] = ()

    def take(self, rows: slice | np.ndarray) -> "Table":
        return self._replace(columns=[column[rows] for column in self.columns], rows=self.rows[rows])

    def cell(self, row: int, at: int) -> str:
        """Where a cell is, and what it holds."""
        text = texts(self.columns[at][[row]])[0][:40]
        return f"{self.rows.name or 'Row'} {self.rows[row]}, column {self.header.names[at]!r}: {text!r}"


def require_rows(count: int) -> None:
    if count < 2:
        found = "only one row" if count else "names for its columns, but no rows"
        raise ValueError(f"The log has {found} of data, and fewer than two rows show no change. Record some more.")


def as_array(values: Any) -> np.ndarray:
    """A column or a matrix, in which whatever is masked is missing."""
    if isinstance(values, pd.Series) and not isinstance(values.dtype, np.dtype) and values.dtype.kind in "biufM":
        return values.to_numpy("M8[ns]") if values.dtype.kind == "M" else values.to_numpy(float, na_value=np.nan)
    if isinstance(values, list | tuple) and any(issubclass(t, np.ma.MaskedArray) for t in set(map(type, values))):
        values = np.ma.stack(values)
    array = np.asarray(values)
    array = array.astype(str).astype(object) if array.dtype.kind in "SU" else array
    if (mask := np.ma.getmask(values)).any():
        return np.where(mask, np.array("NaT", array.dtype) if array.dtype.kind in "mM" else np.nan, array)
    return array


def texts(column: Column) -> list[str]:
    return ["" if absent else str(cell).strip() for cell, absent in zip(column, pd.isna(column), strict=True)]


def numbers(cells: Column | Sequence[str], decimal: str) -> Numbers:
    """With NaN for anything else."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind != "O":
        return cells.astype(float, copy=False) if cells.dtype.kind in "biuf" else np.full(len(cells), np.nan)

    def number(cell: Any) -> float:
        try:
            return float(cell.translate(_AS_IN_PYTHON[decimal]) if isinstance(cell, str) else cell)
        except (TypeError, ValueError):
            return _SWITCH.get(str(cell).strip().lower(), np.nan)

    return np.fromiter(map(number, cells), float, len(cells))


def unread(column: Column, values: Numbers, marks: Sequence[str] = ()) -> list[int]:
    """The rows whose cells gave no value, and do not say that it is missing."""
    if column.dtype.kind in "biuf":
        return []
    rows, absent = np.flatnonzero(np.isnan(values)), {*MISSING, "nat", "-nan", *map(str.lower, marks)}
    return [row for row, cell in zip(rows.tolist(), texts(column[rows]), strict=True) if cell.lower() not in absent]


def decimal_mark(cells: Iterable[Any], semicolons: bool) -> str | None:
    """The one that these cells show, if any. With `semicolons` between them, a comma is likely to be one."""
    text = [cell.strip() for cell in cells if isinstance(cell, str)]
    if not any("," in cell for cell in text):
        return "." if any("." in cell for cell in text) else None
    if may_group(text, ",") and not (semicolons and not surely_groups(text, ",")):
        raise unclear_mark(text, ",")
    return ","


def may_group(text: Sequence[str], mark: str) -> bool:
    """Whether this mark occurs, and only where one between thousands would."""
    grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+([^\d\{mark}].*)?")
    return any(mark in cell for cell in text) and all(grouped.fullmatch(cell) for cell in text if mark in cell)


def surely_groups(text: Sequence[str], mark: str) -> bool:
    """Whether it does so beside hundreds without it, as in 990 and 1,020, or beside another mark."""
    return any(map(re.compile(rf"\d{{3}}([^\d\{mark}].*)?|.*\{mark}\d{{3}}[.,]\d.*").fullmatch, text))


def unclear_mark(text: Sequence[str], mark: str) -> ValueError:
    word, example = "comma" if mark == "," else "point", next(cell for cell in text if mark in cell)
    return ValueError(
        f"The {word} in {example!r} could mark decimals or thousands. Set decimal to {mark!r} if decimals, or else "
        "save the file without thousands separators."
    )
