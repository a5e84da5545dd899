"""Recursive least squares for a plant that may rest for hours and then change: s⁺ = Θφ, with 1 as the last
entry of φ.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Scalar

from .._numerics.linalg import matvec
from .._numerics.precision import finfo

_DRIFT = 2e-4  # What the constant's variance gains each step, so that it follows loads.
_SURPRISE = 50.0  # How many times the usual squared error marks a change.
_NEGLIGIBLE = 1e-6  # A squared error that never does.
_RECENT, _USUAL = 0.3, 0.02  # The rates of the two running means.
_YOUNG = 30  # Until this many transitions, nothing is usual yet.


class Belief(eqx.Module):
    """The model, its covariance, and how large its errors have been."""

    theta: Float[Array, "n p"]
    P: Float[Array, "p p"]
    recent_error: Scalar
    usual_error: Scalar
    transitions: Scalar


class Lesson(NamedTuple):
    belief: Belief
    novelty: Scalar  # φᵀPφ: above 1, the sample told more than all before it along its direction.
    changed: Bool[Array, ""]


def learn(
    belief: Belief,
    phi: Float[Array, " p"],
    s: Float[Array, " n"],
    forgetting: Scalar,
    unit: Scalar,
    reopening: Float[Array, " p"],
    modelled: Bool[np.ndarray, " n"],
) -> Lesson:
    """Fold in a transition, with Kulhavý's directional forgetting: only what the sample replaces is forgotten.

    Errors are measured in `unit`. If they jump, the plant has changed, and `reopening` is added to
    the variances. Only the rows that are `modelled` are learned.
    """
    direction = matvec(belief.P, phi)
    g, error = jnp.maximum((phi * direction).sum(), 1e-12), modelled * (s - matvec(belief.theta, phi))
    theta = belief.theta + jnp.outer(error, direction) / (1 + g)
    P = belief.P - (forgetting - (1 - forgetting) / g) / (forgetting * (1 + g)) * jnp.outer(direction, direction)

    squared, young = (error**2).sum() / modelled.sum() / (1 + g) / unit**2, belief.transitions < _YOUNG
    threshold = _SURPRISE * (belief.usual_error + _NEGLIGIBLE)
    recent = belief.recent_error + _RECENT * (squared - belief.recent_error)
    changed = (recent > threshold) & ~young
    rate = jnp.maximum(_USUAL, 1 / (belief.transitions + 1))
    usual = belief.usual_error + rate * (
        jnp.where(young, squared, jnp.minimum(squared, threshold)) - belief.usual_error
    )

    # The last term outweighs round-off, which in single precision could make P indefinite.
    growth = changed * reopening + _DRIFT * (jnp.arange(len(phi)) == len(phi) - 1)
    P += jnp.eye(len(phi)) * (growth + 2 * finfo(P).eps * jnp.abs(P))
    return Lesson(Belief(theta, P, jnp.where(changed, 0, recent), usual, belief.transitions + 1), g, changed)
