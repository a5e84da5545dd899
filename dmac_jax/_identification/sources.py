"""A table from whatever holds a log: text, a workbook, MATLAB's or NumPy's arrays, or a DataFrame."""

import contextlib
import os
import zipfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import checks
from .._files.text import SIZE_LIMIT, read_padded_text, require_file
from .columns import Table, matches
from .delimited import read_table


def read(source: Any, names: Sequence[str], encoding: str | None, sheet: str | None) -> Table:
    if isinstance(source, pd.DataFrame):
        index, unnamed = source.index, source.index.names == [None]
        counted = (unnamed and index.dtype.kind not in "mMfO") or index.name in source
        asked = "time" in names and not matches("time", list(source))  # An index with no name answers to "time".
        label = ("time" if asked else "") if unnamed else None
        return Table(source.reset_index(drop=counted, names=label, allow_duplicates=True))
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"log must be a file or a pandas DataFrame, got a {type(source).__name__}.")
    require_file(path := Path(source))
    with path.open("rb") as file:
        start = file.read(6)
    if start == b"MATLAB" or path.suffix.lower() in (".mat", ".npz"):
        return _from_arrays(path, names)
    if start.startswith(b"PK\x03\x04") and path.suffix.lower() in (".xlsx", ".xlsm"):
        return _from_workbook(path, names, sheet)
    text, padding = read_padded_text(path, encoding)
    table = read_table(text, names, path)
    return table._replace(notes=[*[f"Skipped {padding:,} NUL bytes."] * bool(padding), *table.notes])


def _require_small_when_unpacked(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        if (size := sum(part.file_size for part in archive.infolist())) > 5 * SIZE_LIMIT:
            raise ValueError(f"it unpacks to {size / 1e6:,.0f} MB, and the limit is {5 * SIZE_LIMIT / 1e6:.0f} MB")


def _from_workbook(path: Path, names: Sequence[str], sheet: str | None) -> Table:
    try:
        _require_small_when_unpacked(path)
        sheets = pd.read_excel(path, sheet_name=None, header=None, dtype=object, engine="openpyxl")
    except ImportError:
        raise ImportError('A workbook needs openpyxl: pip install ".[excel]" in the dmac_jax folder.') from None
    except (zipfile.BadZipFile, KeyError, ValueError) as error:
        raise ValueError(f"{path} cannot be read as a workbook: {error}.") from None

    def holds_the_columns(frame: pd.DataFrame) -> bool:
        return any(all(matches(name, row) for name in names) for row in frame.head(200).to_numpy().tolist())

    fitting = [name for name, frame in sheets.items() if holds_the_columns(frame)]
    if sheet is None and len(fitting) > 1:
        raise ValueError(f"Several sheets of {path} have these columns. Set sheet to one of: {', '.join(fitting)}.")
    chosen = checks.choose("sheet", sheet or [*fitting, *sheets][0], list(sheets))
    return read_table(sheets[chosen].to_csv(header=False, index=False, lineterminator="\n"), names, path)


def _load_arrays(path: Path) -> Mapping[str, Any]:
    import h5py
    from scipy.io import loadmat

    if path.suffix.lower() == ".npz":
        _require_small_when_unpacked(path)
        arrays = {}
        with np.load(path, allow_pickle=False) as archive:
            for name in archive:
                with contextlib.suppress(ValueError):  # Python objects stay unread, as unpickling runs code.
                    arrays[name] = archive[name]
        return arrays
    if not h5py.is_hdf5(path):
        return loadmat(path, simplify_cells=True)

    def load(part: Any) -> Any:  # MATLAB's version 7.3 stores matrices transposed, and Simulink's signals by field.
        if isinstance(part, h5py.Group):
            fields = {name: load(field) for name, field in part.items() if not name.startswith("#")}
            return pd.DataFrame(fields).to_dict("records") if isinstance(fields.get("values"), list) else fields
        if h5py.check_ref_dtype(part.dtype):
            return [load(part.file[reference]) for reference in part[()].flat]
        return "".join(map(chr, part[()].flat)) if part.attrs.get("MATLAB_class") == b"char" else part[()].T

    with h5py.File(path) as file:
        return load(file)


def _signals(value: Any, path: str = "", label: str = "") -> Iterator[tuple[list[str], np.ndarray]]:
    """Each numeric vector or column of a matrix, also within structs, with its names from short to full."""
    if isinstance(value, Mapping):
        for name, part in value.items():  # Simulink keeps a signal's `values` beside its `label`.
            tag = value.get("label") if name == "values" else None
            yield from _signals(part, f"{path}.{name}".lstrip("."), tag.strip("<>") if isinstance(tag, str) else "")
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object and value.ndim):
        for i, part in enumerate(value, 1):
            yield from _signals(part, f"{path}{i}")
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biufmM" and value.size > 1:
        matrix, owner = np.atleast_2d(value.squeeze()), path.removesuffix(".values").removesuffix(".signals")
        names = [name for name in (label, owner.split(".")[-1], path.split(".")[-1], path) if name]
        columns = matrix if matrix.shape[1] > len(matrix) else matrix.T  # The longer side is time.
        for i, column in enumerate(columns if matrix.ndim == 2 else [], 1):
            yield [*(f"{name}{i}" for name in names), f"{path}(:,{i})"] if len(columns) > 1 else names, column


def _from_arrays(path: Path, names: Sequence[str]) -> Table:
    try:
        signals = list(_signals(_load_arrays(path)))
    except Exception as error:  # SciPy raises many kinds for a damaged file.
        raise ValueError(f"{path} cannot be read as a file of arrays: {error}.") from None
    if not signals:
        raise ValueError(f"{path} holds no numeric arrays. Save a table, timeseries or dict as plain vectors.")
    uses, columns = Counter(name for aliases, _ in signals for name in set(aliases)), {}
    structs = tuple(name.partition(".")[0] + "." for name in names)  # Their own clock comes before any other.
    for (*short, full), column in sorted(signals, key=lambda signal: not signal[0][-1].startswith(structs)):
        own = [*(name for name in short if uses[name] == 1), full]
        asked = [own[i] for name in names for i in matches(name, own)]
        columns[[*asked, *own][0]] = pd.Series(column)
    lengths = {name: len(columns[name]) for name in columns if any(matches(each, [name]) for each in names)}
    rows = max(lengths.values(), default=max(map(len, columns.values())))
    if lengths and min(lengths.values()) < rows - 1:  # The last sample needs no input.
        each = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise ValueError(f"The signals in {path} differ in length: {each}.")
    return Table(pd.DataFrame({name: column for name, column in columns.items() if rows - len(column) in (0, 1)}))
