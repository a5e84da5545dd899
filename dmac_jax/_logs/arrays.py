"""A table from named arrays: which axis of each is time, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Shaped

from .._arguments import checks
from .._outcomes.time_units import UNIT_OF
from . import stamps, trials
from .cells import Table, as_array, require_rows
from .columns import Header, Options, Wanted


class _Array(NamedTuple):
    names: list[str]  # From short to full.
    values: Shaped[np.ndarray, "..."]
    axes: Sequence[int]  # Those that may be time.

    def lengths(self) -> set[int]:
        return {self.values.shape[axis] for axis in self.axes}

    def __str__(self) -> str:
        return f"{self.names[-1]} has {'×'.join(map(str, self.values.shape))}"


def table(source: Mapping[str, Any], wanted: Wanted, options: Options, where: object) -> Table:
    names = wanted.names(options.time, options.trial)
    is_labelled = bool(source) and all(hasattr(each, "coords") for each in source.values())
    arrays, index = _of_dataset(source, wanted, options) if is_labelled else (list(_within(source)), None)
    if not arrays:
        raise ValueError(f"{where} holds no numeric arrays. Save a table, timeseries or dict as plain vectors.")
    structs = tuple(name.partition(".")[0] + "." for name in names)  # Their own clock comes before any other.
    arrays.sort(key=lambda each: not each.names[-1].startswith(structs))
    aliases = Header(name for each in arrays for name in each.names)
    owners, uses = [each for each in arrays for _ in each.names], Counter(aliases.names)
    named = {name: aliases.matches(_stem(name, aliases)) for name in names}
    asked = {id(owners[i]): aliases.names[i] for found in named.values() for i in found}
    rows = _count_rows(arrays, {name: [owners[i] for i in found] for name, found in named.items()}, wanted)
    require_rows(rows)

    labels, columns, members = [], [], {}
    for each in arrays:
        fitting = ([axis for axis in each.axes if each.values.shape[axis] == n] for n in (rows, rows - 1))
        if not (axes := next(filter(None, fitting), None)) or (each.values.ndim > 2 and id(each) not in asked):
            continue
        if len(axes) > 1 and id(each) in asked:
            raise _which_axis(each, "Leave out one sensor")
        signals = np.moveaxis(each.values, axes[0], -1).reshape(-1, each.values.shape[axes[0]])
        if signals.shape[1] < rows:  # The last sample needs no input.
            signals = pd.DataFrame(signals.T).reindex(range(rows)).to_numpy().T
        label = asked.get(id(each), "")
        if uses[label] != 1:
            label = next((name for name in each.names if uses[name] == 1), each.names[-1])
        if len(signals) > 1:
            whole = [name for name in names if Header([label]).exactly(name) and id(each) in asked]
            members |= dict.fromkeys(whole, range(len(columns), len(columns) + len(signals)))
            spelt = ((f"{label}{i}", f"{label}(:,{i})") for i in range(1, len(signals) + 1))
            labels += [long if short in uses or long in named else short for short, long in spelt]
        else:
            labels.append(label)
        columns += list(signals)
    return Table(Header(labels, members), columns, pd.RangeIndex(rows), index)


def _stem(name: str, arrays: Header) -> str:
    """The name of the array that a name means, or that it is a column of."""
    return name if arrays.matches(name) else re.sub(r"([\d*?]+|\(:,\d+\))$", "", name)


def _is_clock(name: str, values: Any) -> bool:
    return values.ndim == 1 and (values.dtype.kind in "mM" or stamps.rank_of_name(name) is not None)


def _within(value: Any, path: str = "", label: str = "") -> Iterator[_Array]:
    """Each array, also within structs and cells."""
    if isinstance(value, Mapping):
        for name, part in value.items():  # Simulink keeps a signal's `values` beside its `label`.
            tag = value.get("label") if name == "values" else None
            yield from _within(part, f"{path}.{name}".lstrip("."), tag.strip("<>") if isinstance(tag, str) else "")
    elif _is_nested(value):
        for i, part in enumerate(value, 1):
            yield from _within(part, f"{path}{i}")
    elif (values := as_array(value)).ndim and values.dtype.kind != "V" and not path.startswith("__"):
        owner, values = path.removesuffix(".values").removesuffix(".signals"), np.atleast_1d(values.squeeze())
        by_rows = isinstance(value, pd.DataFrame) or (values.ndim == 2 and re.search(r"signals\d*\.values$", path))
        names = dict.fromkeys(filter(None, (label, owner.split(".")[-1], path.split(".")[-1], path)))
        yield _Array(list(names), values, [0] if by_rows else range(values.ndim))


def _is_nested(value: Any) -> bool:
    """Whether it holds structs, or arrays that make no array together."""
    if isinstance(value, np.ndarray) and value.dtype == object and value.ndim:
        return any(isinstance(each, Mapping | np.ndarray) for each in value.flat[:9])
    try:
        return isinstance(value, list | tuple) and bool(value) and isinstance(np.asarray(value).flat[0], Mapping)
    except (ValueError, IndexError):  # It is ragged, or its parts are empty.
        return True


def _count_rows(arrays: list[_Array], named: Mapping[str, list[_Array]], wanted: Wanted) -> int:
    """The length that all the named arrays share. If there are several, each clue in turn narrows them down."""
    if not (asked := list(chain(*named.values()))):
        return max(max(each.lengths()) for each in arrays)
    possible = set.union(*(each.lengths() for each in asked))
    possible.intersection_update(*({n + extra for n in each.lengths() for extra in (0, 1)} for each in asked))
    if not possible:
        raise ValueError(f"The signals differ in length: {checks.listed([*dict.fromkeys(map(str, asked))])}.")
    clues = [each.lengths() for name in wanted.states for each in named[name]]
    clues += [{each.values.size for each in arrays if _is_clock(each.names[0], each.values)}]
    # Only a field may have more signals than samples.
    narrow = chain(*(named[name] for name in named if not (wanted.is_field and name in wanted.states)))
    clues += [{n, n + 1} for each in narrow if (n := max(each.lengths())) ** 2 >= 2 * each.values.size]
    for clue in clues:
        possible = possible & clue or possible
    if unclear := [each for each in asked if len(each.lengths() & possible) > 1]:
        raise _which_axis(unclear[0], "Add a vector t with the time of each sample")
    return max(possible)


def _which_axis(array: _Array, cure: str) -> ValueError:
    return ValueError(
        f"{array} numbers. Which axis is time? {cure}, or pass {array.names[-1]} as a DataFrame with a row for "
        "each sample, or the log as an xarray.Dataset with a dimension named time."
    )


def _of_dataset(source: Mapping[str, Any], wanted: Wanted, options: Options) -> tuple[list[_Array], int | None]:
    """The variables along the dimension of time, and which is its coordinate. Trials are put end to end."""
    import xarray as xr

    data = source if isinstance(source, xr.Dataset) else xr.Dataset(source)
    units = {name: str(each.attrs.get("units")).split(" since ")[0] for name, each in data.variables.items()}
    data = data.rename({name: f"{name} ({unit})" for name, unit in units.items() if unit in UNIT_OF})
    header, dims = Header(data.variables), [set(each.dims) for each in data.variables.values()]
    named = [dims[i] for name in wanted.names(options.time) for i in header.matches(_stem(name, header))]
    used = [dim for dim in data.dims if any(dim in each for each in named)]
    repeats = [dim for dim in used if dim == options.trial or trials.is_label(str(dim))]
    shared = [dim for dim in data.dims if dim not in repeats and all(dim in each for each in named)]
    ticking = {each.dims for name, each in data.variables.items() if _is_clock(str(name), each)}
    found = [dim for dim in shared if (dim,) in ticking or stamps.names_time(str(dim))] or shared
    if len(found) != 1 and (named or not found):
        choices = checks.listed(list(map(str, shared))) or "none"
        raise ValueError(f"Which dimension is time? The signals share {choices}. Rename one to time.")
    dim, is_timed = found[0], found[0] in data.coords
    if repeats:
        data, dim = data.stack(row=[*repeats, dim]).reset_index("row").drop_vars([dim] * (not is_timed)), "row"
    along = {name: each for name, each in data.variables.items() if dim in each.dims}
    arrays = [_Array([str(name)], as_array(each.values), [each.dims.index(dim)]) for name, each in along.items()]
    return sorted(arrays, key=lambda each: each.names != [found[0]]), 0 if is_timed else None
