"""A study reduced over its seeds."""

import warnings

import pandas as pd
import xarray as xr

from .._metrics import DESCRIPTIONS
from .._status import Status
from .dataset import NOT_RUN


def outcomes(study: xr.Dataset) -> xr.Dataset:
    """For each run, whether it tracks, diverged or failed to integrate."""
    if not isinstance(study, xr.Dataset) or "status" not in study:
        raise TypeError("study must be the dataset that dmac.sweep returns.")
    varied = [name for name in ("tolerance", "experiment.tolerance") if name in study.coords]
    tolerance = study[varied[0]] if varied else study.attrs["tolerance"]
    return xr.Dataset(
        {
            "tracks": study.final_error < tolerance,
            "diverged": study.status == Status.DIVERGED,
            "failed": study.status == Status.INTEGRATION_FAILED,
        }
    )


def summarize(study: xr.Dataset) -> pd.DataFrame:
    """A table with one row per case of a study.

    The columns are the number of runs, the shares that track (`final_error` below the experiment's
    `tolerance`), diverged or failed to integrate, and each metric's median over the other runs.
    """
    shares = outcomes(study).where(study.status != NOT_RUN).mean("seed")
    shares = xr.Dataset({"runs": (study.status != NOT_RUN).sum("seed")}).merge(shares, compat="override")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN")
        table = shares.merge(study[list(DESCRIPTIONS)].median("seed"), compat="override")
    if not table.dims:
        frame = pd.DataFrame([{name: value.item() for name, value in table.items()}])
    else:
        frame = table.to_dataframe(dim_order=[dim for dim in study.status.dims if dim != "seed"])
        paired = [name for name in table.coords if name not in table.dims and table[name].ndim]
        frame = (frame.set_index(paired) if paired else frame)[list(table.data_vars)]
    return frame
