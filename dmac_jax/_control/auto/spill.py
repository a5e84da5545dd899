"""Spillover: the modes that are left out are driven blindly, so the input grows dear if they grow.

A dear input still holds a plant that would run away without it.
"""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Scalar

from ..reduction import Sensors
from .frame import Frame, Outputs

_RATE = 0.03  # Of the running mean of the spill, which spans a few swings.
_STATIC = 0.02  # The spill that does no harm, for each unit of the squared set points.
_STEEP, _DEAREST = 8, 1e6  # The price grows by this power of the spill, and by this factor at most.


class Spill(eqx.Module):
    """The mean square of the readings outside the modes, without their noise."""

    lately: Scalar
    least: Scalar

    @classmethod
    def blank(cls) -> "Spill":
        return cls(jnp.zeros(()), jnp.zeros(()))

    def watching(self, frame: Frame, old: Sensors, new: Sensors, age: Scalar) -> "Spill":
        """A mode has the same shape in two samples, where noise only overlaps by chance."""
        if old.watch is None or new.watch is None:
            return self
        now, last = (frame.covered * frame.view.field(frame.units.scale_state(x.watch.believed)) for x in (new, old))
        last = jnp.where(age > 0, last, now)
        inside = new.basis.amplitudes(now)
        overlap = (now * last).mean() - inside @ new.basis.amplitudes(last)
        chance = ((now**2).mean() - inside @ inside) / (len(now) - len(inside)) ** 0.5
        lately = self.lately + jnp.maximum(_RATE, 1 / (age + 1)) * (jnp.abs(overlap) - chance - self.lately)
        size = jnp.abs(lately)
        return Spill(lately, jnp.where(age < 1 / _RATE, size, jnp.minimum(self.least, size)))

    def price(self, frame: Frame, target: Outputs) -> Scalar:
        """The factor on the input's cost. It is 1 until the spill has grown."""
        harmless = 2 * jnp.abs(self.least) + frame.rules.floor + _STATIC * (target**2).sum()
        return jnp.clip(self.lately / harmless, 1, _DEAREST ** (1 / _STEEP)) ** _STEEP
