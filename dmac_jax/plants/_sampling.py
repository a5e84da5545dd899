"""From a plant's equations, continuous or discrete, to its step from one sample to the next."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Scalar

from .._numerics.linalg import expm
from ._derivatives import integrated, transition
from ._integration import Sample, State, integrate


def equations(plant: Any) -> Any:
    """The plant's `vector_field`, or its `transition`."""
    return getattr(plant, "vector_field", None) or plant.transition


def advance(sample: Sample, reversible: bool) -> tuple[State, Bool[Array, ""]]:
    """The state one sample after (t, x), with u held, and whether the solver got there.

    Forward derivatives always work. `reversible` adds the rules that the reverse mode needs.
    """
    plant, t, x, u, *_ = sample
    if hasattr(plant, "vector_field"):
        return (integrated if reversible else integrate)(sample)[:2]
    return transition((plant, t, x, u)) if reversible else plant.transition(t, x, u), jnp.array(True)


def linearise(plant: Any, x: State, u: Array) -> Float[Array, "states states+inputs"]:
    """[A B] of the sampled plant about this point, at t = 0."""
    jacobian = jnp.hstack(jax.jacfwd(equations(plant), (1, 2))(jnp.zeros(()), x, u))
    return held(jacobian, plant.dt) if hasattr(plant, "vector_field") else jacobian


def held(continuous: Float[Array, "n n+m"], dt: Scalar) -> Float[Array, "n n+m"]:
    """[A B] of a continuous linear system under a zero-order hold."""
    n, size = continuous.shape
    return expm(dt * jnp.pad(continuous, ((0, size - n), (0, 0))))[:n]
