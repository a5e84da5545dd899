"""Results as CSV, for a spreadsheet."""

import csv
import json
import math
import os
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd
import xarray as xr

from .._arguments import checks
from .._files.writer import new_file
from .._machine import memory
from .._outcomes.labelling import names_along, unit_of
from .._outcomes.shares import metric_names
from .._outcomes.signals import SIGNALS


def metrics(data: xr.Dataset) -> pd.DataFrame:
    """A row for each run. A metric's column always has its name and only numbers, so the units go in `attrs`."""
    if "status" not in data:
        raise ValueError("Only a study or a trajectory goes to CSV. Save this one as .nc or .mat.")
    chosen, dims = data[["status", *metric_names(data)]], data.status.dims
    table = chosen.to_dataframe(dims).reset_index() if dims else chosen.expand_dims("run").to_dataframe()
    table.attrs = {column: unit for column in table if (unit := unit_of(data, str(column)))}
    return table


def signals(data: xr.Dataset, wanted: Any) -> pd.DataFrame:
    """A row for each sample of each run, and a column for each entry of these signals. True is all vectors."""
    kept = [str(name) for name in dict.fromkeys([*SIGNALS, *data]) if name in data and "time" in data[name].dims]
    if not kept or "status" not in data:
        raise ValueError("This result holds no signals. Run sweep with keep=['y', 'r', 'u'], or the like.")
    vectors = [name for name in kept if data[name].ndim <= data.status.ndim + 2]
    names = vectors if wanted is True else checks.names("signals", wanted)
    numbers = sum(data[checks.choose("signal", name, kept)].size for name in names)
    memory.require(32 * numbers, f"A table of {numbers:,} numbers", "Select some runs, or save it as .nc.")

    rows = (*data.status.dims, "time")
    table = data.status.expand_dims(time=data.time.to_numpy()).to_dataframe(dim_order=rows).reset_index()
    columns = [table.rename(columns={"time": f"time ({unit})"} if (unit := unit_of(data, "time")) else {})]
    for name in names:
        values = data[name].transpose(*rows, ...)
        shape = values.shape[len(rows) :]
        numbered = [name + "_".join(str(i + 1) for i in at) * (math.prod(shape) > 1) for at in np.ndindex(shape)]
        entries = names_along(data, str(values.dims[-1])) if len(shape) == 1 else ()
        headers = [f"{symbol}: {entry}" for symbol, entry in zip(numbered, entries, strict=False)] or numbered
        columns.append(pd.DataFrame(values.to_numpy().reshape(len(table), -1), columns=headers))
    return pd.concat(columns, axis=1)


def write(table: pd.DataFrame, path: str | os.PathLike, overwrite: bool) -> None:
    for name in table.select_dtypes(exclude=["number", "bool"]):
        table[name] = table[name].map(_as_text)
    with new_file(path, overwrite) as file:
        # The byte-order mark tells a spreadsheet that names such as μ are UTF-8.
        table.rename(columns=_as_text).to_csv(file, index=False, quoting=csv.QUOTE_NONNUMERIC, encoding="utf-8-sig")
    _describe(table, Path(path))


def _describe(table: pd.DataFrame, path: Path) -> None:
    """Keep the units beside the file, as the metadata of the W3C's "CSV on the Web"."""
    beside = path.with_name(f"{path.name}-metadata.json")
    if table.attrs or beside.exists():  # That of an earlier file would mislead.
        units = {name: {"schema:unitText": unit} for name, unit in table.attrs.items()}
        columns = [{"titles": _as_text(name)} | units.get(name, {}) for name in table]
        about = {
            "@context": "http://www.w3.org/ns/csvw",
            "url": quote(path.name),
            "tableSchema": {"columns": columns},
        }
        with new_file(beside, overwrite=True) as file:
            file.write(json.dumps(about, indent=1).encode())


def _as_text(cell: Any) -> Any:
    """Keep a spreadsheet from reading text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell
