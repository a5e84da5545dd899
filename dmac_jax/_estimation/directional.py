"""Recursive least squares for a plant that may rest for hours and then change."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from .._numerics.linalg import matvec
from .._numerics.precision import finfo


class Belief(eqx.Module):
    """The model s⁺ = Θφ, and the covariance of each row of Θ."""

    theta: Float[Array, "n p"]
    P: Float[Array, "p p"]


def learn(
    belief: Belief, phi: Float[Array, " p"], error: Float[Array, " n"], variance: Scalar, forgetting: Scalar
) -> tuple[Belief, Scalar]:
    """Fold in a prediction's error, with Kulhavý's directional forgetting: only what it replaces is forgotten.

    Also gives the novelty φᵀPφ/variance. Above 1, the sample told more than all before it along its direction.
    """
    direction = matvec(belief.P, phi)
    novelty = jnp.maximum(phi @ direction / variance, 1e-12)
    theta = belief.theta + jnp.outer(error, direction) / (variance * (1 + novelty))
    taken = (forgetting - (1 - forgetting) / novelty) / (forgetting * variance * (1 + novelty))
    # The last term outweighs round-off, which in single precision could make P indefinite.
    P = belief.P - taken * jnp.outer(direction, direction) + 2 * finfo(phi).eps * np.eye(len(phi)) * belief.P
    return Belief(theta, P), novelty


def bounded(belief: Belief, widest: float) -> Belief:
    """With no variance above `widest`, and the same correlations. What no sample excites would grow for ever."""
    shrink = jnp.sqrt(widest / jnp.maximum(jnp.diagonal(belief.P), widest))
    return Belief(belief.theta, belief.P * jnp.outer(shrink, shrink))
