"""Modes that the model leaves out are driven blindly. If they grow, the controller backs off."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Scalar

from ..._estimation.modes import Basis
from .frame import Frame, Outputs, Readings

_RATE = 0.03  # Of the running mean, which spans a few swings.


class Spill(eqx.Module):
    """The mean square of the readings outside the modes."""

    lately: Scalar
    least: Scalar

    @classmethod
    def blank(cls) -> "Spill":
        return cls(jnp.zeros(()), jnp.zeros(()))

    def watching(self, frame: Frame, basis: Basis, readings: Readings, age: Scalar) -> "Spill":
        field = frame.field(readings)
        outside = (field**2).mean() - (basis.amplitudes(field) ** 2).sum()
        lately = self.lately + jnp.maximum(_RATE, 1 / (age + 1)) * (outside - self.lately)
        return Spill(lately, jnp.where(age < 1 / _RATE, lately, jnp.minimum(self.least, lately)))

    def share(self, frame: Frame, target: Outputs) -> Scalar:
        """How much of its move the input makes: all of it, until they have grown."""
        harmless = 2 * jnp.abs(self.least) + frame.rules.spill + frame.rules.static_spill * (target**2).sum()
        return (harmless / jnp.maximum(self.lately, harmless)) ** 2
