"""The checkpoint of an `OnlineController`: one JSON file."""

import functools
import json
import os
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from .._arguments.functions import has_users_code
from .._control import Controller, older, takeover
from .._control.interface import settled
from .._control.standstill import Standstill
from .._files import settings
from .._files.study import BUILT_IN
from .._files.text import read_text
from .._files.versions import require_version
from .._files.writer import new_file
from .._machine.flat import bits
from .._outcomes.names import Names
from . import sample
from .outage import LONGEST_GAP, Outage
from .rest import Rest

FORMAT, VERSION = "dmac_jax checkpoint", 5
_WATCHES = "standstill", "outage", "rest"


class Checkpoint(NamedTuple):
    controller: Controller
    n_measured: int
    n_inputs: int
    seed: int
    samples: int
    state: PyTree
    u: Any
    actuator: takeover.Actuator | None = None
    frozen: bool = False
    dt: float | None = None
    signal_names: dict[str, Any] | None = None
    standstill: Standstill | None = None
    outage: Outage | None = None
    rest: Rest | None = None

    @property
    def names(self) -> Names:
        return Names.parse(self.signal_names or {}).with_outputs(self.controller.C)

    def memory(self) -> sample.Memory:
        """What it lacks starts afresh."""
        new = sample.fresh(self.controller, self.n_measured, self.state, self.u, LONGEST_GAP)
        kept = {name: getattr(new, name) and getattr(self, name) for name in ("actuator", *_WATCHES)}
        return new._replace(samples=np.uint32(self.samples), **{name: x for name, x in kept.items() if x})


def as_data(saved: Checkpoint) -> dict[str, Any]:
    named = {name: older.entries_of(getattr(saved, name)) or None for name in _WATCHES}
    entries = saved._replace(state=older.entries_of(saved.state), **named)._asdict()
    return {"format": FORMAT, "format_version": VERSION} | settings.encode(entries)


def write(path: str | os.PathLike, saved: Checkpoint, overwrite: bool) -> None:
    with new_file(path, overwrite) as file:
        file.write(json.dumps(as_data(saved), indent=1).encode())


def read(path: str | os.PathLike, controller: Controller | None) -> Checkpoint:
    try:
        data = json.loads(read_text(Path(path)))
    except json.JSONDecodeError as error:
        raise ValueError(f"{path} is not a checkpoint, or is cut short: {error}") from None
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise ValueError(f"{path} is not a checkpoint of an OnlineController.")
    return from_data(data, controller, path)


def for_pickle(saved: Checkpoint) -> dict[str, Any]:
    """The file's data, which names none of our private classes. A controller of the user's goes along whole."""
    data = as_data(saved)
    return data | {"own": saved.controller if has_users_code(saved.controller) else None}


def from_pickle(saved: dict[str, Any] | Checkpoint) -> Checkpoint:
    """Up to version 0.3, a pickle held the objects themselves."""
    if isinstance(saved, dict):
        return from_data(saved, saved["own"], "The pickle")
    older.complete(saved.controller)
    if not older.prefixes(entries := dict(older.unpickled(saved.state))):
        older.complete(saved.state)
        return saved
    data = as_data(saved._replace(state={})) | {"format_version": 3, "state": entries}
    return from_data(data, saved.controller, "The pickle")


def from_data(data: dict[str, Any], controller: Controller | None, path: str | os.PathLike) -> Checkpoint:
    require_version(path, version := data.get("format_version"), VERSION)

    def restore(entries: older.Entries, where: Any, blank: Any) -> np.ndarray:
        blank, name = np.asarray(bits(blank)), older.name_of(where)
        value = np.array(entries[name], object).astype(float if blank.dtype.kind == "f" else blank.dtype)
        if value.shape != blank.shape and not value.size == blank.size <= 1:
            raise ValueError(f"{path} holds a {name} of shape {value.shape}; this controller needs {blank.shape}.")
        return value.reshape(blank.shape)

    try:
        if controller is None and not settings.can_decode(data["controller"], BUILT_IN):
            kinds = " with a ".join(
                part["type"] for part in (data["controller"], data["controller"].get("estimator")) if part
            )
            raise ValueError(f"{path} is from a {kinds}, and holds no code. Pass one as controller=.")
        chosen, entries = controller or settings.decode(data["controller"], BUILT_IN), data["state"]
        n, m, u = data["n_measured"], data["n_inputs"], np.array(data["u"], float)
        if version == 1:
            entries = older.from_format_1(entries, u)
        if older.prefixes(entries) and version in (1, 2, 3):
            chosen, entries = older.from_format_3(chosen, entries)
        else:
            chosen = older.with_all_sensors(chosen, entries)
        blank = settled(chosen, chosen.init(n, m), n)
        if version in (1, 2, 3, 4):
            entries = older.from_format_4(chosen, blank, entries)
        state = jax.tree.map_with_path(functools.partial(restore, entries), blank)
        if takeover.has_integrators(chosen, state) and settings.encode(chosen)["limits"] != data["controller"].get(
            "limits"
        ):
            state = takeover.within_limits(chosen, state, jnp.asarray(u))
        watched: list[Any] = [np.array(entry) for entry in data.get("actuator", ())]
        actuator = takeover.Actuator(*watched) if watched else None
        optional = bool(data.get("frozen")), data.get("dt"), data.get("signal_names")
        new = sample.fresh(chosen, n, state, jnp.asarray(u), LONGEST_GAP)
        if len(data.get("rest", {}).get("reference", ())) != len(new.rest.reference):  # Another C may be given.
            data = {name: entry for name, entry in data.items() if name != "rest"}
        watches = {
            name: jax.tree.map_with_path(functools.partial(restore, data[name]), getattr(new, name))
            for name in _WATCHES
            if name in data
        }
        return Checkpoint(chosen, n, m, data["seed"], data["samples"], state, u, actuator, *optional, **watches)
    except KeyError as error:
        raise ValueError(
            f"{path} lacks the entry {error}, so it is damaged or from another kind of controller."
        ) from None
