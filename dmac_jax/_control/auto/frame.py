"""The terms that all parts share.

Readings and inputs are measured from the operating point, over their scales. a is the input. s is what the model
describes: the readings, or with many sensors their modes, then the outputs, then the measured disturbances.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._estimation.history import History
from ..._estimation.modes import Basis
from ..._numerics.linalg import inverse, matmul, matvec
from ..limits import InputLimits, rate_of
from ..units import OperatingPoint, input_change, rest, scaled_outputs
from .rules import Rules

Readings = Float[Array, " n"]
Coordinates = Float[Array, " c"]
Inputs = Float[Array, " m"]
Outputs = Float[Array, " p"]


class Frame(NamedTuple):
    """What was told about the plant."""

    units: OperatingPoint
    limits: InputLimits
    past: History  # Of s and a, in the model.
    C: Float[Array, "p n"]  # In the plant's units. It has no rows if all the sensors are to be calmed.
    modes: int  # 0 if there is no reduction.
    disturbances: tuple[int, ...]
    bounds: tuple[Array | None, Array | None]  # `xi_min` and `xi_max`.
    rules: Rules

    @property
    def kept(self) -> History:
        """The layout of z: the model's history, with at least the last input."""
        return self.past._replace(lags=max(self.past.lags, 1))

    @property
    def outputs(self) -> Float[Array, "p c"]:
        """The scaled outputs from s."""
        return jnp.eye(len(self.C), self.past.n, self.modes) if self.modes else self._scaled_C

    @property
    def declared(self) -> Bool[np.ndarray, " c"]:
        """Which entries of s are measured disturbances."""
        index = np.arange(self.past.n)
        return index >= self.modes + len(self.C) if self.modes else np.isin(index, self.disturbances)

    @property
    def tightness(self) -> Inputs | None:
        """One over the largest Δa, if there is a `u_rate`."""
        rate = rate_of(self.limits)
        return None if rate is None else input_change(self.units, jnp.ones(self.past.m)) / rate

    def target(self, reference: Outputs) -> Outputs:
        at_rest = matvec(self.C, rest(self.units, self.C.shape[1], self.past.m)[0])
        return (reference[: len(self.C)] - at_rest) / scaled_outputs(self.units, self.C)[1]

    def regressor(self, z: Float[Array, " z"], a: Inputs) -> Float[Array, " phi"]:
        """φ of the model s⁺ = Θφ."""
        return jnp.concatenate([z[: self.past.size], a, jnp.ones(1)])

    def field(self, readings: Readings) -> Readings:
        """The readings that the modes stand for."""
        return readings * ~np.isin(np.arange(len(readings)), self.disturbances)

    def reduced(self, basis: Basis | None, readings: Readings) -> Coordinates:
        """s. The outputs are entries of their own, so the modes that are left out leave no error in them."""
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
    def _scaled_C(self) -> Float[Array, "p n"]:
        return scaled_outputs(self.units, self.C)[0]

    @property
    def _own(self) -> Float[Array, "own n"]:
        return jnp.vstack([self._scaled_C, np.arange(self.C.shape[1]) == np.array(self.disturbances)[:, None]])
