"""What a controller does without a usable sample: it holds its input over a gap, and falls back in an outage."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._control.limited import to_hold
from .._control.limits import InputLimits, rate_of

Input = Float[Array, " m"]

LONGEST_GAP, MOST = 10, 2**30


class Outage(eqx.Module):
    """It begins with a gap of more than `longest_gap` samples, and ends after as many good ones without another.

    So a sensor that flickers makes one outage, though each of its readings is acted on.
    """

    active: Bool[Array, ""]
    longest_gap: Int[Array, ""]
    gap: Int[Array, ""]  # The samples since the last good one, up to `longest_gap`.
    owed: Int[Array, ""]  # The good ones that would end it.

    @classmethod
    def none(cls, longest_gap: Any) -> "Outage":
        return cls(jnp.array(False), jnp.asarray(longest_gap, jnp.int32), jnp.int32(0), jnp.int32(0))

    @property
    def is_due(self) -> Bool[Array, ""]:
        """Whether one more bad sample is too many."""
        return self.gap >= self.longest_gap

    def after(self, is_good: Bool[Array, ""]) -> "Outage":
        owed = jnp.where(
            ~is_good & self.is_due, jnp.maximum(self.longest_gap, 1), jnp.maximum(self.owed - is_good, 0)
        )
        return Outage(owed > 0, self.longest_gap, ~is_good * jnp.minimum(self.gap + 1, self.longest_gap), owed)


def fallen_back(controller: Any, target: Input, last: Input, own: Input, is_first: Bool[Array, ""]) -> Input:
    """As near the target as the controller's limits allow, from the input that acted `last`."""
    limits = getattr(controller, "limits", None)
    if isinstance(limits, InputLimits) and (rate := rate_of(limits)) is not None:
        target = jnp.clip(target, last - rate, last + rate)
    return to_hold(controller, target, own, is_first)


def in_words(longest_gap: int, is_discarded: bool) -> str:
    cause = "The controller's steps were not finite" if is_discarded else "The sensors gave no usable reading"
    return (
        f"{cause} for more than {longest_gap} samples in a row. While that lasts, the input goes to the "
        "fallback, or without one to where the plant last rested."
    )
