"""The slopes of a function. Where it rounds, its derivative is zero, so the slope of the staircase is measured."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from .._arguments.fingerprint import is_custom_vjp, operations

Function = Callable[[Float[Array, " n"]], Float[Array, " m"]]

_HIDE_A_SLOPE = {"round", "floor", "ceil", "stop_gradient", "reduce_precision"}
_STEPS = 1.9 ** np.arange(-26, 14)  # In shares of the argument, or of 1 if that is more.
_STEADY = 0.25  # Secants that differ by less than this share span several stairs.
_FARTHER = 9  # So many larger steps are then tried too. Still larger ones would see the function bend.


def of(function: Function, point: Float[Array, " n"]) -> tuple[Float[Array, "m n"], Bool[Array, ""]]:
    """The Jacobian, and whether an entry of it is that of a staircase."""
    every = list(operations(jax.make_jaxpr(lambda x: function(x))(point)))
    # A derivative rule of the user's may work only in reverse.
    mode = jax.jacrev if any(map(is_custom_vjp, every)) else jax.jacfwd
    derivative = mode(function)(point)
    if not any(map(_hides_a_slope, every)):
        return derivative, jnp.array(False)
    measured = lax.map(lambda direction: _staircase(function, point, direction), jnp.eye(len(point))).T
    is_hidden = (derivative == 0) & (measured != 0)
    return jnp.where(is_hidden, measured, derivative), is_hidden.any()


def _hides_a_slope(operation: Any) -> bool:
    if operation.primitive.name != "convert_element_type":
        return operation.primitive.name in _HIDE_A_SLOPE
    old, new = operation.invars[0].aval.dtype, operation.params["new_dtype"]
    return jnp.issubdtype(old, jnp.floating) and jnp.issubdtype(new, jnp.integer)


def _staircase(function: Function, point: Float[Array, " n"], direction: Float[Array, " n"]) -> Float[Array, " m"]:
    """The mean secant over the smallest steps on which those to either side agree. Zero if they never do."""
    steps = (_STEPS * jnp.maximum(jnp.abs(point @ direction), 1)).astype(point.dtype)
    secants = lax.map(lambda h: (function(point + h * direction) - function(point)) / h, jnp.append(steps, -steps))
    sides = secants.reshape(2, len(steps), -1)
    four = jnp.concatenate([sides[:, :-1], sides[:, 1:]])
    slope = four.mean(0)
    spread = jnp.nan_to_num(jnp.ptp(four, axis=0) / jnp.abs(slope), nan=jnp.inf)
    rung = jnp.arange(len(slope))[:, None]
    first = jnp.where(spread < _STEADY, rung, len(slope)).min(0)
    doubt = spread + _STEADY * 0.5 ** (rung - first)  # Over few stairs, secants may agree by luck.
    best = jnp.where(rung <= first + _FARTHER, doubt, jnp.inf).argmin(0)
    return jnp.where((rung == best) & (first < len(slope)), slope, 0).sum(0)
