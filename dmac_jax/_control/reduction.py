"""Many sensors, reduced to a few modes and to the signals that must be kept exactly."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from .._estimation.modes import Basis
from .._numerics.linalg import inverse, matmul, matvec

Readings = Float[Array, " n"]
Coordinates = Float[Array, " c"]

_RATE = 0.03  # Of the running mean of the spill, which spans a few swings.
_HARMLESS, _STATIC = 3e-4, 0.02  # A spill that does no harm, and more for each unit of the squared set points.


class Reduction(NamedTuple):
    """s holds the modes' amplitudes, then the outputs, then the measured disturbances. Without modes, the readings.

    The outputs are entries of their own, so the modes that are left out leave no error in them.
    """

    modes: int
    C: Float[Array, "p n"]  # Scaled.
    disturbances: tuple[int, ...]

    @property
    def size(self) -> int:
        return self.modes + len(self.C) + len(self.disturbances) if self.modes else self.C.shape[1]

    @property
    def outputs(self) -> Float[Array, "p c"]:
        """The outputs from s."""
        return jnp.eye(len(self.C), self.size, self.modes) if self.modes else self.C

    @property
    def declared(self) -> np.ndarray:
        """Which entries of s are measured disturbances."""
        index = np.arange(self.size)
        return index >= self.modes + len(self.C) if self.modes else np.isin(index, self.disturbances)

    def first_basis(self, chosen: Array | int | None, scale: Readings) -> Basis | None:
        """One to learn, unless its shapes were `chosen`, in the plant's units."""
        if not self.modes:
            return None
        if chosen is None or isinstance(chosen, int):
            return Basis.to_learn(len(scale), self.modes)
        return Basis.spanning(chosen / scale[:, None])

    def field(self, readings: Readings) -> Readings:
        """The readings that the modes stand for."""
        return readings * ~np.isin(np.arange(len(readings)), self.disturbances)

    def reduced(self, basis: Basis | None, readings: Readings) -> Coordinates:
        if basis is None:
            return readings
        return jnp.concatenate([basis.amplitudes(self.field(readings)), matvec(self._own, readings)])

    def expanded(self, basis: Basis | None, s: Coordinates) -> Readings:
        """The modes' field, changed as little as makes the other entries of s right."""
        if basis is None:
            return s
        field, own = self.field(basis.field(s[: self.modes])), self._own
        if not len(own):
            return field
        return field + matvec(own.T, matvec(inverse(matmul(own, own.T)), s[self.modes :] - matvec(own, field)))

    @property
    def _own(self) -> Float[Array, "own n"]:
        return jnp.vstack([self.C, np.arange(self.C.shape[1]) == np.array(self.disturbances)[:, None]])


class Spill(eqx.Module):
    """The mean square of the readings outside the modes. Those are driven blindly, so it may grow."""

    lately: Scalar
    least: Scalar

    @classmethod
    def blank(cls) -> "Spill":
        return cls(jnp.zeros(()), jnp.zeros(()))

    def watching(self, basis: Basis, field: Readings, age: Scalar) -> "Spill":
        outside = (field**2).mean() - (basis.amplitudes(field) ** 2).sum()
        lately = self.lately + jnp.maximum(_RATE, 1 / (age + 1)) * (outside - self.lately)
        return Spill(lately, jnp.where(age < 1 / _RATE, lately, jnp.minimum(self.least, lately)))

    def share(self, target: Float[Array, " p"]) -> Scalar:
        """How much of its move the input should make: all of it, until the spill has grown."""
        harmless = 2 * jnp.abs(self.least) + _HARMLESS + _STATIC * (target**2).sum()
        return (harmless / jnp.maximum(self.lately, harmless)) ** 2
