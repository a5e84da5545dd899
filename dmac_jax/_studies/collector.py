"""The results of a study as they come in, and their layout as an `xarray.Dataset`."""

import json
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
import xarray as xr

from .._arguments import parameters
from .._arguments.distributions import describe
from .._files import settings
from .._loop.experiment import Experiment, built_in_metrics, fingerprints, labels_of
from .._outcomes.labelling import labelled, names_in
from .._outcomes.metrics import DESCRIPTIONS, FIRST, OPTIONAL
from .._outcomes.shares import stored_as
from .._outcomes.signals import axes_of
from .._outcomes.status import NOT_RUN, Status
from .plan import Plan
from .remembered import Remembered
from .runner import Results

recent = Remembered()


def frame(plan: Plan) -> xr.Dataset:
    """The coordinates and settings of a study, with no results yet."""
    (grid, drawn, _, metrics), experiments = plan.variants[0], [each.grid.experiment for each in plan.variants]
    coords: dict[str, Any] = {"case": np.arange(grid.size)} if grid.paired else {}
    for name, values in zip(grid.names, grid.values, strict=True):
        coords |= _coordinates(name, "case" if grid.paired else name, values)
    coords |= plan.choices | {"seed": plan.seeds.astype(np.int64)}
    paths = dict(zip(grid.names, grid.paths, strict=True))
    for name in plan.distributions:
        paths[name] = parameters.resolve(grid.experiment, name)
        coords |= _coordinates(name, "seed", drawn[paths[name]])
    if plan.keep:
        varies = ("plant", "dt") in paths.values() or len({float(each.plant.dt) for each in experiments}) > 1
        time = np.arange(grid.experiment.steps) * (1 if varies else float(grid.experiment.plant.dt))
        coords["time"] = ("time", time, {"description": "step, since dt varies" if varies else "k·dt"})

    code = {}
    for number, variant in enumerate(plan.variants):
        found = fingerprints(variant.grid.experiment, variant.identity, variant.metrics)
        code |= {f"{place} of variant {number}" if number else place: digest for place, digest in found.items()}
    recorded = {
        "experiment": settings.encode(grid.experiment),
        "varied": {name: ".".join(path) for name, path in paths.items()},
        "dimensions": list(plan.dimensions),
        "keep": plan.keep,
        "precision": jnp.result_type(float).name,
        "metrics": [
            stored_as(name, [*metrics, *plan.margins]) for name in max(map(built_in_metrics, experiments), key=len)
        ],
        "fingerprints": code,
    }
    optional = {
        "choices": plan.choices,
        "variants": settings.encode(experiments) if plan.choices else None,
        "distributions": {name: describe(each) for name, each in plan.distributions.items()},
        "own_metrics": {
            name: settings.encode(each) | {"condition": each.code.is_condition} for name, each in metrics.items()
        }
        | {name: {"margin": margin, "condition": False} for name, margin in plan.margins.items()},
    }
    text = json.dumps(recorded | {name: value for name, value in optional.items() if value})
    recent.add(text, experiments)
    attrs = {"tolerance": float(grid.experiment.tolerance), "settings": text, **settings.versions()}
    names = _shared_names(experiments, ("controller", "C") in paths.values())
    data = xr.Dataset(coords=coords, attrs=attrs | ({"signal_names": json.dumps(names)} if names else {}))
    stored = names_in(data)
    for name, path in paths.items():
        if unit := stored.unit_of_parameter(path):
            data[f"{name}_value" if f"{name}_value" in coords else name].attrs["unit"] = unit
    return data


def _shared_names(experiments: list[Experiment], outputs_vary: bool) -> dict[str, Any]:
    """The names that hold for every run."""
    first, *others = (labels_of(experiment).names.plain() for experiment in experiments)
    shared = {key: names for key, names in first.items() if all(other.get(key) == names for other in others)}
    return {key: names for key, names in shared.items() if key != "y" or not outputs_vary}


def _coordinates(name: str, dim: str, values: np.ndarray) -> dict[str, Any]:
    """Scalars label their dimension. Arrays are numbered, and stand beside it as `<name>_value`."""
    if values[0].size == 1:
        return {name: (dim, values.ravel())}
    axes = tuple(f"{name}_axis{axis}" for axis in range(values.ndim - 1))
    return {name: (dim, np.arange(len(values))), f"{name}_value": ((dim, *axes), values)}


class Collector:
    """Holds the results of the study that a frame describes. Runs are numbered by case, and then by seed."""

    def __init__(self, frame: xr.Dataset) -> None:
        recorded = json.loads(frame.attrs["settings"])
        self._frame, self._dims, self._keep = frame, tuple(recorded["dimensions"]), recorded["keep"]
        self._metrics = recorded.get("metrics", list(FIRST))
        self._own = recorded.get("own_metrics", {})
        self._metrics += self._own
        self._shape = tuple(frame.sizes[dim] for dim in self._dims)
        runs = math.prod(self._shape)
        self.results: Results = {name: np.full(runs, np.nan, recorded["precision"]) for name in self._metrics}
        self.results["status"] = np.full(runs, NOT_RUN, np.int32)

    @property
    def done(self) -> np.ndarray:
        return self.results["status"] != NOT_RUN

    def wanted(self, part: Results) -> Results:
        """What the study holds of these results. A metric that only other variants have is NaN."""
        lacking = np.full_like(part["rms_error"], np.nan)
        return {name: part.get(name, lacking) for name in ("status", *self._metrics, *self._keep)}

    def add(self, runs: np.ndarray, part: Results) -> None:
        for name, array in self.wanted(part).items():
            # Named plants and controllers may differ in their sizes. The smaller are padded.
            blank = np.nan if array.dtype.kind == "f" else 0
            if name not in self.results:
                self.results[name] = np.full((len(self.results["status"]), *array.shape[1:]), blank, array.dtype)
            if (lacking := np.maximum(np.subtract(array.shape[1:], self.results[name].shape[1:]), 0)).any():
                self.results[name] = np.pad(
                    self.results[name], [(0, 0), *((0, n) for n in lacking)], constant_values=blank
                )
            self.results[name][runs, *map(slice, array.shape[1:])] = array

    def dataset(self) -> xr.Dataset:
        def variable(name: str, extra: tuple[str, ...] = (), **attrs: Any) -> xr.Variable:
            array = self.results[name]
            return xr.Variable(self._dims + extra, array.reshape(self._shape + array.shape[1:]), attrs)

        meanings = " ".join(["not_run", *(status.name.lower() for status in Status)])
        codes = np.array([NOT_RUN, *Status], np.int32)
        variables = {"status": variable("status", flag_values=codes, flag_meanings=meanings)}
        for name in self._metrics:
            taken = {*self._frame.coords, *(other for other in self._metrics if other != name)}
            variables[stored_as(name, taken)] = variable(name, (), **self._meaning(name))
        variables |= {
            name: variable(name, ("time", *axes_of(name, self.results, 2)))
            for name in self._keep
            if name in self.results
        }
        users = [name for name, about in self._own.items() if "margin" not in about]
        return labelled(
            self._frame.assign(variables), names_in(self._frame), [name for name in variables if name not in users]
        )

    def _meaning(self, name: str) -> dict[str, str]:
        if name not in self._own:
            return {"description": (DESCRIPTIONS | OPTIONAL)[name.partition("_metric")[0]]}
        return {"condition": "1 where it holds"} if self._own[name]["condition"] else {}
