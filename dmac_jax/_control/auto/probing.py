"""Probing that lasts while there is something to learn. Its state is its size, as a share of `u_scale`."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PRNGKeyArray, Scalar

from ..._estimation.directional import Lesson
from ..units import input_change
from .frame import Frame, Inputs

_FADING, _NOVEL = 0.83, 1.3  # It fades so at each sample that is less novel than this.
_AFTER_A_CHANGE, _WITH_A_MODEL = 0.25, 0.1  # Shares of the excitation.


def first(excitation: Scalar, has_model: bool) -> Scalar:
    return excitation * _WITH_A_MODEL if has_model else excitation


def resized(size: Scalar, excitation: Scalar, lesson: Lesson, designed: Bool[Array, ""]) -> Scalar:
    """It stays up while the model cannot be stabilised, and returns when the plant has changed."""
    size = jnp.where(designed & (lesson.novelty < _NOVEL), _FADING, 1) * size
    return jnp.maximum(size, lesson.changed * excitation * _AFTER_A_CHANGE)


def of_idle(frame: Frame, u: Inputs, excitation: Scalar, astray: Scalar) -> Inputs | float:
    """Further probing for an input that rests on a limit while others work, and the output stays astray.

    Its sign may have been learned wrongly. The others keep the error from growing, so nothing else would show that.
    """
    if len(u) == 1:
        return 0.0
    pinned = frame.pinned(u)
    return (pinned & ~pinned.all()) * excitation * astray


def draw(frame: Frame, size: Scalar | Inputs, key: PRNGKeyArray) -> Inputs:
    """Uniform noise in the plant's units, within the rate that each input may move at."""
    size = size if frame.tightness is None else size / jnp.maximum(size * frame.tightness, 1)
    return input_change(frame.units, size * jax.random.uniform(key, (frame.past.m,), float, -1, 1))
