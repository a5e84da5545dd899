"""The layout of a study as an `xarray.Dataset`."""

from typing import Any

import numpy as np
import xarray as xr

from .._grid import Grid
from .._metrics import DESCRIPTIONS
from .._status import Status
from .._trajectory import SIGNALS
from .kernel import Results


def require_free_names(grid: Grid, keep: tuple[str, ...]) -> None:
    """Refuse a parameter whose name the dataset needs for something else."""
    signals = {word for name in keep for word in (name, "time", *SIGNALS[name])}
    for name, path in zip(grid.names, grid.paths, strict=True):
        if name in {"seed", "case", "status", *DESCRIPTIONS, *signals}:
            raise ValueError(f"The result uses the name {name!r} itself. Vary {'.'.join(path)!r} instead.")


def assemble(grid: Grid, seeds: np.ndarray, keep: tuple[str, ...], results: Results) -> xr.Dataset:
    """Label flat results, which are ordered by case and then by seed."""
    dims, shape = (*(["case"] if grid.paired else grid.names), "seed"), (*grid.shape, len(seeds))

    def variable(name: str, extra: tuple[str, ...] = (), **attrs: Any) -> xr.Variable:
        return xr.Variable(dims + extra, results[name].reshape(shape + results[name].shape[1:]), attrs)

    meanings = " ".join(status.name.lower() for status in Status)
    variables = {"status": variable("status", flag_values=np.array(Status, np.int32), flag_meanings=meanings)}
    variables |= {name: variable(name, description=text) for name, text in DESCRIPTIONS.items()}
    variables |= {name: variable(name, ("time", *SIGNALS[name])) for name in keep}

    experiment = grid.experiment
    coords: dict[str, Any] = {"case": np.arange(grid.size)} if grid.paired else {}
    for name, values in zip(grid.names, grid.values, strict=True):
        coords |= _coordinates(name, "case" if grid.paired else name, values)
    coords["seed"] = seeds.astype(np.int64)
    if keep:
        varies = ("plant", "dt") in grid.paths
        time = np.arange(experiment.steps) * (1 if varies else float(experiment.plant.dt))
        coords["time"] = ("time", time, {"description": "step, since dt varies" if varies else "k·dt"})
    return xr.Dataset(variables, coords, {"tolerance": float(experiment.tolerance)})


def _coordinates(name: str, dim: str, values: np.ndarray) -> dict[str, Any]:
    """Scalars label their dimension. Arrays are numbered, and stand beside it as `<name>_value`."""
    if values[0].size == 1:
        return {name: (dim, values.ravel())}
    axes = tuple(f"{name}_axis{axis}" for axis in range(values.ndim - 1))
    return {name: (dim, np.arange(len(values))), f"{name}_value": ((dim, *axes), values)}
