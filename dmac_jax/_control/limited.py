"""What the package's own controllers share: limits on the whole input, and an operating point."""

import dataclasses
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree

from .._arguments.functions import unchecked_copy
from . import questions
from .interface import Controller
from .limits import InputLimits, within
from .units import OperatingPoint, rest

Input = Float[Array, " m"]


class Limited(Controller):
    """A subclass has the fields `limits` and `operating_point`. Its `step` holds its state if ξ is NaN."""

    if TYPE_CHECKING:
        limits: InputLimits = dataclasses.field(init=False)
        operating_point: OperatingPoint = dataclasses.field(init=False)

    def at_rest(self, n_measured: int, n_inputs: int) -> tuple[Float[Array, " n"], Input]:
        """The operating point, within the limits."""
        xi, u = rest(self.operating_point, n_measured, n_inputs)
        return xi, self.limits.clip(u)


@questions.for_small_signals.register
def without_limits(controller: Limited, state: PyTree) -> tuple[Controller, PyTree]:
    return unchecked_copy(controller, {"limits": InputLimits()}), state


def is_stock(controller: Any) -> bool:
    """Whether all that holds for it. A `step` of the user's may do anything, such as limit only a part of u."""
    return isinstance(controller, Limited) and type(controller).step.__module__.startswith("dmac_jax.")


def to_hold(controller: Any, u: Input, own: Input, is_first: Bool[Array, ""]) -> Input:
    """u within any `limits`, unless the controller's `own` last input shows that they bound only a part."""
    if is_stock(controller):
        return within(controller, u)
    return jnp.where(is_first | (within(controller, own) == own).all(), within(controller, u), u)
