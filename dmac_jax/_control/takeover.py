"""Bumpless transfer: a controller with integrators follows an input that someone else holds.

Following every difference between the command and the applied input would leave a lasting error with an actuator
that is only weak, and would never move one with coarse steps. So the actuator is watched first.
"""

from collections.abc import Callable
from functools import singledispatch
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PyTree

from .._numerics.linalg import inner, inverse, matvec
from .limits import rate_of, within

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


class Integrators(NamedTuple):
    """Those of a controller in some state."""

    law: Callable[[Array, Array], Input]  # From ξ and the reference to the input before any limit or excitation.
    moved: Callable[[Input], PyTree]  # The state in which they add so much more to the scaled input.
    alone: Input | None = None  # The input that they give by themselves, if that is the input at rest.


def integral_gain(state: Any) -> Float[Array, "m q"]:
    """The columns of a state's K that act on its q, which are the last."""
    return state.K[:, state.K.shape[1] - len(state.q) :]


@singledispatch
def integrators(controller: Any, state: Any) -> Integrators | None:
    """Each kind of controller that has some registers here."""
    return None


def needed(gain: Float[Array, "m p"], change: Input) -> Float[Array, " p"]:
    """The change of some integrators that best makes this change of the input. None, while they have no effect."""
    if not gain.size:
        return jnp.zeros(0)
    square = inner(gain, gain)
    # Inverting a singular one would put NaN into derivatives, even if it is not used.
    has_effect = jnp.isfinite(inverse(lax.stop_gradient(square))).all()
    q = matvec(inverse(jnp.where(has_effect, square, jnp.eye(len(square)))), matvec(gain.T, change))
    return jnp.where(has_effect & jnp.isfinite(q).all(), q, 0)


def has_integrators(controller: Any, state: Any) -> bool:
    return integrators(controller, state) is not None


def watch(controller: Any, last: Actuator, command: Input, applied: Input) -> tuple[Actuator, Bool[Array, " m"]]:
    """What one more sample shows of the actuator, and which inputs are being held away from their command."""
    was_asked, was, asked, now = map(controller.operating_point.scale_input, (*last[:2], command, applied))
    size, move, order, gap = jnp.maximum(jnp.abs(now), 1), now - was, asked - was_asked, now - asked
    band = band_of(now, last.jitter)
    apart = jnp.abs(gap) > band
    jitter = 0.9 * last.jitter + 0.1 * (move != 0) * jnp.minimum(jnp.abs(move - order), band)

    fine = (move != 0) & (jnp.abs(move) + jnp.abs(gap) + 4 * jitter <= _SMALL * size)
    weak = (move * order > 0) & (jnp.abs(move) <= 3 * jnp.abs(order)) & apart
    # A coarse actuator jumps too, but to the step nearest its command, or as that passes a step.
    opens_the_gap = (0.75 * move**2 < gap * move) & (gap * move < 3 * move**2)
    slips_off = (was_asked == was) & (move * order > 0) & (order <= band)  # As from the top step, by rounding down.
    unasked = opens_the_gap & ~weak & ~slips_off & ((asked - was) * (was_asked - was) >= 0)
    # A relay's first jump looks the same, so it is followed only once.
    beyond_doubt = unasked & (jnp.abs(move) > _LARGE * size) & ~on_limit(controller, applied)
    faithful = (last.faithful & ~weak) | fine | beyond_doubt
    overridden, unmatched = apart & (faithful | unasked), last.unmatched
    if (rate := rate_of(controller.limits)) is not None:
        # The command stays near the applied input, however far the control law is from it.
        unmatched |= overridden | (jnp.abs(applied - command) > rate / 2)
    return Actuator(command, applied, jitter, faithful, unmatched), overridden


def band_of(applied: Input, jitter: Input) -> Input:
    """The difference from a scaled input that means nothing."""
    return _SMALL * jnp.maximum(jnp.abs(applied), 1) + 4 * jitter


def unlimited(controller: Any, state: Any, xi: Float[Array, " n"], reference: Float[Array, " p"]) -> Input:
    """The input that the control law asks for, before any limit or excitation."""
    return _of(controller, state).law(xi, reference)


def moved(controller: Any, state: Any, old: Input, new: Input) -> Any:
    """The state with its integrators changed so that, where it gave the input `old`, it gives `new`."""
    units = controller.operating_point
    return _of(controller, state).moved(units.scale_input(new) - units.scale_input(old))


def within_limits(controller: Any, state: Any, u: Input) -> Any:
    """A state that was reached under other limits, with no more in its integrators than these allow."""
    state = moved(controller, state, u, controller.limits.clip(u))
    alone = _of(controller, state).alone
    return state if alone is None else moved(controller, state, alone, controller.limits.clip(alone))


def _of(controller: Any, state: Any) -> Integrators:
    found = integrators(controller, state)
    assert found is not None
    return found


def ends_of(controller: Any, u: Input) -> tuple[Input, Input]:
    """The lowest and the highest input like u."""
    return within(controller, jnp.full_like(u, -jnp.inf)), within(controller, jnp.full_like(u, jnp.inf))


def on_limit(controller: Any, u: Input) -> Bool[Array, " m"]:
    low, high = ends_of(controller, u)
    return (u <= low) | (u >= high)
