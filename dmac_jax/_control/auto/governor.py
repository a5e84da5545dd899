"""A reference governor: aim as near the set point as the model foresees no bound passed."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..._numerics import loops
from ..._numerics.linalg import matvec
from ..reduction import Readings
from .frame import Frame, Outputs, regressor
from .state import AutoState

_HORIZON, _PROJECTIONS = 40, 8
# Effects of the aim whose squares are below this share of the largest, or below this, count little.
_RIDGE, _FLOOR = 1e-2, 1e-6


def governed(frame: Frame, state: AutoState, theta: Array, w: Float[Array, " w"]) -> Float[Array, " w"]:
    """w itself unless a bound would be passed, and otherwise with an aim that stands still somewhere safe."""
    c, p, z = frame.past.n, len(frame.C), state.z
    low, high = (_scaled(frame, bound, none) for bound, none in zip(frame.bounds, (-np.inf, np.inf), strict=True))
    steady, units = w.at[c + p : c + 3 * p].set(0), jnp.eye(len(w))[c : c + p]
    free = _foreseen(frame, state, theta, z, steady)
    if state.sensors and state.sensors.watch:  # What the modes leave out is taken to stay.
        free += frame.units.scale_state(state.sensors.watch.believed) - frame.view.expanded(
            state.sensors.basis, z[:c]
        )
    effects = jnp.stack([_foreseen(frame, state, theta, 0 * z, unit) for unit in units])
    strength = (effects**2).sum(0)
    damped = strength + _RIDGE * strength.max(0) + _FLOOR

    def project(count: Array, shift: Outputs) -> Outputs:
        """Remove the worst violation that the aim can do something about. The prediction is linear in it."""
        # One projection may relieve what an earlier one gave way to, so halfway a tenth is taken back.
        shift *= jnp.where(count == _PROJECTIONS // 2, 0.9, 1)
        foreseen = free + (shift[:, None, None] * effects).sum(0)
        excess = foreseen - jnp.clip(foreseen, low, high)
        urgency = jnp.abs(excess) * strength / damped
        worst = urgency == urgency.max()
        return shift - (effects * worst * excess / damped).sum((1, 2)) / worst.sum()

    reach = jnp.abs(frame.outputs(z) - w[c : c + p]).max() + 1
    shift = loops.fori_loop(_PROJECTIONS, project, loops.varying_alike(jnp.zeros(p), free))
    return jnp.where((shift == 0).all(), w, steady.at[c : c + p].add(jnp.clip(shift, -reach, reach)))


def _scaled(frame: Frame, bound: Array | None, none: float) -> Readings:
    bound = jnp.broadcast_to(none if bound is None else bound, frame.C.shape[1])
    finite = jnp.isfinite(bound)  # Scaling an infinite one would put NaN into derivatives.
    return jnp.where(finite, frame.units.scale_state(jnp.where(finite, bound, 0)), bound)


def _foreseen(frame: Frame, state: AutoState, theta: Array, z: Array, w: Array) -> Float[Array, "horizon n"]:
    """The readings of the closed loop from z, while w stands still."""

    def step(z: Array, _: None) -> tuple[Array, Array]:
        a = matvec(state.K, jnp.concatenate([z, w]))
        s = matvec(theta[:, :-1], regressor(z, a)[:-1]) + w[: len(theta)]
        return frame.past.pushed(z, s, a), s

    coming = lax.scan(step, loops.varying_alike(z, theta, state.K, w), length=_HORIZON + frame.past.lags)[1]
    return jax.vmap(lambda s: frame.view.expanded(state.sensors and state.sensors.basis, s))(coming)
