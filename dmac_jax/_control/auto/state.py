"""What AutoDMAC carries from one sample to the next."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Scalar

from ..._estimation.directional import Belief
from ..interface import Decision
from .frame import Frame, Inputs
from .influence import Evidence
from .learning import Push
from .preview import Course
from .screening import Screen


class AutoState(eqx.Module):
    """Signals are scaled."""

    belief: Belief
    z: Float[Array, " z"]
    acted_on: Float[Array, " z"]  # The z that the input has answered. It lags behind after a gap.
    u: Float[Array, " m"]  # The last input, in the plant's units.
    K: Float[Array, "m z+p"]
    guess: Float[Array, "m z+p"]
    probing: Scalar  # The size of the excitation, above its floor.
    astray: Scalar  # The share of recent samples that were far from the set point.
    peak: Scalar  # The largest recent error.
    span: Scalar  # The farthest set point so far.
    missed: Int[Array, ""]  # Samples since the last measurement, or −1 before the first.
    screen: Screen
    push: Push
    evidence: Evidence
    course: Course

    @property
    def theta(self) -> Float[Array, "n z+m+1"]:
        return self.belief.theta

    @property
    def P(self) -> Float[Array, "z+m+1 z+m+1"]:
        return self.belief.P

    @property
    def held(self) -> Decision:
        return Decision(self.u, jnp.zeros_like(self.u), None, self.theta, self.K, jnp.array(True))


def new_episode(frame: Frame, u: Inputs) -> dict[str, Any]:
    """The entries of the state that hold recent signals, for a start from the input u."""
    z = frame.past.per_column(0.0, frame.units.scale_input(u))[: frame.past.size]
    parts = {"screen": Screen.blank(frame.past.n), "course": Course.blank(len(frame.C)), "push": Push.blank()}
    return parts | {"z": z, "acted_on": z, "u": u, "missed": jnp.int32(-1)}
