"""One sample of an `OnlineController`, as a pure function."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray, PyTree, UInt

from .._arguments import checks
from .._arguments.functions import has_users_code
from .._control import takeover
from .._control.frozen import frozen_step
from .._control.interface import Controller, hook, settled
from .._control.limited import to_hold
from .._control.reduction import is_measured
from .._numerics.batching import select
from .._numerics.precision import finfo
from .._numerics.randomness import Keys, at_step


class Memory(NamedTuple):
    """What one sample hands to the next."""

    u: Float[Array, " m"]
    refused: Bool[Array, ""]  # Whether the step's result was not finite, and so was discarded.
    samples: UInt[Array, ""]
    state: PyTree
    actuator: takeover.Actuator | None


def start(controller: Controller, n_measured: int, n_inputs: int, seed: Any) -> tuple[PRNGKeyArray, Memory]:
    """The stream of the excitation, and the memory before the first sample."""
    state = settled(controller, controller.init(n_measured, n_inputs), n_measured)
    u = jnp.asarray(hook(controller, "at_rest")(n_measured, n_inputs)[1], float)
    actuator = takeover.Actuator.at_rest(u) if takeover.has_integrators(controller, state) else None
    return Keys.of(seed).controller, Memory(u, jnp.array(False), jnp.uint32(0), state, actuator)


def restart(controller: Controller, memory: Memory, u: Float[Array, " m"]) -> Memory:
    """The memory before the first sample of a new episode. The count goes on, so the excitation is new."""
    state = jax.tree.map(jnp.asarray, hook(controller, "on_restart")(memory.state, u))
    if jax.tree.structure(state) != jax.tree.structure(memory.state):
        raise TypeError(f"on_restart must return a state like that of init, {memory.state}, but it gave {state}.")
    state = jax.tree.map(lambda old, x: x if x.ndim else jnp.broadcast_to(x, old.shape), memory.state, state)
    actuator = memory.actuator and takeover.Actuator.at_rest(u, unmatched=True)
    return jax.tree.map(_like, memory, Memory(u, jnp.array(False), memory.samples, state, actuator))


def step(
    controller: Controller,
    xi: Float[Array, " n"],
    reference: Float[Array, " p"],
    applied: Float[Array, " m"],
    memory: Memory,
    stream: PRNGKeyArray,
    frozen: bool = False,
) -> Memory:
    """NaN in `applied` says that the last input acted, and in `xi` that there is no measurement."""
    on_applied, state, actuator = hook(controller, "on_applied"), memory.state, memory.actuator
    told = jnp.isfinite(applied).all()
    state, last = _if(told, on_applied(state, applied), state), jnp.where(told, applied, memory.u)
    held, measured = to_hold(controller, last, memory.u, memory.samples == 0), is_measured(state, xi)
    if actuator is not None:
        actuator, overridden = takeover.watch(controller, actuator, memory.u, last)
        matching = measured & actuator.unmatched
        given = jnp.where(matching, takeover.unlimited(controller, state, xi, reference), memory.u)
        follows = overridden | matching
        state = _if(follows.any(), takeover.moved(controller, state, given, jnp.where(follows, held, given)), state)
        actuator = actuator._replace(unmatched=~measured & actuator.unmatched)

    seen = xi
    if has_users_code(controller):  # The step is discarded without a measurement, but might never end on NaN.
        seen = jnp.where(measured, xi, hook(controller, "at_rest")(len(xi), len(last))[0])
    advance = frozen_step(controller) if frozen else controller.step
    stepped, decision = advance(state, seen, reference, at_step(stream, memory.samples))
    u = jnp.atleast_1d(jnp.asarray(decision.u))
    checks.require_shape("The controller's u", u, last.shape, "one entry per input")
    fine = jnp.isfinite(u).all() & ~_spoils(stepped, state)

    skipped = _if(True, hook(controller, "on_missing")(state), state)
    skipped = _if((held != last).any(), on_applied(skipped, held), skipped)
    state, u = select(measured & fine, (stepped, u), (skipped, held))
    # A measurement so wild that it overflows the state counts as missing, and gets no warning.
    refused = measured & ~fine & ~(jnp.abs(xi) > finfo(xi).max ** 0.25).any()
    return jax.tree.map(_like, memory, Memory(u, refused, memory.samples + 1, state, actuator))


def _if(condition: Bool[Array, ""] | bool, new: PyTree, old: PyTree) -> PyTree:
    """The new state, if it is wanted and sound."""
    return select(condition & ~_spoils(new, old), new, old)


def _spoils(new: PyTree, old: PyTree) -> Bool[Array, ""]:
    """Whether a number has become infinite or NaN. A state may hold such values from the start."""
    pairs = zip(jax.tree.leaves(new), jax.tree.leaves(old), strict=True)
    worse = [
        (jnp.isfinite(b) & ~jnp.isfinite(a)) | (jnp.isnan(a) & ~jnp.isnan(b))
        for a, b in pairs
        if a is not b and eqx.is_inexact_array(a)
    ]
    return jnp.array([False, *(each.any() for each in worse)]).any()


def _like(old: Array, new: Array) -> Array:
    if new.shape != old.shape or (new.dtype != old.dtype and not np.can_cast(new.dtype, old.dtype, "same_kind")):
        raise TypeError(
            f"The controller's state must keep its shapes and types, but {old.dtype}{list(old.shape)} "
            f"from init became {new.dtype}{list(new.shape)}."
        )
    return new if new.dtype == old.dtype else new.astype(old.dtype)
