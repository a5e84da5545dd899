"""What AutoDMAC carries from one sample to the next."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Scalar

from ..._estimation.directional import Belief
from ..interface import Decision
from ..reduction import Coordinates, Sensors
from .activity import Activity
from .design import Cost, Gain
from .frame import Frame, Inputs
from .handover import Handover
from .influence import Evidence
from .learning import Errors
from .preview import Course
from .refutation import Case
from .screening import Screen
from .spill import Spill


class AutoState(eqx.Module):
    """Signals are scaled."""

    belief: Belief
    errors: Errors
    evidence: Evidence
    activity: Activity
    case: Case
    swings: Scalar
    load: Coordinates  # What the constant has gained while the model was frozen.
    X: Cost
    K: Gain
    probing: Scalar  # Its size, as a share of `excitation`.
    sensors: Sensors | None
    spill: Spill | None
    z: Float[Array, " z"]
    u: Inputs  # The last input, in the plant's units.
    recent: Inputs  # A slow mean of the input.
    handover: Handover
    missed: Int[Array, ""]  # Samples since the last measurement, or −1 before the first.
    screen: Screen
    course: Course
    is_lagless: bool = eqx.field(static=True)  # Whether the layout that was told has no past input.

    @property
    def n_measured(self) -> int:
        return len(self.load) if self.sensors is None else self.sensors.basis.shapes.shape[1]

    @property
    def is_first(self) -> Bool[Array, ""]:
        return self.missed < 0

    @property
    def loaded(self) -> Float[Array, "c phi"]:
        return self.belief.theta.at[:, -1].add(self.load)

    @property
    def theta(self) -> Float[Array, "c told"]:
        return self._as_told(self.belief.theta)

    @property
    def P(self) -> Float[Array, "told told"]:
        return self._as_told(self._as_told(self.belief.P).T)

    @property
    def held(self) -> Decision:
        return Decision(self.u, jnp.zeros_like(self.u), None, self.theta, self.K, jnp.array(True))

    def heed(self, frame: Frame) -> Coordinates:
        return self.evidence.heed(frame, self.errors.age)

    def _as_told(self, rows: Array) -> Array:
        """If the layout has no place for it, what the input does a sample late counts as done at once."""
        if not self.is_lagless:
            return rows
        c, m = len(self.load), len(self.u)
        s, late, a, one = jnp.split(rows, [c, c + m, c + 2 * m], 1)
        return jnp.hstack([s, late + a, one])


def new_episode(frame: Frame, u: Inputs, is_held: Bool[Array, " m"] | bool = False) -> dict[str, Any]:
    """The entries of the state that hold recent signals, for a start from the input u."""
    p, c, a = len(frame.C), frame.view.size, frame.units.scale_input(u)
    signals = {
        "z": frame.past.per_column(0.0, a)[: frame.past.size],
        "u": u,
        "recent": a,
        "handover": Handover.at(a, is_held),
    }
    return signals | {"screen": Screen.blank(c), "course": Course.blank(p), "missed": jnp.int32(-1)}
