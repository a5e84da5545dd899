"""The checkpoint of an `OnlineController`: one JSON file."""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from .._control import Controller, takeover
from .._control.interface import settled
from .._files import settings
from .._files.study import BUILT_IN
from .._files.text import read_text
from .._files.versions import require_version
from .._files.writer import new_file
from .._machine.flat import bits
from .._outcomes.names import Names

FORMAT, VERSION = "dmac_jax checkpoint", 3


# The entries of DMAC's and LQR's state that format 1 lacks, and what takes their place.
_SINCE_FORMAT_2 = {
    "increment": lambda data, blank: np.zeros_like(blank),
    "theta": lambda data, _: data["state"]["estimate.theta"],
    "u": lambda data, _: data["u"],
}
# The parts of AutoDMAC's state that formats 1 and 2 lack. They start afresh.
_SINCE_FORMAT_3 = {"screen", "push", "evidence", "course", "peak"}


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

    @property
    def names(self) -> Names:
        return Names.parse(self.signal_names or {}).with_outputs(self.controller.C)


def _name(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".")


def write(path: str | os.PathLike, saved: Checkpoint, overwrite: bool) -> None:
    state = {_name(where): np.asarray(bits(leaf)) for where, leaf in jax.tree.leaves_with_path(saved.state)}
    data = {"format": FORMAT, "format_version": VERSION} | settings.encode(saved._replace(state=state)._asdict())
    with new_file(path, overwrite) as file:
        file.write(json.dumps(data, indent=1).encode())


def read(path: str | os.PathLike, controller: Controller | None) -> Checkpoint:
    try:
        data = json.loads(read_text(Path(path)))
    except json.JSONDecodeError as error:
        raise ValueError(f"{path} is not a checkpoint, or is cut short: {error}") from None
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise ValueError(f"{path} is not a checkpoint of an OnlineController.")
    require_version(path, data.get("format_version"), VERSION)

    def restore(where: Any, blank: Any) -> np.ndarray:
        blank = np.asarray(bits(blank))
        if data["format_version"] == 1 and _name(where) not in data["state"] and _name(where) in _SINCE_FORMAT_2:
            data["state"][_name(where)] = _SINCE_FORMAT_2[_name(where)](data, blank)
        if data["format_version"] < 3 and _SINCE_FORMAT_3 & set(_name(where).split(".")[-2:]):
            data["state"].setdefault(_name(where), blank)
        value = np.array(data["state"][_name(where)], object).astype(
            float if blank.dtype.kind == "f" else blank.dtype
        )
        if value.shape != blank.shape and not value.size == blank.size <= 1:
            raise ValueError(
                f"{path} holds a {_name(where)} of shape {value.shape}; this controller needs {np.shape(blank)}."
            )
        return value.reshape(np.shape(blank))

    try:
        if controller is None and not settings.can_decode(data["controller"], BUILT_IN):
            kinds = " with a ".join(
                part["type"] for part in (data["controller"], data["controller"].get("estimator")) if part
            )
            raise ValueError(f"{path} is from a {kinds}, and holds no code. Pass one as controller=.")
        chosen = controller or settings.decode(data["controller"], BUILT_IN)
        n, m = data["n_measured"], data["n_inputs"]
        state, u = (
            jax.tree.map_with_path(restore, settled(chosen, chosen.init(n, m), n)),
            np.array(data["u"], float),
        )
        if takeover.has_integrators(chosen, state) and settings.encode(chosen)["limits"] != data["controller"].get(
            "limits"
        ):
            state = takeover.within_limits(chosen, state, jnp.asarray(u))
        watched: list[Any] = [np.array(entry) for entry in data.get("actuator", ())]
        actuator = takeover.Actuator(*watched) if watched else None
        optional = bool(data.get("frozen")), data.get("dt"), data.get("signal_names")
        return Checkpoint(chosen, n, m, data["seed"], data["samples"], state, u, actuator, *optional)
    except KeyError as error:
        raise ValueError(
            f"{path} lacks the entry {error}, so it is damaged or from another kind of controller."
        ) from None
