"""`save` and `load`."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import xarray as xr

from .._control import Controller
from .._files import controllers, matlab, netcdf
from .._loop.trajectory import Trajectory
from . import sheets
from .collector import Collector
from .store import Store


def save(
    result: xr.Dataset | Trajectory | Controller,
    path: str | os.PathLike,
    *,
    overwrite: bool = False,
    signals: bool | str | Iterable[str] = False,
) -> None:
    """Write a result or a controller. The file appears whole, or not at all.

    Args:
        result: A study, a tuning's history, a trajectory, or a controller such as `tuned.experiment.controller`.
        path: `.nc` (NetCDF) and `.mat` (MATLAB) get everything, and `.csv` the metrics of each run. A controller
            goes to `.json`.
        overwrite: Whether a file that exists may be replaced.
        signals: For `.csv`, write a row for each sample instead: of all signals but matrices, or of those
            named, such as `["y", "r", "u"]`.
    """
    suffix = Path(path).suffix.lower()
    if signals is not False and suffix != ".csv":
        raise ValueError("signals chooses what goes into a .csv file. The other formats always hold everything.")
    if isinstance(result, Controller):
        if suffix != ".json":
            raise ValueError(f"A controller is saved as JSON, so {path} must end in .json.")
        return controllers.write(result, path, overwrite)
    data = result.to_dataset() if isinstance(result, Trajectory) else result
    if not isinstance(data, xr.Dataset):
        hint = " Pass its history, or its experiment.controller." * hasattr(result, "history")
        raise TypeError(
            "result must be a study, a tuning's history, a trajectory or a controller, "
            f"got {type(result).__name__}.{hint}"
        )
    if suffix == ".nc":
        netcdf.write(data, path, "dmac_jax result", overwrite)
    elif suffix == ".mat":
        matlab.write(data, path, overwrite)
    elif suffix == ".csv":
        sheets.write(sheets.metrics(data) if signals is False else sheets.signals(data, signals), path, overwrite)
    else:
        raise ValueError(f"{path} must end in .nc or .csv, or in .mat for MATLAB.")


def load(path: str | os.PathLike, *, classes: Iterable[type] = ()) -> Any:
    """Read what `save` wrote, or the folder of a `store`, in which runs not done yet have status −1.

    Args:
        path: A `.nc` file or a store gives a dataset, and a `.json` file a controller.
        classes: Any classes of your own that the controller is made of. A file holds no code.
    """
    if Path(path).is_dir():
        store = Store(path)
        collector = Collector(store.frame())
        store.read_into(collector)
        return collector.dataset()
    if (suffix := Path(path).suffix.lower()) == ".json":
        return controllers.read(path, classes)
    if suffix in (".csv", ".mat"):
        raise ValueError(
            f"{path} is not a NetCDF-4 file. CSV and MATLAB files are for other programs: save a .nc too."
        )
    return netcdf.read(path, "dmac_jax result")
