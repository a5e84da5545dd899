"""What AutoDMAC carries from one sample to the next."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Scalar

from ..._estimation.directional import Belief
from ..._estimation.modes import Basis
from ..interface import Decision
from .design import Cost, Gain
from .frame import Coordinates, Frame, Inputs, Outputs
from .learning import Errors
from .preview import Course
from .screening import Screen
from .spillover import Spill


class AutoState(eqx.Module):
    """Signals are scaled."""

    belief: Belief
    errors: Errors
    load: Coordinates  # What the constant has gained while the model was frozen.
    heed: Coordinates  # How far each entry of s is taken to belong to the plant.
    age: Scalar  # How many transitions the model has learned from.
    X: Cost
    K: Gain
    probing: Scalar
    basis: Basis | None
    spill: Spill | None
    z: Float[Array, " z"]  # The estimates of the last samples of s, and the last inputs.
    u: Inputs  # The last input, in the plant's units.
    recent: Inputs  # A slow mean of the input.
    pinned: Inputs  # 1 for an input that rests on a limit.
    short: Outputs  # How far the aim still falls short of the set point.
    missed: Int[Array, ""]  # Samples since the last measurement, or −1 before the first.
    screen: Screen
    course: Course

    @property
    def theta(self) -> Float[Array, "c phi"]:
        return self.belief.theta

    @property
    def loaded(self) -> Float[Array, "c phi"]:
        return self.theta.at[:, -1].add(self.load)

    @property
    def P(self) -> Float[Array, "phi phi"]:
        return self.belief.P

    @property
    def held(self) -> Decision:
        return Decision(self.u, jnp.zeros_like(self.u), None, self.theta, self.K, jnp.array(True))


def new_episode(frame: Frame, u: Inputs) -> dict[str, Any]:
    """The entries of the state that hold recent signals, for a start from the input u."""
    (p, n), a = frame.C.shape, frame.units.scale_input(u)
    signals = {"z": frame.kept.per_column(0.0, a)[: frame.kept.size], "u": u, "recent": a, "short": jnp.zeros(p)}
    parts = {"screen": Screen.blank(n), "course": Course.blank(p), "pinned": jnp.zeros_like(a)}
    return signals | parts | {"missed": jnp.int32(-1)}
