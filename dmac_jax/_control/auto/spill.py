"""Spillover: the modes that are left out are driven blindly, so the input backs off if they grow."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from ..reduction import Readings

_RATE = 0.03  # Of the running mean of the spill, which spans a few swings.
_HARMLESS, _STATIC = 3e-4, 0.02  # A spill that does no harm, and more for each unit of the squared set points.


class Spill(eqx.Module):
    """The mean square of the readings outside the modes."""

    lately: Scalar
    least: Scalar

    @classmethod
    def blank(cls) -> "Spill":
        return cls(jnp.zeros(()), jnp.zeros(()))

    def watching(self, field: Readings, amplitudes: Float[Array, " k"], age: Scalar) -> "Spill":
        outside = (field**2).mean() - (amplitudes**2).sum()
        lately = self.lately + jnp.maximum(_RATE, 1 / (age + 1)) * (outside - self.lately)
        return Spill(lately, jnp.where(age < 1 / _RATE, lately, jnp.minimum(self.least, lately)))

    def share(self, target: Float[Array, " p"]) -> Scalar:
        """How much of its move the input should make: all of it, until the spill has grown."""
        harmless = 2 * jnp.abs(self.least) + _HARMLESS + _STATIC * (target**2).sum()
        return (harmless / jnp.maximum(self.lately, harmless)) ** 2
