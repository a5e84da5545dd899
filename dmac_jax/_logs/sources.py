"""A table from whatever holds a log: text, a workbook, arrays or a DataFrame."""

import contextlib
import csv
import io
import os
import zipfile
from collections.abc import Mapping, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import checks
from .._files.text import SIZE_LIMIT, read_padded_text, require_file
from . import arrays
from .cells import Table, as_array
from .columns import Header, Options, Wanted
from .delimited import HEAD, read_table


def read(source: Any, wanted: Wanted, options: Options) -> Table:
    names = wanted.names(options.time, options.trial)
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, names)
    if isinstance(source, Mapping):
        return arrays.table(source, wanted, options, "The dict")
    if not isinstance(source, str | os.PathLike):
        raise TypeError(
            "log must be a file, a DataFrame, a dict of arrays, an xarray.Dataset or a list of them, "
            f"got a {type(source).__name__}."
        )
    require_file(path := Path(source))
    with path.open("rb") as file:
        start = file.read(6)
    if start == b"MATLAB" or path.suffix.lower() in (".mat", ".npz"):
        try:
            loaded = _load_arrays(path)
        except Exception as error:  # SciPy raises many kinds for a damaged file.
            raise ValueError(f"{path} cannot be read as a file of arrays: {error}.") from None
        return arrays.table(loaded, wanted, options, path)
    if start.startswith(b"PK\x03\x04") and path.suffix.lower() in (".xlsx", ".xlsm"):
        return read_table(lambda: (_sheet_as_text(path, names, options.sheet), 0), wanted, options, path)
    return read_table(lambda: read_padded_text(path, options.encoding), wanted, options, path)


def _from_frame(frame: pd.DataFrame, names: Sequence[str]) -> Table:
    index, unnamed = frame.index, frame.index.names == [None]
    if not ((unnamed and index.dtype.kind not in "mMfO") or index.name in frame):
        asked = "time" in names and not Header(frame).exactly("time")  # An index with no name answers to "time".
        frame = frame.reset_index(names=("time" if asked else "") if unnamed else None, allow_duplicates=True)
    return Table(Header(frame.columns), [as_array(each) for _, each in frame.items()], pd.RangeIndex(len(frame)))


def _require_small_when_unpacked(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        if (size := sum(part.file_size for part in archive.infolist())) > 5 * SIZE_LIMIT:
            raise ValueError(f"it unpacks to {size / 1e6:,.0f} MB, and the limit is {5 * SIZE_LIMIT / 1e6:.0f} MB")


def _sheet_as_text(path: Path, names: Sequence[str], sheet: str | None) -> str:
    """Row by row, and only the columns in use at the top, since one stray cell can span billions."""
    try:
        from openpyxl import load_workbook
        from openpyxl.cell.cell import ERROR_CODES

        _require_small_when_unpacked(path)
        book = load_workbook(path, read_only=True, data_only=True)
    except ImportError:
        raise ImportError('A workbook needs openpyxl: pip install ".[excel]" in the dmac_jax folder.') from None
    except (zipfile.BadZipFile, KeyError, ValueError) as error:
        raise ValueError(f"{path} cannot be read as a workbook: {error}.") from None
    with contextlib.closing(book), io.StringIO() as text:
        for each in book.worksheets:
            each.reset_dimensions()  # pyright: ignore[reportAttributeAccessIssue]
        heads = {each.title: list(islice(each.values, HEAD)) for each in book.worksheets}
        fitting = [name for name in heads if any(Header(row).count(names) == len(names) for row in heads[name])]
        if sheet is None and len(fitting) > 1:
            raise ValueError(
                f"Several sheets of {path} have these columns. Set sheet to one of: {', '.join(fitting)}."
            )
        chosen = checks.choose("sheet", sheet or [*fitting, *heads][0], list(heads))
        filled = ((i for i, cell in enumerate(row) if cell is not None) for row in heads[chosen])
        used, writer = set(chain(*filled)), csv.writer(text, lineterminator="\n")
        used = sorted({*used, *range(min(max(used, default=0), 99))})  # Those near the left keep their numbers.
        for row in book[chosen].values:
            writer.writerow([row[i] if i < len(row) and row[i] not in ERROR_CODES else "" for i in used if row])
        return text.getvalue()


def _load_arrays(path: Path) -> Mapping[str, Any]:
    import h5py
    from scipy.io import loadmat

    if path.suffix.lower() == ".npz":
        _require_small_when_unpacked(path)
        loaded = {}
        with np.load(path, allow_pickle=False) as archive:
            for name in archive:
                with contextlib.suppress(ValueError):  # Python objects stay unread, as unpickling runs code.
                    loaded[name] = archive[name]
        return loaded
    if not h5py.is_hdf5(path):
        return loadmat(path, simplify_cells=True)

    def load(part: Any) -> Any:  # MATLAB's version 7.3 stores matrices transposed, and Simulink's signals by field.
        if isinstance(part, h5py.Group):
            fields = {name: load(field) for name, field in part.items() if not name.startswith("#")}
            return pd.DataFrame(fields).to_dict("records") if isinstance(fields.get("values"), list) else fields
        if h5py.check_ref_dtype(part.dtype):
            return [load(part.file[reference]) for reference in part[()].flat]
        if part.dtype.names == ("real", "imag"):
            return (part["real"] + 1j * part["imag"]).T
        return "".join(map(chr, part[()].flat)) if part.attrs.get("MATLAB_class") == b"char" else part[()].T

    with h5py.File(path) as file:
        return load(file)
