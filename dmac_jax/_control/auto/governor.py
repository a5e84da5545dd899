"""A reference governor: act on the error nearest to the true one for which the model foresees no bound passed."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..._numerics import loops
from ..._numerics.linalg import matvec
from .design import Design, Gain, Model
from .frame import Frame, Outputs, Sample, Sensors

_HORIZON, _PROJECTIONS = 40, 8
# Effects of e whose squares are below this share of the largest, or below this, count little.
_RIDGE, _FLOOR = 1e-2, 1e-6


def heeded_error(
    frame: Frame, model: Model, lqr: Design, sample: Sample, change: Float[Array, " z"], move: Sensors
) -> Outputs:
    """The error to act on: the true one, unless that would pass a bound."""
    low, high = frame.bounds
    if low is None and high is None:
        return sample.e
    down, up = (_scaled(frame, bound, none) - sample.s for bound, none in ((low, -np.inf), (high, np.inf)))
    return govern(model._replace(theta=jnp.where(lqr.ok, model.theta, 0)), lqr.K, change, sample.e, move, down, up)


def _scaled(frame: Frame, bound: Array | None, none: float) -> Sensors:
    bound = jnp.broadcast_to(none if bound is None else bound, frame.past.n)
    finite = jnp.isfinite(bound)  # Scaling an infinite one would put NaN into derivatives.
    return jnp.where(finite, frame.units.scale_state(jnp.where(finite, bound, 0)), bound)


def govern(
    model: Model, K: Gain, change: Float[Array, " z"], e: Outputs, move: Sensors, down: Sensors, up: Sensors
) -> Outputs:
    """The error to act on, so that s goes no further than `down` and `up` from where it is.

    `change` is Δz, and `move` is the next move of s if the input is held.
    """
    (n, m, *_), p = model.past, len(e)
    # The model of levels gives the first move: from increments, the noise of one reading would last as a trend.
    correction = move - matvec(model.theta[:, :-m], change)
    free = _foreseen(model, K, jnp.concatenate([change, e]), correction)
    effects = jnp.stack([_foreseen(model, K, x, jnp.zeros(n)) for x in jnp.eye(K.shape[1])[-p:]])
    strength = (effects**2).sum(0)
    damped = strength + _RIDGE * strength.max(0) + _FLOOR

    def project(_: Array, shift: Outputs) -> Outputs:
        """Remove the worst violation that e can do something about. The prediction is linear in e."""
        foreseen = free + (shift[:, None, None] * effects).sum(0)
        excess = foreseen - jnp.clip(foreseen, down, up)
        urgency = jnp.abs(excess) * strength / damped
        worst = urgency == urgency.max()
        return shift - (effects * worst * excess / damped).sum((1, 2)) / worst.sum()

    reach = jnp.abs(e).max() + 1
    shift = loops.fori_loop(_PROJECTIONS, project, loops.varying_alike(jnp.zeros(p), free))
    return e + jnp.clip(shift, -reach, reach)


def _foreseen(model: Model, K: Gain, x: Float[Array, " x"], correction: Sensors) -> Float[Array, "horizon n"]:
    """For each coming sample of the closed loop from x: how far s has moved."""
    theta, C, past = model

    def step(carry: tuple[Array, Array, Array], is_first: Array) -> tuple[tuple[Array, Array, Array], Array]:
        z, e, moved = carry
        a = matvec(K, jnp.concatenate([z, e]))
        s = matvec(theta, jnp.concatenate([z, a])) + is_first * correction
        return (past.pushed(z, s, a), e + matvec(C, s), moved + s), moved + s

    start = loops.varying_alike((x[: past.size], x[past.size :], jnp.zeros(past.n)), theta, K)
    return lax.scan(step, start, np.arange(_HORIZON + past.lags) == 0)[1]
