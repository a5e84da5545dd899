"""Which runs of a study track or fail, and how sure a share of them is."""

import json
import operator
from collections.abc import Callable, Container
from typing import Any

import numpy as np
import xarray as xr

from .._arguments import checks
from .status import NOT_RUN, Status

SHARES = ("tracks", "diverged", "failed")
CONFIDENCE = 0.95


def finished(study: xr.Dataset) -> xr.DataArray:
    """The runs that count: those that are done, and not masked by `study.where`."""
    return study.status > NOT_RUN


def stored_as(metric: str, parameters: Container) -> str:
    """The name of a built-in metric in a study that varies these parameters."""
    return stored_as(f"{metric}_metric", parameters) if metric in parameters else metric


def outcomes(study: xr.Dataset) -> dict[str, xr.DataArray]:
    """For each run, whether it tracks, diverged, failed to integrate, or meets each of the user's conditions.

    All are NaN for a run that is not `finished`. A failed run meets no condition.
    """
    if not isinstance(study, xr.Dataset) or "status" not in study:
        raise TypeError("study must be the dataset that dmac.sweep returns.")
    paths = json.loads(study.attrs.get("settings", "{}")).get("varied", {"tolerance": "tolerance"})
    varied = [name for name, path in paths.items() if path == "tolerance" and name in study.coords]
    tolerance = study[varied[0]] if varied else study.attrs["tolerance"]
    error = study.data_vars.get(stored_as("true_final_error", paths))
    flags = {
        "tracks": ((study.final_error if error is None else error) < tolerance) & (study.status == Status.OK),
        "diverged": study.status == Status.DIVERGED,
        "failed": study.status == Status.INTEGRATION_FAILED,
        **{str(name): values == 1 for name, values in study.items() if "condition" in values.attrs},
    }
    counted = finished(study)
    return flags if counted.all() else {name: values.where(counted) for name, values in flags.items()}


def metric_names(study: xr.Dataset) -> list[str]:
    """The variables with one number for each run, other than `status`."""
    return [str(name) for name, values in study.items() if values.dims == study.status.dims and name != "status"]


def interval(count: Any, runs: Any) -> tuple[Any, Any]:
    """Clopper and Pearson's interval for a share: it covers the true one at least 95% of the time."""
    from scipy.special import betaincinv

    tail = (1 - CONFIDENCE) / 2
    low, high = betaincinv(count, runs - count + 1, tail), betaincinv(count + 1, runs - count, 1 - tail)
    return xr.where(count == 0, 0.0, low), xr.where(count == runs, 1.0, high)


def share(flags: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """The share of the finished seeds, and the ends of its interval."""
    count, runs = flags.sum("seed").astype(float), flags.count("seed")
    return count / runs.where(runs > 0), *interval(count, runs)


def baseline(study: xr.Dataset, against: Any) -> tuple[str, Any]:
    """The dimension and the entry of it that `against` names: a label, or `{dimension: value}`."""
    dims = [str(dim) for dim in study.status.dims if dim != "seed"]
    if isinstance(against, dict) and len(against) == 1:
        dim = checks.choose("dimension", next(iter(against)), dims)
        if against[dim] not in study[dim].to_numpy().tolist():
            raise ValueError(f"{dim} has no entry {against[dim]!r}. Choose from: {study[dim].to_numpy().tolist()}.")
    else:
        labels = {
            str(label): dim
            for dim in dims[::-1]
            if study[dim].dtype.kind in "UO"
            for label in study[dim].to_numpy()
        }
        if not labels:
            raise ValueError(
                "The study has no named values to compare. Sweep {'controller': {'a': ..., 'b': ...}}, "
                "or give against={name: value}."
            )
        against = {(dim := labels[checks.choose("label in against", against, list(labels))]): against}
    if study.sizes[dim] < 2:
        raise ValueError(f"The study has only one {dim}, so there is nothing to compare it with.")
    return dim, against[dim]


def differences(values: xr.DataArray, dim: str, base: Any, is_share: bool) -> dict[str, xr.DataArray]:
    """The mean over seeds of each entry minus the baseline, with its interval, over the seeds at which both
    have a finite value.
    """
    from scipy.special import stdtrit

    gap = paired(values.where(np.isfinite(values)).astype(float), dim, base, operator.sub)
    pairs = gap.count("seed")
    some = pairs.where(pairs > 0)
    centre = mean = gap.sum("seed") / some
    error = np.sqrt(((gap - mean) ** 2).sum("seed") / some / (pairs - 1).where(pairs > 1))
    if is_share:  # Agresti and Min's half a pair in each cell keeps the interval open where no pair differs.
        centre = gap.sum("seed") / (some + 2)
        error = np.sqrt((abs(gap).sum("seed") + 1) - gap.sum("seed") ** 2 / (some + 2)) / (some + 2)
    reach = stdtrit(some - 1, (1 + CONFIDENCE) / 2) * error
    low, high = ((centre + sign * reach).clip(*((-1, 1) if is_share else (-np.inf, np.inf))) for sign in (-1, 1))
    return {"difference": mean, "low": low, "high": high, "lower_in": (gap < 0).sum("seed") / some, "pairs": pairs}


def paired(values: xr.DataArray, dim: str, base: Any, combine: Callable) -> xr.DataArray:
    """Each other entry along `dim`, combined with the baseline."""
    return combine(values.drop_sel({dim: base}), values.sel({dim: base}, drop=True))
