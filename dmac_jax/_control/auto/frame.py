"""The terms that all parts share: s, a and e are ξ, u and y − r, from the operating point and over their scales."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Scalar

from ..._estimation.history import History
from ..._numerics.linalg import matvec
from ..limits import InputLimits, rate_of
from ..units import OperatingPoint, input_change, rest, scaled_outputs

Sensors = Float[Array, " n"]
Inputs = Float[Array, " m"]
Outputs = Float[Array, " p"]

_USUAL_STEPS = (0.55, 1.5)  # Set points this far from the operating point confirm the scales.
_LEAST_ZOOM = 0.2
_PINNED = 0.05  # An input this near to a limit, in its scale, is on it but for its probing.


class Sample(NamedTuple):
    s: Sensors  # With the model's prediction in place of a reading that is doubted.
    a: Inputs  # The input that led to it.
    e: Outputs
    zoom: Scalar  # See `zoom_of`.
    doubted: Bool[Array, " n"]

    @property
    def distance(self) -> Scalar:
        """How far the worst output is from its set point, in units of `zoom`."""
        return jnp.abs(self.e / self.zoom).max()


class Frame(NamedTuple):
    """What was told about the plant."""

    units: OperatingPoint
    limits: InputLimits
    past: History
    C: Float[Array, "p n"]  # Scaled, so that e = Cs − target.
    y_offset: Outputs
    y_scale: Outputs | float
    declared: Bool[np.ndarray, " n"]  # The measured disturbances.
    bounds: tuple[Array | None, Array | None]  # `xi_min` and `xi_max`.

    @classmethod
    def of(
        cls,
        units: OperatingPoint,
        limits: InputLimits,
        past: History,
        C: Array,
        disturbances: tuple[int, ...] = (),
        bounds: tuple[Array | None, Array | None] = (None, None),
    ) -> "Frame":
        scaled, y_scale = scaled_outputs(units, C)
        y_offset = matvec(C, rest(units, past.n, past.m)[0])
        return cls(units, limits, past, scaled, y_offset, y_scale, np.isin(np.arange(past.n), disturbances), bounds)

    @property
    def tightness(self) -> Inputs | None:
        """One over the largest Δa, if there is a `u_rate`."""
        rate = rate_of(self.limits)
        return None if rate is None else input_change(self.units, jnp.ones(self.past.m)) / rate

    def pinned(self, u: Inputs) -> Bool[Array, " m"]:
        """Which inputs are on a limit."""
        slack, clip = input_change(self.units, jnp.full(len(u), _PINNED)), self.limits.clip
        return (clip(u + slack) != u + slack) | (clip(u - slack) != u - slack)

    def target(self, reference: Outputs) -> Outputs:
        return (reference - self.y_offset) / self.y_scale

    def predicted(self, theta: Float[Array, "n z+m+1"], z: Float[Array, " z"], a: Inputs) -> Sensors:
        """The next s. A measured disturbance is expected to stay where it is."""
        return jnp.where(self.declared, z[: self.past.n], matvec(theta, regressor(z, a)))


def regressor(z: Float[Array, " z"], a: Inputs) -> Float[Array, " z+m+1"]:
    """φ of the model s⁺ = Θφ."""
    return jnp.concatenate([z, a, jnp.ones(1)])


def zoom_of(span: Scalar) -> Scalar:
    """The factor by which the farthest set point shows the scales of ξ to be misjudged."""
    zoom = jnp.maximum(span / jnp.clip(span, *_USUAL_STEPS), _LEAST_ZOOM)
    return jnp.where(span > 1e-6, zoom, 1)
