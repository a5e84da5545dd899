"""The model s⁺ = Θφ: what is assumed at first, and how readily it is given up when the loop does badly."""

import dataclasses

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Scalar

from ..._estimation.directional import Belief, Lesson, learn
from .frame import Frame, Outputs, Sample

_CONSTANT_VARIANCE = 1000.0  # Wide, so that a start far from rest is not blamed on the dynamics.
_SENSOR_WIDTH = 0.5  # The spread of the sensors' coefficients, beside that of the inputs'.
_RE_S, _RE_A, _RE_1 = 1.0, 10.0, 0.1  # What a change adds to the variances for s, for a and for the constant.
_MEMORY, _FAR = 500.0, 0.04  # Over how many samples, and beyond what error, the output counts as astray,
_HASTE = 0.06  # and how much faster to forget while it always is.
_PINNED, _WORSE = 30, 2.0  # So many samples on a limit, and so much more error, refute the model.
_STEADY = 0.1  # A reference that moves more than this in a sample explains the error by itself.
_REFUTED = 10.0  # A refutation counts as this many changes.


class Push(eqx.Module):
    """The present spell of an input on its limit."""

    samples: Int[Array, ""]
    closest: Scalar  # The least error in it.

    @classmethod
    def blank(cls) -> "Push":
        return cls(jnp.int32(0), jnp.zeros(()))


def prior(frame: Frame, theta0: Array | None, P0: Float[Array, "z+m z+m"]) -> Belief:
    """Without `theta0`, nothing is expected to move."""
    still, zero = jnp.eye(frame.past.n, len(P0) + 1), jnp.zeros(())
    theta = still if theta0 is None else jnp.where(frame.declared[:, None], still, theta0)
    constant = _CONSTANT_VARIANCE if theta0 is None else _RE_1
    return Belief(theta, jnp.pad(P0, (0, 1)) + constant * np.diag([0] * len(P0) + [1]), zero, zero, zero)


def to_scale(belief: Belief, frame: Frame, zoom: Scalar) -> Belief:
    """The prior, once the size of the signals is known. Smaller ones need a wider prior."""
    width = jnp.append(frame.past.per_column(_SENSOR_WIDTH / zoom, 1.0), 1)
    return dataclasses.replace(belief, P=belief.P * jnp.outer(width, width))


def is_far(sample: Sample) -> Bool[Array, ""]:
    return sample.distance > _FAR


def strayed(astray: Scalar, sample: Sample) -> Scalar:
    """The share of recent samples that were far from the set point."""
    return astray + (is_far(sample) - astray) / _MEMORY


def hasty(forgetting: Scalar, astray: Scalar) -> Scalar:
    """A model that keeps the output astray is forgotten sooner."""
    return forgetting * (1 - _HASTE * astray**2)


def pushed(push: Push, pinned: Bool[Array, ""], w: Outputs, sample: Sample) -> tuple[Push, Bool[Array, ""]]:
    """Also says whether the model is refuted: pushing as hard as it can, the controller makes the error grow.

    w is the last move of the reference.
    """
    error, pinned = sample.distance, pinned & (jnp.abs(w).max() < _STEADY * sample.zoom)
    refuted = pinned & (push.samples >= _PINNED) & (error > push.closest + _WORSE)
    closest = jnp.where(push.samples > 0, jnp.minimum(push.closest, error), error)
    return Push((push.samples + 1) * (pinned & ~refuted), closest), refuted


def lesson(
    belief: Belief, frame: Frame, phi: Array, sample: Sample, forgetting: Scalar, refuted: Bool[Array, ""]
) -> Lesson:
    """Learn from the transition φ → s."""
    reopening = jnp.append(frame.past.per_column(_RE_S / sample.zoom**2, _RE_A), _RE_1)
    new, novelty, changed = learn(belief, phi, sample.s, forgetting, sample.zoom, reopening, ~frame.declared)
    P = new.P + refuted * _REFUTED * jnp.diag(reopening)
    return Lesson(dataclasses.replace(new, P=P), novelty, changed | refuted)
