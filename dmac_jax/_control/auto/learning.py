"""The model s⁺ = Θφ and the estimate of s, which both follow one principle: a right model's errors are white.

Errors that alternate are the sensor's noise, so its readings are trusted less. Errors that repeat are the model's,
so the readings are trusted more, and if they are also large, the model is reopened.
"""

from types import SimpleNamespace
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float, Scalar

from ..._estimation.directional import Belief, learn
from .frame import Coordinates, Frame

Push = SimpleNamespace  # Pickles of version 0.3 name this class.

_SEEDED_CONSTANT = 0.1  # The variance of a given model's constant.
_MOST_SHOCK, _YOUNG = 0.05, 30  # The most that a sudden error counts, and the age until which none does.
_LOAD_FIRST = 10.0  # A sudden error is so much likelier to be a load than a new gain.
_MEAN_RATE = 0.1


class Errors(eqx.Module):
    """What the predictions' errors have lately been like."""

    last: Coordinates
    mean: Coordinates
    noise: Coordinates  # Their variance, less what the model's own uncertainty explains.
    lasting: Coordinates  # Their long-run variance, which counts a lasting error many times.
    repeat: Scalar  # The mean product of successive ones.
    trust: Coordinates  # The share of an error that corrects the estimate of s.
    gradient: Float[Array, " phi"]  # Of the prediction, by each row of Θ.


class Lesson(NamedTuple):
    belief: Belief
    errors: Errors
    surprise: Coordinates  # The error that remains once the model has learned from it.
    novelty: Scalar
    reopened: Scalar


def prior(frame: Frame, theta0: Array | None, P0: Array) -> tuple[Belief, Errors]:
    """Without `theta0`, nothing is expected to move. A scalar P0 is spread as suits a smooth plant."""
    (c, m, samples, lags), rules, zero = frame.past, frame.rules, jnp.zeros(frame.past.n)
    if P0.ndim == 0:
        newest, increments = np.diag(np.eye(samples)[0]), np.diff(np.eye(samples), axis=0)
        trends = increments.T @ increments + 0.003 * np.eye(samples) * (samples > 1)
        levels = rules.level + rules.coupling * (frame.outputs == 0).all(0)
        of_sensors = jnp.kron(newest, jnp.diag(levels)) + rules.trend * np.kron(trends, np.eye(c))
        P = P0 * block_diag(of_sensors, rules.gain * jnp.eye(m * (lags + 1)))
    else:
        P = P0
    still, is_new = jnp.eye(c, len(P) + 1), theta0 is None
    belief = Belief(
        still if theta0 is None else jnp.where(frame.declared[:, None], still, theta0),
        block_diag(P, jnp.full((1, 1), rules.constant if is_new else _SEEDED_CONSTANT)),
    )
    noise, trust = (rules.first_noise, rules.first_trust) if is_new else (rules.quiet, 0.5)
    return belief, Errors(
        zero, zero, zero + noise, zero, jnp.zeros(()), zero + jnp.minimum(trust, 1), jnp.zeros(len(P) + 1)
    )


def variance(frame: Frame, errors: Errors, heed: Coordinates) -> Scalar:
    """That of an error, in the unit of P. The noisier the samples, the less each one teaches."""
    return 1 + heed @ errors.noise / heed.sum() / frame.rules.quiet


def lesson(
    frame: Frame,
    belief: Belief,
    old: Errors,
    phi: Array,
    error: Coordinates,
    heed: Coordinates,
    age: Scalar,
    forgetting: Scalar,
) -> Lesson:
    """Learn from the error of the prediction Θφ. `heed` weighs the entries of s."""
    rules, share = frame.rules, heed / heed.sum()

    product = jnp.clip(share @ (error * old.last), -rules.most_repeat, rules.most_repeat)
    repeat = old.repeat + rules.repeat_rate * (product - old.repeat)
    reopened = rules.reopening * jnp.maximum(repeat - rules.chance * share @ old.noise, 0)
    shock = rules.shock * jnp.clip(share @ (error**2 - rules.sudden * old.noise), 0, _MOST_SHOCK) * (age > _YOUNG)
    slopes = reopened + frame.past.per_column(0.0, shock)
    P = _widened(belief.P, phi, slopes, reopened + _LOAD_FIRST * shock + rules.drift)

    # The estimates in φ rest on earlier predictions, so the gradient pools the recent φ.
    gradient = phi + rules.pooling * (1 - share @ old.trust) * old.gradient
    belief, novelty = learn(Belief(belief.theta, P), gradient, error, variance(frame, old, heed), forgetting)

    errors = _noted(frame, old, error / jnp.sqrt(1 + novelty), age, repeat, gradient)
    return Lesson(belief, errors, error / (1 + novelty), novelty, reopened + shock)


def _noted(frame: Frame, old: Errors, error: Coordinates, age: Scalar, repeat: Scalar, gradient: Array) -> Errors:
    """With one more error, from which the share of the model's own uncertainty is gone."""
    rules, mean = frame.rules, old.mean + _MEAN_RATE * (error - old.mean)
    # The difference of two errors has their noise, and not what lasts.
    noise = old.noise + jnp.maximum(rules.noise_rate, 1 / (age + 2)) * ((error - old.last) ** 2 / 2 - old.noise)
    long_run = jnp.minimum(error**2 + 2 / _MEAN_RATE * mean**2, rules.jump * (old.lasting + old.noise))
    lasting = old.lasting + jnp.maximum(rules.lasting_rate, 1 / (age + 1)) * (long_run - old.lasting)
    correlation = 4 * error * old.last / (error**2 + old.last**2 + 2 * old.noise + 1e-12)
    trust = jnp.clip(old.trust * (1 + rules.trust_rate * correlation), rules.least_trust, 1)
    return Errors(error, mean, noise, lasting, repeat, trust, gradient)


def _widened(P: Array, phi: Array, slopes: Array, constant: Scalar) -> Array:
    """P, if the plant may have changed about the point φ. So a load is not blamed on an input that stood still.

    The constant's gain in variance is the integral action.
    """
    edge, shared = np.eye(len(phi))[-1], -slopes * phi[:-1]
    across = jnp.outer(edge, jnp.append(shared, 0))
    return P + np.eye(len(phi)) * jnp.append(slopes, constant - shared @ phi[:-1]) + (across + across.T)


def corrected(frame: Frame, z: Float[Array, " z"], trust: Coordinates, surprise: Coordinates) -> Float[Array, " z"]:
    """z, whose newest s is the reading, as an observer would have it: nearer the prediction, and smooth."""
    earlier = (trust * (1 - trust) ** lag * surprise for lag in range(1, frame.past.samples))
    return z + jnp.concatenate([(trust - 1) * surprise, *earlier, jnp.zeros(len(z) - frame.past.measured)])
