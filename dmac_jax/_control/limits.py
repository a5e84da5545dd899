"""Input saturation, and the anti-windup that goes with it."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._arguments import checks, parameters, reprs

_rate = checks.optional(checks.numbers("u_rate", 1, "positive", lambda x: x > 0))


class InputLimits(eqx.Module):
    """Bounds on the input, in the plant's units, for all inputs or for each.

    The estimator sees the clipped input. An integrator stands still while it would push an input
    further into a bound or its rate limit, and the excitation still moves an input that rests on a bound.

    Attributes:
        u_min: The lowest input.
        u_max: The highest input.
        u_rate: The largest change of the input in one sample, in either direction.
    """

    u_min: Array | None = eqx.field(default=None, converter=checks.bound("u_min"))
    u_max: Array | None = eqx.field(default=None, converter=checks.bound("u_max"))
    u_rate: Array | None = eqx.field(default=None, converter=_rate, kw_only=True)

    def check(self, n_inputs: int) -> None:
        """Refuse limits that do not fit this many inputs."""
        checks.require_per_channel("u_min", self.u_min, n_inputs, "input")
        checks.require_per_channel("u_max", self.u_max, n_inputs, "input")
        checks.require_per_channel("u_rate", rate_of(self), n_inputs, "input")

    def __check_init__(self) -> None:
        if self.u_min is None or self.u_max is None or checks.is_traced(self):
            return
        self.check(max(x.size for x in (self.u_min, self.u_max, rate_of(self)) if x is not None))
        if np.any(np.asarray(self.u_min) >= np.asarray(self.u_max)):
            raise ValueError(f"u_min must be below u_max, got {self.u_min} and {self.u_max}.")

    def clip(self, u: Float[Array, " m"], last: Float[Array, " m"] | None = None) -> Float[Array, " m"]:
        """The nearest input within the limits, and within `u_rate` of `last` as far as they allow."""
        if last is not None and (rate := rate_of(self)) is not None:
            u = jnp.clip(u, last - rate, last + rate)
        return jnp.clip(u, self.u_min, self.u_max)

    def __repr__(self) -> str:
        return reprs.wrapped(self)


def rate_of(limits: InputLimits) -> Array | None:
    """`u_rate`, unless a subclass has a field of its own by that name."""
    return parameters.option(limits, "u_rate")


def reachable(limits: InputLimits, u: Float[Array, " m"], last: Float[Array, " m"]) -> Float[Array, " m"]:
    """`limits.clip(u, last)`, also for a subclass whose `clip` takes u alone."""
    return limits.clip(u) if rate_of(limits) is None else limits.clip(u, last)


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
