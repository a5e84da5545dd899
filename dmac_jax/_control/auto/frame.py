"""The terms that all parts share.

Readings and inputs are measured from the operating point, over their scales. a is the input, and s is the readings,
or their reduction. z holds the last samples of s and the last inputs. The model is s⁺ = Θφ, with φ = [z; a; 1].
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Scalar

from ..._estimation.history import History
from ..._numerics.linalg import matvec
from ..limits import InputLimits, rate_of
from ..reduction import Coordinates, Reduction
from ..units import OperatingPoint, input_change
from .rules import Rules

Inputs = Float[Array, " m"]
Outputs = Float[Array, " p"]
Aims = Float[Array, " aims"]  # The outputs, or in calming all of s.


class Sample(NamedTuple):
    s: Coordinates  # With the model's prediction in place of a reading that is doubted.
    a: Inputs  # The input that led to it.
    swing: Inputs  # Of that, from its recent mean. It is 0 for one that someone else holds.
    phi: Float[Array, " phi"]
    error: Coordinates  # s − Θφ
    off: Aims  # From the set point.
    teaches: Bool[Array, ""]  # Whether both ends of the transition were read and believed.

    @property
    def far(self) -> Scalar:
        return jnp.minimum(self.off @ self.off, 1)


class Frame(NamedTuple):
    """What was told about the plant."""

    units: OperatingPoint
    limits: InputLimits
    told: History  # The layout of `theta0`, `P0` and the recorded `theta`.
    C: Float[Array, "p n"]  # In the plant's units. It has no rows if all the sensors are to be calmed.
    view: Reduction
    bounds: tuple[Array | None, Array | None]  # `xi_min` and `xi_max`.
    rules: Rules
    covered: Bool[Array, " n"] | bool = True  # False for a sensor that no given shape moves.

    @property
    def past(self) -> History:
        """The layout of z. It always has the last input, since most actuators are a little late."""
        return self.told._replace(lags=max(self.told.lags, 1))

    @property
    def tightness(self) -> Inputs | float:
        """One over the largest Δa that a `u_rate` allows."""
        rate = rate_of(self.limits)
        return 0.0 if rate is None else input_change(self.units, jnp.ones(self.past.m)) / rate

    def target(self, reference: Outputs) -> Outputs:
        return self.view.target(self.C, reference[: len(self.C)])

    def outputs(self, z: Float[Array, " z"]) -> Outputs:
        return matvec(self.view.outputs, z[: self.past.n])

    def aimed(self, s: Coordinates, power: int = 1) -> Aims:
        """With the power 2, the variances of the aims from those of s."""
        return matvec(self.view.outputs**power, s) if len(self.C) else s * ~self.view.declared


def regressor(z: Float[Array, " z"], a: Inputs) -> Float[Array, " phi"]:
    return jnp.concatenate([z, a, jnp.ones(1)])
