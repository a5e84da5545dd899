"""The state of AutoDMAC up to version 0.3, which designed on increments, as today's."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._arguments.functions import unchecked_copy
from .._estimation.directional import Belief
from .._estimation.modes import Count
from .auto.controller import AutoDMAC, frame_of, with_gain
from .auto.frame import Frame, Inputs, regressor
from .auto.governor import governed
from .auto.handover import Handover
from .auto.learning import with_late_input
from .auto.state import AutoState
from .auto.step import signals
from .reduction import Coordinates


def migrated(auto: AutoDMAC, old: Mapping[str, Any]) -> tuple[AutoDMAC, AutoState]:
    """The controller to go on with, and its state, from the old one's arrays by name. The gain is designed anew."""

    def taken(blank: Any, part: str) -> Any:
        """With the entries that the old part had too."""
        own = {name: x for name, x in vars(blank).items() if f"{part}.{name}" in old}
        return dataclasses.replace(blank, **{name: array(f"{part}.{name}", x.dtype) for name, x in own.items()})

    def array(name: str, dtype: Any = float) -> Any:
        return jnp.asarray(np.array(old[name], object).astype(float), dtype)

    belief, u = Belief(array("belief.theta"), array("belief.P")), array("u")
    n, m = len(belief.theta), len(u)
    auto = unreduced(auto, n, m)
    frame, blank = frame_of(auto, n, m), auto.init(n, m)
    if belief.theta.shape != blank.theta.shape:
        raise ValueError(
            f"The saved model has the shape {belief.theta.shape}; this controller needs {blank.theta.shape}."
        )

    a, age = frame.units.scale_input(u), array("belief.transitions")
    belief = belief if frame.told.lags else with_late_input(frame, belief)
    z, course = jnp.concatenate([array("z"), a])[: len(blank.z)], taken(blank.course, "course")
    noise = jnp.full(n, array("belief.usual_error"))
    if "course.last" not in old:  # Format 2 did not keep the reference.
        course = dataclasses.replace(course, last=frame.outputs(z))
    state = dataclasses.replace(
        blank,
        belief=belief,
        errors=dataclasses.replace(blank.errors, noise=noise, trust=jnp.ones(n), age=age) if age else blank.errors,
        probing=jnp.minimum(array("probing") / jnp.maximum(auto.excitation, 1e-12), 1),
        z=z,
        u=u,
        recent=a,
        handover=Handover.at(a),
        missed=array("missed", jnp.int32),
        screen=dataclasses.replace(taken(blank.screen, "screen"), believed=z[:n]),
        course=course,
    )
    state = with_gain(auto, frame, state)
    return auto, dataclasses.replace(state, load=_load(frame, state, a))


def unreduced(auto: AutoDMAC, n: int, m: int) -> AutoDMAC:
    """For a model of all n sensors."""
    return unchecked_copy(auto, {"modes": Count(n)}) if frame_of(auto, n, m).view.modes else auto


def _load(frame: Frame, state: AutoState, a: Inputs) -> Coordinates:
    """That for which the new law gives the old input a. None, if a limit or a bound holds the law back anyway."""
    theta, z = state.belief.theta, state.z
    coming = frame.past.pushed(z, theta @ regressor(z, a), a)
    wanted = state.K @ jnp.concatenate([coming, w := signals(dataclasses.replace(state, z=coming), frame, theta)])
    u = frame.units.unscale_input(wanted)
    if (frame.limits.clip(u) != u).any() or (governed(frame, state, theta, w) != w).any():
        return jnp.zeros(len(theta))
    return jnp.linalg.pinv(state.K[:, len(z) :][:, : len(theta)]) @ (a - wanted)
