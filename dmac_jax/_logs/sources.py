"""A table from whatever holds a log: text, a workbook, MATLAB's or NumPy's arrays, or a DataFrame."""

import contextlib
import os
import zipfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arguments import checks
from .._files.text import SIZE_LIMIT, read_padded_text, require_file
from .columns import Header, Table, count_in, plain, without_unit
from .delimited import read_table


def read(source: Any, names: Sequence[str], encoding: str | None, sheet: str | None) -> Table:
    if isinstance(source, pd.DataFrame):
        index, unnamed = source.index, source.index.names == [None]
        counted = (unnamed and index.dtype.kind not in "mMfO") or index.name in source
        asked = "time" in names and not Header(source).exactly("time")  # An index with no name answers to "time".
        label = ("time" if asked else "") if unnamed else None
        return Table(source.reset_index(drop=counted, names=label, allow_duplicates=True))
    if isinstance(source, Mapping):
        arrays = {str(name): x if isinstance(x, Mapping) else np.asarray(x) for name, x in source.items()}
        return _from_arrays(arrays, names, "The dict")
    if not isinstance(source, str | os.PathLike):
        raise TypeError(
            f"log must be a file, a DataFrame, a dict of arrays or a list of them, got a {type(source).__name__}."
        )
    require_file(path := Path(source))
    with path.open("rb") as file:
        start = file.read(6)
    if start == b"MATLAB" or path.suffix.lower() in (".mat", ".npz"):
        try:
            arrays = _load_arrays(path)
        except Exception as error:  # SciPy raises many kinds for a damaged file.
            raise ValueError(f"{path} cannot be read as a file of arrays: {error}.") from None
        return _from_arrays(arrays, names, path)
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
        return any(count_in(names, row) == len(names) for row in frame.head(200).to_numpy().tolist())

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


class _Array(NamedTuple):
    names: list[str]  # From short to full.
    values: np.ndarray


def _arrays(value: Any, path: str = "", label: str = "") -> Iterator[_Array]:
    """Each numeric array, also within structs."""
    if isinstance(value, Mapping):
        for name, part in value.items():  # Simulink keeps a signal's `values` beside its `label`.
            tag = value.get("label") if name == "values" else None
            yield from _arrays(part, f"{path}.{name}".lstrip("."), tag.strip("<>") if isinstance(tag, str) else "")
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object and value.ndim):
        for i, part in enumerate(value, 1):
            yield from _arrays(part, f"{path}{i}")
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biufmM" and value.size > 1:
        owner = path.removesuffix(".values").removesuffix(".signals")
        yield _Array(
            [name for name in (label, owner.split(".")[-1], path.split(".")[-1], path) if name], value.squeeze()
        )


def _by_signal(values: np.ndarray, lengths: Sequence[int]) -> np.ndarray:
    """With a row for each signal. Time is an axis with the first of these lengths that one has, or the longest."""
    fitting = (
        axis for rows in lengths for slack in (0, 1, -1) for axis, n in enumerate(values.shape) if n == rows + slack
    )
    moved = np.moveaxis(values, next(fitting, int(np.argmax(values.shape))), -1)
    return moved.reshape(-1, moved.shape[-1])


def _from_arrays(source: Mapping[str, Any], names: Sequence[str], where: object) -> Table:
    if not (arrays := list(_arrays(source))):
        raise ValueError(f"{where} holds no numeric arrays. Save a table, timeseries or dict as plain vectors.")
    named = [each for each in arrays if count_in(names, each.names)]
    # The array with the fewest numbers, which is usually the input, shows best which axis of the others is time.
    lengths = [max(each.values.shape) for each in sorted(named, key=lambda each: each.values.size)[:1]]
    signals: list[tuple[list[str], np.ndarray]] = []
    members: dict[str, range] = {}
    for each in arrays:
        is_named = any(each is other for other in named)
        if each.values.ndim > 2 and not is_named:
            continue
        if len(rows := _by_signal(each.values, lengths * is_named)) == 1:
            signals.append((each.names, rows[0]))
            continue
        asked = [name for name in names if Header(each.names).exactly(name)]
        members |= dict.fromkeys(asked, range(len(signals), len(signals) + len(rows)))
        signals += [
            ([*(f"{name}{i}" for name in each.names), f"{each.names[-1]}(:,{i})"], x) for i, x in enumerate(rows, 1)
        ]

    uses = Counter(name for aliases, _ in signals for name in set(aliases))
    spellings = {plain(name) for name in names}

    def label(aliases: list[str]) -> str:
        """The shortest that is its own, unless another was asked for."""
        own = [*(name for name in aliases[:-1] if uses[name] == 1), aliases[-1]]
        return [
            *(name for name in own if {plain(name), without_unit(name) * ("(:," not in name)} & spellings),
            *own,
        ][0]

    labels = [label(aliases) for aliases, _ in signals]
    groups = {name: [labels[i] for i in places] for name, places in members.items()}
    structs = tuple(name.partition(".")[0] + "." for name in names)  # Their own clock comes before any other.
    order = sorted(range(len(signals)), key=lambda i: not signals[i][0][-1].startswith(structs))
    columns = {labels[i]: signals[i][1] for i in order}
    header = Header(columns, groups)
    sizes = {name: len(columns[header.names[found[0]]]) for name in names if (found := header.matches(name))}
    rows = max(sizes.values(), default=max(map(len, columns.values())))
    if sizes and min(sizes.values()) < rows - 1:  # The last sample needs no input.
        each = checks.listed([f"{name} has {length}" for name, length in sizes.items()])
        raise ValueError(f"The signals in {where} differ in length: {each}.")
    cells = {name: x if len(x) == rows else pd.Series(x) for name, x in columns.items() if rows - len(x) in (0, 1)}
    return Table(pd.DataFrame(cells, pd.RangeIndex(rows)), arrays=groups)
