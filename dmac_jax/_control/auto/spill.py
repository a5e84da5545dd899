"""Spillover: the modes that are left out are driven blindly, so the input grows dear if they grow.

A dear input still holds a plant that would run away without it. In calming it is also scaled down, but only while
the spill far exceeds what is modelled.
"""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Scalar

from ..reduction import Coordinates, Readings, Sensors
from .frame import Frame, Outputs

_STATIC = 0.02  # The spill that does no harm, for each unit of the squared set points.
_MINOR = 0.1  # In calming, a spill of this share of the modelled field's square scales nothing down.
_STEEP, _DEAREST = 8, 1e5  # The price grows by this power of the spill, and by this factor at most.


class Spill(eqx.Module):
    """The mean square of the readings outside the modes."""

    lately: Scalar
    least: Scalar
    coherence: Scalar  # How much more two samples of them overlap than noise would.

    @classmethod
    def blank(cls) -> "Spill":
        return cls(*jnp.zeros(3))

    def watching(self, frame: Frame, old: Sensors, new: Sensors, age: Scalar) -> "Spill":
        """A mode has the same shape in two samples, where noise overlaps only by chance."""
        if old.watch is None or new.watch is None:
            return self

        def field(readings: Readings) -> Readings:
            return frame.covered * frame.view.field(frame.units.scale_state(readings))

        now, last, rules = field(new.watch.believed), field(old.watch.believed), frame.rules
        inside, rate = new.basis.amplitudes(now), jnp.maximum(rules.rate, 1 / (age + 1))
        outside = (now**2).mean() - inside @ inside
        overlap = (now * last).mean() - inside @ new.basis.amplitudes(last)
        lately = self.lately + rate * (outside - self.lately)
        beyond_chance = jnp.abs(overlap) - outside * (2 / (len(now) - len(inside))) ** 0.5
        coherence = self.coherence + rate * (beyond_chance - self.coherence)
        return Spill(lately, jnp.where(age < rules.youth / 2, lately, jnp.minimum(self.least, lately)), coherence)

    def price(self, frame: Frame, target: Outputs) -> Scalar:
        """The factor on the input's cost. It is 1 until the spill has grown."""
        growth = self._growth(frame, _STATIC * (target**2).sum())
        return jnp.minimum(growth, _DEAREST ** (1 / _STEEP)) ** _STEEP

    def share(self, frame: Frame, s: Coordinates) -> Scalar | float:
        """Of the law's input, that which is applied."""
        return 1.0 if len(frame.C) else self._growth(frame, _MINOR * (s @ s)) ** -2

    def _growth(self, frame: Frame, allowance: Scalar) -> Scalar:
        harmless = 1.5 * jnp.abs(self.least) + frame.rules.floor + allowance
        return jnp.maximum((self.coherence > 0) * self.lately / harmless, 1)
