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
from .._control.interface import Controller, hook, output, settled
from .._control.limited import is_stock, to_hold
from .._control.reduction import filled, is_measured
from .._control.standstill import Standstill
from .._numerics.batching import select
from .._numerics.precision import finfo
from .._numerics.randomness import Keys, at_step
from .outage import Outage, fallen_back
from .rest import Rest

Input = Float[Array, " m"]

_FEW = 4


class Signals(NamedTuple):
    """What one sample is given. NaN stands for what is not."""

    xi: Float[Array, " n"]
    reference: Float[Array, " p"]
    applied: Input
    fallback: Input


class Memory(NamedTuple):
    """What one sample hands to the next."""

    u: Input
    refused: Bool[Array, ""]  # Whether the step's result was not finite, and so was discarded.
    samples: UInt[Array, ""]
    state: PyTree
    actuator: takeover.Actuator | None  # Like the next, only for a controller with integrators.
    standstill: Standstill | None
    outage: Outage
    rest: Rest


def start(
    controller: Controller, n_measured: int, n_inputs: int, seed: Any, longest_gap: Any
) -> tuple[PRNGKeyArray, Memory]:
    """The stream of the excitation, and the memory before the first sample."""
    state = settled(controller, controller.init(n_measured, n_inputs), n_measured)
    u = jnp.asarray(hook(controller, "at_rest")(n_measured, n_inputs)[1], float)
    return Keys.of(seed).controller, fresh(controller, n_measured, state, u, longest_gap)


def fresh(controller: Controller, n_measured: int, state: PyTree, u: Input, longest_gap: Any) -> Memory:
    """The memory of a controller in this state that has seen no signal but the input u."""
    actuator = standstill = None
    if takeover.has_integrators(controller, state):
        actuator, standstill = takeover.Actuator.at_rest(u), Standstill.at(controller, u)
    at_rest = jnp.asarray(hook(controller, "at_rest")(n_measured, len(u))[1], float)
    rest = Rest.at(at_rest, n_measured if controller.C is None else len(controller.C))
    return Memory(u, jnp.array(False), jnp.uint32(0), state, actuator, standstill, Outage.none(longest_gap), rest)


def restart(controller: Controller, n_measured: int, memory: Memory, u: Input) -> Memory:
    """The memory before the first sample of a new episode. The count goes on, so the excitation is new."""
    state = jax.tree.map(jnp.asarray, hook(controller, "on_restart")(memory.state, u))
    if jax.tree.structure(state) != jax.tree.structure(memory.state):
        raise TypeError(f"on_restart must return a state like that of init, {memory.state}, but it gave {state}.")
    state = jax.tree.map(lambda old, x: x if x.ndim else jnp.broadcast_to(x, old.shape), memory.state, state)
    new = fresh(controller, n_measured, state, u, memory.outage.longest_gap)
    actuator = new.actuator and takeover.Actuator.at_rest(u, unmatched=True)
    return jax.tree.map(_like, memory, new._replace(samples=memory.samples, actuator=actuator))


def step(
    controller: Controller, signals: Signals, memory: Memory, stream: PRNGKeyArray, frozen: bool = False
) -> Memory:
    """Follow what was applied, take the controller's step, and hold or fall back if that cannot be used."""
    (xi, reference, applied, fallback), is_first = signals, memory.samples == 0
    on_applied, told = hook(controller, "on_applied"), jnp.isfinite(applied).all()
    state, last = _if(told, on_applied(memory.state, applied), memory.state), jnp.where(told, applied, memory.u)
    held, measured = to_hold(controller, last, memory.u, is_first), is_measured(controller.C, state, xi)
    memory, asks = _following(controller, signals, memory._replace(state=state), last, held, measured)
    state, seen = memory.state, xi

    if has_users_code(controller):  # The step is discarded without a measurement, but might never end on NaN.
        seen = jnp.where(measured, xi, hook(controller, "at_rest")(len(xi), len(last))[0])
    advance = frozen_step(controller) if frozen else controller.step
    stepped, decision = advance(state, seen, reference, at_step(stream, memory.samples))
    u = jnp.atleast_1d(jnp.asarray(decision.u))
    checks.require_shape("The controller's u", u, last.shape, "one entry per input")
    fine = jnp.isfinite(u).all() & ~_spoils(stepped, state)
    is_good = measured & fine

    falls_back = ~is_good & memory.outage.is_due
    target = jnp.where(jnp.isfinite(fallback), fallback, memory.rest.u)
    held = jnp.where(falls_back, fallen_back(controller, target, last, memory.u, is_first), held)
    skipped = _if(True, hook(controller, "on_missing")(state), state)
    skipped = _if((held != last).any(), on_applied(skipped, held), skipped)
    state, u = select(is_good & ~asks, (stepped, u), (skipped, held))

    rest = select(is_good, _watched(controller, memory, filled(stepped, xi), reference, last, u), memory.rest)
    rest = select(falls_back, rest.anew(), rest)
    actuator = memory.actuator and memory.actuator._replace(unmatched=memory.actuator.unmatched | falls_back)
    # A measurement so wild that it overflows the state counts as missing, and gets no warning.
    refused = measured & ~fine & ~(jnp.abs(xi) > finfo(xi).max ** 0.25).any()
    outage = memory.outage.after(is_good)
    return jax.tree.map(
        _like, memory, Memory(u, refused, memory.samples + 1, state, actuator, memory.standstill, outage, rest)
    )


def _following(
    controller: Controller, signals: Signals, memory: Memory, last: Input, held: Input, measured: Bool[Array, ""]
) -> tuple[Memory, Bool[Array, ""]]:
    """With the integrators moved to any input that is held elsewhere, and whether to ask for the `held` one."""
    if memory.actuator is None or memory.standstill is None:
        return memory, jnp.array(False)
    state, (actuator, overridden) = memory.state, takeover.watch(controller, memory.actuator, memory.u, last)
    standstill, verdict = memory.standstill.watching(controller, actuator, memory.rest.on_set_point)
    overridden = (overridden & ~verdict.gave_less) | verdict.follows
    # A command on its limit does not tell how much more the law asks for.
    unmatched = actuator.unmatched | (overridden & takeover.on_limit(controller, memory.u))
    matching = measured & unmatched
    given = jnp.where(matching, takeover.unlimited(controller, state, *signals[:2]), memory.u)
    follows = overridden | matching
    state = _if(follows.any(), takeover.moved(controller, state, given, jnp.where(follows, held, given)), state)
    actuator = actuator._replace(faithful=actuator.faithful & ~verdict.gave_less, unmatched=~measured & unmatched)
    return memory._replace(state=state, actuator=actuator, standstill=standstill), verdict.asks


def _watched(controller: Controller, memory: Memory, xi: Array, reference: Array, last: Input, u: Input) -> Rest:
    """What is known of the plant's rests after a good sample, which led to the command u."""
    xi_rest, u_rest = map(jnp.asarray, hook(controller, "at_rest")(len(xi), len(u)))
    pinned = takeover.on_limit(controller, memory.u)
    if not is_stock(controller):  # It may have limits that it does not tell.
        pinned |= (u == memory.u) & ((u <= memory.rest.lowest) | (u >= memory.rest.highest))
    set_point = reference + xi_rest if controller.C is None else reference
    return memory.rest.watching(output(controller, xi), set_point, last, u, (pinned & (last != u_rest)).any())


def _if(condition: Bool[Array, ""] | bool, new: PyTree, old: PyTree) -> PyTree:
    """The new state, if it is wanted and sound."""
    return select(condition & ~_spoils(new, old), new, old)


def _spoils(new: PyTree, old: PyTree) -> Bool[Array, ""]:
    """Whether a number has become infinite or NaN. A state may hold such values from the start."""
    pairs = zip(jax.tree.leaves(new), jax.tree.leaves(old), strict=True)
    changed = [(a.ravel(), b.ravel()) for a, b in pairs if a is not b and eqx.is_inexact_array(a)]
    # Judging the small ones together takes far less code, and copying the large ones would take memory.
    small, large = [x for x in changed if x[0].size <= _FEW], [x for x in changed if x[0].size > _FEW]
    together = [tuple(map(jnp.concatenate, zip(*small, strict=True)))] if small else []
    worse = [(jnp.isfinite(b) & ~jnp.isfinite(a)) | (jnp.isnan(a) & ~jnp.isnan(b)) for a, b in large + together]
    return jnp.array([False, *(each.any() for each in worse)]).any()


def _like(old: Array, new: Array) -> Array:
    if new.shape != old.shape or (new.dtype != old.dtype and not np.can_cast(new.dtype, old.dtype, "same_kind")):
        raise TypeError(
            f"The controller's state must keep its shapes and types, but {old.dtype}{list(old.shape)} "
            f"from init became {new.dtype}{list(new.shape)}."
        )
    return new if new.dtype == old.dtype else new.astype(old.dtype)
