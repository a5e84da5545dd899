"""AutoDMAC's answers to the package's questions."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._arguments import checks
from ..._arguments.functions import unchecked_copy
from ..._arguments.parameters import option
from ..._estimation.modes import reduced_to
from ..._outcomes.metrics import Bounds
from .. import questions, systems
from ..interface import Controller
from ..limited import without_limits
from .controller import AutoDMAC, chosen_modes, frame_of, units_of
from .state import AutoState


@systems.model_of.register
def _(auto: AutoDMAC, learned: Any) -> systems.Model:
    frame = frame_of(auto, *systems.sizes_of(learned))
    return systems.Model.of(learned, frame.told, frame.view, option(auto, "modes"), has_constant=True)


@questions.for_small_signals.register
def _(auto: AutoDMAC, state: Any) -> tuple[Controller, Any]:
    if isinstance(state, AutoState):
        state = dataclasses.replace(state, screen=state.screen.credulous(), missed=jnp.zeros_like(state.missed))
    unbounded = {"operating_point": units_of(auto), "xi_min": None, "xi_max": None}
    return without_limits(unchecked_copy(auto, unbounded), state)


@questions.bounds.register
def _(auto: AutoDMAC) -> Bounds | None:
    low, high = (option(auto, name) for name in ("xi_min", "xi_max"))
    if low is None and high is None:
        return None
    given = (low, -np.inf), (high, np.inf), (auto.operating_point.xi_scale, 1)
    return Bounds(*(checks.as_array(default) if value is None else value for value, default in given))


@questions.sensing.register
def _(auto: AutoDMAC, n_measured: int, n_inputs: int) -> questions.Sensing:
    count = reduced_to(chosen_modes(auto, n_measured, n_inputs), n_measured)
    return questions.Sensing(count, option(auto, "modes") is not None, option(auto, "measured_disturbances") or ())


@questions.offered.register
def _(auto: AutoDMAC, state: Any) -> dict[str, Array]:
    return {"P": state.P} if isinstance(state, AutoState) else {}
