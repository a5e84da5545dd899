"""Probing that lasts while there is something to learn, and is no louder than it must be to be heard."""

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray, Scalar

from .frame import Frame, Inputs

_LOUDEST = 8.0  # Times `excitation`. By default that is the whole range.


def needed(frame: Frame, share: Scalar, novelty: Scalar, age: Scalar) -> Scalar:
    """A share of `excitation`. It fades unless a young model learns much."""
    is_learning = (novelty > 1) & (age < frame.rules.youth + 3 * frame.past.size)
    return share * (1 - frame.rules.fading * ~is_learning)


def renewed(patience: Scalar) -> Scalar:
    """The share after a refutation. It grows, since the last may have been too faint to be heard."""
    return jnp.minimum(2 * patience, _LOUDEST)


def muted(frame: Frame, size: Scalar, strength: Inputs, noise: Scalar, far: Scalar) -> Inputs:
    """Less for an input whose squared effect, its `strength`, is large."""
    return size / jnp.sqrt(
        1 + size**2 * strength / (frame.rules.audible * noise + frame.rules.afford * far + 1e-12)
    )


def draw(frame: Frame, size: Inputs, key: PRNGKeyArray) -> Inputs:
    """Uniform noise, within the rate that each input may move at."""
    return size / jnp.maximum(size * frame.tightness, 1) * jax.random.uniform(key, size.shape, float, -1, 1)
