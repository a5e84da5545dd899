"""Probing that lasts while there is something to learn. Its size is a share of `excitation`."""

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray, Scalar

from ..units import input_change
from .frame import Frame, Inputs
from .learning import Lesson

WITH_A_MODEL = 0.1  # The size at the start, if there is a `theta0`.
_CREEP, _AFTER_A_CHANGE = 0.002, 0.5


def resized(frame: Frame, size: Scalar, lesson: Lesson, distance: Scalar) -> Scalar:
    """It fades once samples teach little. It creeps up while the set point is far, and leaps at a reopening."""
    rules = frame.rules
    far = jnp.minimum(rules.dither * distance, size + _CREEP)
    needed = jnp.maximum(far, jnp.minimum(rules.alarm * lesson.reopened, _AFTER_A_CHANGE))
    return jnp.maximum(size * (1 - rules.fading * (lesson.novelty < rules.novel)), needed)


def draw(frame: Frame, size: Scalar, key: PRNGKeyArray) -> Inputs:
    """Uniform noise in the plant's units, within the rate that each input may move at."""
    size = size if frame.tightness is None else size / jnp.maximum(size * frame.tightness, 1)
    return input_change(frame.units, size * jax.random.uniform(key, (frame.past.m,), float, -1, 1))
