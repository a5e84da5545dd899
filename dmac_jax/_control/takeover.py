"""Bumpless transfer: a controller with integrators follows an input that someone else holds.

Following every difference between the command and the applied input would leave a lasting error with an actuator
that is only weak, and would never move one with coarse steps. So the actuator is watched first.
"""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._numerics.linalg import inner, inverse, matvec
from .dmac import DMAC, DMACState, core_of
from .feedback import state_feedback
from .limits import rate_of
from .lqr import LQR, LQRState
from .pid import PID, PIDState, pid_law

Input = Float[Array, " m"]

_SMALL, _LARGE = 0.02, 0.2  # Shares of a scaled input, or of 1 if that is more.


class Actuator(NamedTuple):
    """What is known of the way from the command to the plant."""

    command: Input  # The last one,
    applied: Input  # and what came of it.
    jitter: Input  # How far its scaled moves usually differ from those asked for, as with a noisy readback.
    faithful: Bool[Array, " m"]  # Whether any larger difference means that someone else is in charge.
    unmatched: Bool[Array, " m"] | bool = False  # Whether the integrators have yet to be matched to it.

    @classmethod
    def at_rest(cls, u: Input, unmatched: bool = False) -> "Actuator":
        return cls(u, u, jnp.zeros_like(u), jnp.zeros(u.shape, bool), jnp.full(u.shape, unmatched))


def has_integrators(controller: Any, state: Any) -> bool:
    """Whether the functions here know this kind of controller."""
    return isinstance(controller, PID | DMAC | LQR) and isinstance(state, PIDState | DMACState | LQRState)


def watch(controller: Any, last: Actuator, command: Input, applied: Input) -> tuple[Actuator, Bool[Array, " m"]]:
    """What one more sample shows of the actuator, and which inputs are being held away from their command."""
    was_asked, was, asked, now = map(controller.operating_point.scale_input, (*last[:2], command, applied))
    size, move, order, gap = jnp.maximum(jnp.abs(now), 1), now - was, asked - was_asked, now - asked
    band = _SMALL * size + 4 * last.jitter
    apart = jnp.abs(gap) > band
    jitter = 0.9 * last.jitter + 0.1 * (move != 0) * jnp.minimum(jnp.abs(move - order), band)

    fine = (move != 0) & (jnp.abs(move) + jnp.abs(gap) + 4 * jitter <= _SMALL * size)
    weak = (move * order > 0) & (jnp.abs(move) <= 3 * jnp.abs(order)) & apart
    # A coarse actuator jumps too, but to the step nearest its command, or as that passes a step.
    opens_the_gap = (0.75 * move**2 < gap * move) & (gap * move < 3 * move**2)
    unasked = opens_the_gap & ~weak & ((asked - was) * (was_asked - was) >= 0)
    # A relay's first jump looks the same, so it is followed only once.
    beyond_doubt = unasked & (jnp.abs(move) > _LARGE * size) & ~_on_limit(controller, applied)
    faithful = (last.faithful & ~weak) | fine | beyond_doubt
    overridden, unmatched = apart & (faithful | unasked), last.unmatched
    if (rate := rate_of(controller.limits)) is not None:
        # The command stays near the applied input, however far the control law is from it.
        unmatched |= overridden | (jnp.abs(applied - command) > rate / 2)
    return Actuator(command, applied, jitter, faithful, unmatched), overridden


def unlimited(controller: Any, state: Any, xi: Float[Array, " n"], reference: Float[Array, " p"]) -> Input:
    """The input that the control law asks for, before any limit or excitation."""
    if isinstance(state, PIDState):
        return pid_law(controller, state, xi, reference)[0]
    if isinstance(state, DMACState) and state.sensors is not None:
        controller, view = core_of(controller, len(xi))
        xi = view.read(state.sensors, xi, jnp.array(False), learns=False).s
    return state_feedback(controller.operating_point, state.K, xi, state.q)


def moved(controller: Any, state: Any, old: Input, new: Input) -> Any:
    """The state with its integrators changed so that, where it gave the input `old`, it gives `new`."""
    change = controller.operating_point.scale_input(new) - controller.operating_point.scale_input(old)
    if isinstance(state, PIDState):
        change = jnp.where(controller.Ki == 0, 0, change[: len(state.integral)])
        return dataclasses.replace(state, integral=state.integral + change)
    if not len(state.q):
        return state
    gain = state.K[:, -len(state.q) :]
    q = matvec(inverse(inner(gain, gain)), matvec(gain.T, change))  # Least squares.
    return dataclasses.replace(state, q=state.q + jnp.where(jnp.isfinite(q).all(), q, 0))


def within_limits(controller: Any, state: Any, u: Input) -> Any:
    """A state that was reached under other limits, with no more in its integrators than these allow."""
    state = moved(controller, state, u, controller.limits.clip(u))
    if not isinstance(state, PIDState):
        return state
    alone = controller.operating_point.unscale_input(jnp.pad(state.integral, (0, len(u) - len(state.integral))))
    return moved(controller, state, alone, controller.limits.clip(alone))


def _on_limit(controller: Any, u: Input) -> Bool[Array, " m"]:
    low, high = (controller.limits.clip(jnp.full_like(u, end)) for end in (-jnp.inf, jnp.inf))
    return (u <= low) | (u >= high)
