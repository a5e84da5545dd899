"""A dataset as a MAT-file of level 5, which MATLAB, Octave and SciPy read."""

import os
import re
from typing import Any

import numpy as np
import xarray as xr

from .._outcomes.labelling import names_in
from . import settings
from .writer import new_file

FORMAT, VERSION = "dmac_jax matlab", 1

_MOST_BYTES = 2**31 - 2**16  # In one variable.
_LONGEST_NAME = 63
_TAKEN = """about break case catch classdef continue else elseif end for function global if otherwise parfor
persistent return spmd switch try while""".split()  # noqa: SIM905


def write(data: xr.Dataset, path: str | os.PathLike, overwrite: bool) -> None:
    """A variable for each of the dataset's, and a structure `about` with their dimensions and units."""
    from scipy.io import savemat

    for name, values in data.variables.items():
        if values.nbytes > _MOST_BYTES:
            raise ValueError(f"{name} takes over 2 GB, which a .mat file cannot hold. Save this result as .nc.")
    variables, names = data.variables, _identifiers([str(name) for name in data.variables])
    about = {
        "format": FORMAT,
        "format_version": VERSION,
        "dimensions": {new: _cells(variables[old].dims) for old, new in names.items()},
        "units": {new: variables[old].attrs.get("unit", "") for old, new in names.items()},
        "full_names": {new: old for old, new in names.items()},
        "signal_names": {key: _cells(texts) for key, texts in names_in(data).plain().items()},
    }
    attributes = {str(name): value for name, value in (settings.versions() | data.attrs).items()}
    about |= {new: attributes[old] for old, new in _identifiers(list(attributes)).items() if new not in about}
    contents = {new: _for_matlab(variables[old].to_numpy()) for old, new in names.items()}
    with new_file(path, overwrite) as file:
        savemat(file, contents | {"about": about}, long_field_names=True, do_compression=True, oned_as="column")


def _for_matlab(values: np.ndarray) -> np.ndarray:
    """Integers become doubles, since MATLAB would round any arithmetic with them."""
    kind = values.dtype.kind
    return _cells(values) if kind in "UO" else values.astype(float) if kind in "iu" else values


def _cells(texts: Any) -> np.ndarray:
    return np.array(texts, object, ndmin=1)


def _identifiers(names: list[str]) -> dict[str, str]:
    """For each name, one that MATLAB accepts. Those that it accepts as they are have the first choice."""

    def cleaned(name: str) -> str:
        return re.sub("^(?![A-Za-z])", "v", re.sub("[^A-Za-z0-9_]", "_", name))[: _LONGEST_NAME - 4]

    found: dict[str, str] = {}
    for name in sorted(names, key=lambda name: cleaned(name) != name):
        choices = (cleaned(name) + f"_{number}" * bool(number) for number in range(len(names) + 2))
        found[name] = next(choice for choice in choices if choice not in (*_TAKEN, *found.values()))
    return found
