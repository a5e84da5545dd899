"""Which samples carry information.

At rest, φ is only the sensors' noise and the controller's answer to it. A model that learned from that would drift
towards the controller's inverse, until the loop burst (Anderson, 1985). So the dynamics are learned only while an
output has lately been both off its set point and on the move, by more than its noise explains, or while the input
has swung widely. A poor model's errors can pass for noise, but not the swings that it causes.
"""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Scalar

from .frame import Aims, Frame, Sample

_WIDE = 0.5  # An input's swing that no sound loop makes at rest.


class Activity(eqx.Module):
    """Running means, over the horizon."""

    level: Aims  # Of the outputs.
    surplus: Scalar  # Of the largest squared signal, less the dead zone.

    @property
    def informs(self) -> Bool[Array, ""]:
        return self.surplus > 0

    def after(self, frame: Frame, sample: Sample, dead_zone: Aims, is_doubted: Bool[Array, ""]) -> "Activity":
        rules, moved = frame.rules, frame.aimed(sample.s) - self.level
        signal = (jnp.minimum(sample.off**2, moved**2) - dead_zone).max()
        signal += jnp.maximum(sample.swing**2 - _WIDE**2, 0).max()
        surplus = self.surplus + (jnp.minimum(signal, 1) - self.surplus) / rules.horizon
        surplus = jnp.minimum(jnp.where(is_doubted, 1, surplus), rules.credit * dead_zone.max())
        return Activity(self.level + moved / rules.horizon, surplus)
