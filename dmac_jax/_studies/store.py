"""A folder that holds the finished parts of a study, so that it can be resumed."""

import contextlib
import functools
import hashlib
import json
import os
import re
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .. import examples
from .._arguments.warn import warn
from .._files import netcdf
from .._outcomes.metrics import DESCRIPTIONS
from .._outcomes.signals import axes_of
from .collector import Collector
from .runner import Results

_SECONDS_PER_PART = 2.0
_LITTER = re.compile(r"\..*|.*\.tmp|Thumbs\.db|desktop\.ini|Icon\r", re.IGNORECASE)  # What file browsers leave.
# By precision: how closely a repeated run must agree, and what share of them must. A few runs amplify
# the round-off by which machines differ, and in single precision many do.
_AGREEMENT = {"float64": (1e-7, 0.9), "float32": (1e-2, 0.5)}


class Store:
    """`study.nc` holds the coordinates and settings, and each `part-*.nc` some runs."""

    def __init__(self, folder: str | os.PathLike) -> None:
        self.folder, self._unwritten, self._written_at = Path(folder), [], -np.inf

    def frame(self) -> xr.Dataset:
        return self._stored()[0]

    def _stored(self) -> tuple[xr.Dataset, str | None]:
        """The frame, and the `_source` of the package that wrote it."""
        frame = netcdf.read(self.folder / "study.nc", "dmac_jax store")
        return frame, frame.attrs.pop("dmac_jax_source", None)

    def claim(self, frame: xr.Dataset) -> xr.Dataset:
        """Start a store for this study, or make sure that the one in the folder is for it. Returns its frame."""
        names = [path.name for path in self.folder.glob("*") if not _LITTER.fullmatch(path.name)]
        if not (self.folder / "study.nc").exists():
            if names or self.folder.is_file():
                raise FileExistsError(f"{self.folder} exists and is not a store. Choose a new or empty folder.")
            with contextlib.suppress(FileExistsError):  # Another process was quicker, so compare with its study.
                netcdf.write(
                    frame.assign_attrs(dmac_jax_source=_source()),
                    self.folder / "study.nc",
                    "dmac_jax store",
                    overwrite=False,
                )
                return frame
        stored, source = self._stored()
        ours, theirs = (json.loads(each.attrs["settings"]) for each in (frame, stored))
        now, then = ours.pop("fingerprints"), theirs.pop("fingerprints", None)
        for each in (ours, theirs):  # A store keeps the built-in metrics that it began with.
            each.pop("metrics", None)
        if then is None:
            ours = _as_format_1(ours)
        names = dict.fromkeys([*frame.coords, *stored.coords])
        if differing := [*_differences(ours, theirs), *(n for n in names if not _same_values(frame, stored, n))]:
            raise ValueError(f"{self.folder} holds a study that differs in {differing[0]}. Choose another store.")
        # Another JAX may trace the same function differently. Then only repeated runs can tell.
        if then is not None and frame.attrs["jax_version"] == stored.attrs["jax_version"]:
            for place in _differences(now, then):
                if source == _source() or _is_all_the_users(place, now.get(place, ""), ours):
                    raise self._changed(f"a function in it, at {place},")
        return frame.assign_attrs(settings=stored.attrs["settings"])

    def read_into(self, collector: Collector) -> None:
        for path in sorted(self.folder.glob("part-*.nc")):
            try:
                part = netcdf.read(path, "dmac_jax part")
            except netcdf.Damaged as error:
                raise ValueError(f"{error} Delete it to have its runs computed again.") from None
            collector.add(part["run"].to_numpy(), {str(name): values.to_numpy() for name, values in part.items()})

    def add(self, runs: np.ndarray, part: Results) -> None:
        if self._unwritten and any(
            part[name].shape[1:] != x.shape[1:] for name, x in self._unwritten[0][1].items()
        ):
            self.flush()
        self._unwritten.append((runs, part))
        if time.monotonic() - self._written_at > _SECONDS_PER_PART:
            self.flush()

    def flush(self) -> None:
        if not self._unwritten:
            return
        runs, parts = zip(*self._unwritten, strict=True)
        dims = {
            name: ("run", "time", *axes_of(name, parts[0], 2)) if x.ndim > 1 else "run"
            for name, x in parts[0].items()
        }
        data = {name: (dims[name], np.concatenate([part[name] for part in parts])) for name in dims}
        path = self.folder / f"part-{runs[0][0]:010}-{uuid.uuid4().hex[:8]}.nc"
        netcdf.write(xr.Dataset(data, {"run": np.concatenate(runs)}), path, "dmac_jax part", overwrite=False)
        self._unwritten, self._written_at = [], time.monotonic()

    def require_same_results(self, stored: Results, fresh: Results, finished: bool) -> None:
        """Refuse to go on unless repeating some stored runs gives their metrics again."""
        rtol, share = _AGREEMENT[fresh["rms_error"].dtype.name]

        def agree(*names: str, slack: float = 0) -> np.bool_:
            pairs = ((stored[name], fresh[name]) for name in names)
            return np.all([np.isclose(*pair, rtol, slack, equal_nan=True) for pair in pairs], 0).mean() >= share

        if not agree("control_effort", "rms_error"):
            if not self._has_an_earlier_auto():
                raise self._changed("a function in it, or a library,")
            why = f"{self.folder} holds runs of an earlier release, whose AutoDMAC acted differently."
            if not finished:
                raise ValueError(
                    f"{why} New runs cannot join them. Choose another store. dmac.load opens this one."
                )
            warn(f"{why} Those are returned. For today's, choose another store.")
        elif any(not agree(name, slack=rtol) for name in stored.keys() & {"overshoot", "rise_time"}):
            warn(
                f"An earlier release stored an overshoot or a rise time in {self.folder} that is wrong for this "
                "reference, and those runs keep it. For the right values, choose another store."
            )
        elif changed := [name for name in stored.keys() - {"status", *DESCRIPTIONS} if not agree(name, slack=rtol)]:
            raise self._changed(f"the metric {changed[0]!r}")

    def _has_an_earlier_auto(self) -> bool:
        stored, source = self._stored()
        return source != _source() and '"type": "AutoDMAC"' in stored.attrs["settings"]

    def _changed(self, what: str) -> ValueError:
        return ValueError(
            f"{self.folder} holds results that this experiment does not give: {what} has changed. "
            "Choose another store. dmac.load still opens this one."
        )


@functools.cache
def _source() -> str:
    """A hash of this package's code."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def _is_all_the_users(place: str, digest: str, recorded: dict[str, Any]) -> bool:
    """Whether a fingerprint holds nothing that another release of this package may trace differently."""
    name, _, variant = place.partition(" of variant ")
    plant = recorded.get("variants", [recorded["experiment"]])[int(variant or 0)]["plant"]
    if name == "plant.measure" and plant["type"] in ("NonlinearODE", "NonlinearMap"):
        return False  # It is our own wrapper of the system's output function.
    if name == "plant.f" and (example := plant["f"]["function"].removesuffix(".<locals>.f")) in examples.__all__:
        ours = getattr(getattr(examples, example)().plant, "f", None)
        if ours is not None and ours.code.fingerprint.digest == digest:
            return False
    return name not in ("plant", "controller") and not name.startswith("metrics.") and ":" not in digest


def _as_format_1(recorded: dict[str, Any]) -> dict[str, Any]:
    """The settings as format 1 recorded them: no `model_dt`, and a sampled system as a `Linear`."""
    recorded["experiment"]["controller"].get("operating_point", {}).pop("model_dt", None)
    if (plant := recorded["experiment"]["plant"])["type"] == "Sampled":
        plant.pop("continuous", None)
        plant["type"] = "Linear"
    return recorded


def _same_values(ours: xr.Dataset, theirs: xr.Dataset, name: Any) -> bool:
    if name not in ours.coords or name not in theirs.coords or ours[name].shape != theirs[name].shape:
        return False
    drawn = "seed" in ours[name].dims and name != "seed"  # Another SciPy may round a quantile otherwise.
    return np.allclose(ours[name], theirs[name], 1e-12, 0) if drawn else np.array_equal(ours[name], theirs[name])


def _differences(ours: Any, theirs: Any, path: str = "") -> Iterator[str]:
    if isinstance(ours, dict) and isinstance(theirs, dict):
        for name in ours | theirs:
            if name != "function" or "arrays" not in ours:  # What a function is called does not matter.
                yield from _differences(ours.get(name), theirs.get(name), f"{path}.{name}")
    elif path == ".variants" and len(ours or ()) == len(theirs or ()):
        yield from _differences(dict(enumerate(ours)), dict(enumerate(theirs)), path)
    elif ours != theirs:
        yield path.lstrip(".")
