"""Quantities that may vary in time: a constant, an array with one row per step, or a function of t."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax.numpy as jnp
from jaxtyping import Array, Int, Scalar

from . import checks
from .functions import Function, floats, or_function

Signal = Array | Function
MaybeSignal = TypeVar("MaybeSignal", bound=Signal | None)


def signal(name: str) -> Callable[[Any], Any]:
    """A converter for a signal, or None."""
    return or_function(name, checks.numbers(name, None))


def checked(name: str, value: MaybeSignal, shape: tuple[int, ...], steps: int) -> MaybeSignal:
    """The signal, if it gives a scalar, or a value of this shape, at each step. A function comes back traced."""
    if isinstance(value, Function):
        traced: Any = value.traced(f"{name}(t)", floats())
        if (found := traced.code.shape) not in ((), shape, (1,) * (not shape)):
            raise ValueError(f"{name}(t) must return {checks.describe(shape)}, got {checks.describe(found)}.")
        return traced
    if value is not None and value.shape not in ((), shape, (steps, *shape), (steps,)):
        constant = f"a scalar or {checks.describe(shape)}" if shape else "a scalar"
        raise ValueError(
            f"{name} must be {constant}, have one row per step ({steps}), or be a function of t; "
            f"got {checks.describe(value.shape)}."
        )
    return value


def varies(value: Signal, shape: tuple[int, ...]) -> bool:
    return isinstance(value, Function) or value.shape not in ((), shape)


def at(value: Signal, shape: tuple[int, ...], k: Int[Array, ""], t: Scalar) -> Array:
    """The value at step k, which is at time t."""
    if isinstance(value, Function):
        now = value(t)
        return jnp.broadcast_to(now, shape) if shape else now.reshape(())
    return jnp.broadcast_to(value[k] if varies(value, shape) else value, shape)
