"""Input saturation, and the anti-windup that goes with it."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._arguments import checks


class InputLimits(eqx.Module):
    """Bounds on the input, in the plant's units, for all inputs or for each.

    The estimator sees the clipped input. An integrator stands still while it would push a
    saturated input further, and the excitation still moves an input that rests on its limit.

    Attributes:
        u_min: The lowest input.
        u_max: The highest input.
    """

    u_min: Array | None = eqx.field(default=None, converter=checks.bound("u_min"))
    u_max: Array | None = eqx.field(default=None, converter=checks.bound("u_max"))

    def check(self, n_inputs: int) -> None:
        """Refuse limits that do not fit this many inputs."""
        checks.require_per_channel("u_min", self.u_min, n_inputs, "input")
        checks.require_per_channel("u_max", self.u_max, n_inputs, "input")

    def __check_init__(self) -> None:
        if self.u_min is None or self.u_max is None or checks.is_traced(self):
            return
        self.check(max(self.u_min.size, self.u_max.size))
        if np.any(np.asarray(self.u_min) >= np.asarray(self.u_max)):
            raise ValueError(f"u_min must be below u_max, got {self.u_min} and {self.u_max}.")

    def clip(self, u: Float[Array, " m"]) -> Float[Array, " m"]:
        """The nearest input within the limits."""
        return jnp.clip(u, self.u_min, self.u_max)


def within(controller: Any, u: Float[Array, " m"]) -> Float[Array, " m"]:
    """The nearest input within a controller's `limits`, if it has such a part."""
    limits = getattr(controller, "limits", None)
    return limits.clip(u) if isinstance(limits, InputLimits) else u


def unwound(
    increment: Float[Array, " p"], gain: Float[Array, "m p"], excess: Float[Array, " m"]
) -> Float[Array, " p"]:
    """The integrators' increment, without the entries that would add to an `excess` of input."""
    return jnp.where((excess[:, None] * gain).sum(0) * increment > 0, 0, increment)


def shortfall(wanted: Float[Array, " m"], applied: Float[Array, " m"]) -> Float[Array, " m"]:
    """The excess of a scaled input over what was applied, where that shows an unknown limit.

    A small one may be rounding or a weak actuator, and integrating is the cure for those.
    """
    return jnp.where(jnp.abs(wanted - applied) > jnp.maximum(jnp.abs(applied), 1), wanted - applied, 0)
