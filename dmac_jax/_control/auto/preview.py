"""Where the reference is going.

Its last slope and curvature are taken to last, as far as that has lately been right. So ramps and sines are
foreseen, a step stays a step, and noise is not extrapolated.
"""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._numerics.precision import finfo
from .frame import Outputs

_MEMORY = 0.7  # Of the sums: about three samples.
_STRICT = 4.0  # Nothing is trusted if the errors are half as large as the slope.


class Course(eqx.Module):
    """The recent past of each reference."""

    last: Outputs
    w: Float[Array, "2 p"]  # The last increment, and the one before.
    missed: Outputs  # The fading sum of the squared errors in foreseeing w,
    moved: Outputs  # and that of w².

    @classmethod
    def blank(cls, p: int) -> "Course":
        return cls(jnp.zeros(p), jnp.zeros((2, p)), jnp.zeros(p), jnp.zeros(p))

    def following(self, target: Outputs, paired: Bool[Array, ""]) -> "Course":
        """Take in the reference. Unless it is `paired` with that of the last sample, it has kept its slope."""
        last, before = self.w
        w = jnp.where(paired, target - self.last, last)
        missed = _MEMORY * self.missed + (w - 2 * last + before) ** 2
        return Course(target, jnp.stack([w, last]), missed, _MEMORY * self.moved + w**2)

    def ahead(self) -> Float[Array, "2 p"]:
        """The slope and the curvature to count on."""
        trust = jnp.maximum(1 - _STRICT * self.missed / (self.moved + finfo(self.moved).eps ** 2), 0)
        return jnp.stack([trust * self.w[0], trust**2 * (self.w[0] - self.w[1])])
