"""The model s⁺ = Θφ and the estimate of s, which both follow one principle: a right model's errors are white.

Errors that alternate are the sensor's noise, so its readings are trusted less. Errors that repeat are the model's,
so the readings are trusted more, and if they are also large, the model is reopened.
"""

from types import SimpleNamespace

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float, Scalar

from ..._estimation.directional import Belief, learn
from ..reduction import Coordinates
from .frame import Frame

Push = SimpleNamespace  # Pickles of version 0.3 name this class.

_SEEDED_CONSTANT = 0.1  # The variance of a given model's constant.


class Errors(eqx.Module):
    """What the predictions' errors have lately been like, without the share of the model's own uncertainty."""

    last: Coordinates
    noise: Coordinates  # Their variance, without what lasts.
    repeat: Scalar  # The mean product of successive ones.
    trust: Coordinates  # The share of an error that corrects the estimate of s.
    gradient: Float[Array, " phi"]  # Of the prediction, by each row of Θ.
    count: Scalar  # The model's age.

    def variance(self, frame: Frame, heed: Coordinates) -> Scalar:
        """That of an error, in the unit of P. The noisier the samples, the less each one teaches."""
        return 1 + heed @ self.noise / heed.sum() / frame.rules.quiet


def prior(frame: Frame, theta0: Array | None, P0: Array) -> tuple[Belief, Errors]:
    """Without `theta0`, nothing is expected to move. A scalar P0 is spread as suits a smooth plant."""
    (c, m, samples, lags), rules, is_new = frame.told, frame.rules, theta0 is None
    constant = rules.constant * 1000 if is_new else _SEEDED_CONSTANT
    if P0.ndim == 0:
        newest, increments = np.diag(np.eye(samples)[0]), np.diff(np.eye(samples), axis=0)
        levels = jnp.diag(jnp.full(c, rules.mode_c) if frame.view.modes else rules.level + rules.coupling * (frame.view.outputs == 0).all(0))
        of_sensors = jnp.kron(newest, levels) + rules.trend * np.kron(increments.T @ increments, np.eye(c))
        P0 = P0 * block_diag(of_sensors, rules.gain * jnp.eye(m * (lags + 1)))
    still = jnp.eye(c, len(P0) + 1)
    belief = Belief(still if is_new else jnp.where(frame.view.declared[:, None], still, theta0), block_diag(P0, constant))
    zero, noise, trust = jnp.zeros(c), *((rules.first_noise, rules.first_trust) if is_new else (rules.quiet, 0.5))
    belief = belief if lags else with_late_input(frame, belief)
    return belief, Errors(zero, zero + noise, zero[0], zero + trust, 0 * belief.theta[0], zero[0] + 1000 * (not is_new))


def with_late_input(frame: Frame, belief: Belief) -> Belief:
    """A belief over [s; a; 1], with a place for the last input, which is expected to do nothing."""
    c, m, *_ = frame.told
    place = np.delete(np.eye(c + 2 * m + 1), np.s_[c : c + m], 1)
    late = jnp.pad(frame.rules.late * belief.P[c:-1, c:-1], (c, m + 1))
    return Belief(belief.theta @ place.T, place @ belief.P @ place.T + late)


def learned(
    frame: Frame, belief: Belief, old: Errors, phi: Array, error: Coordinates, heed: Coordinates, forgetting: Scalar, far
) -> tuple[Belief, Errors, Scalar]:
    """Learn from the error of the prediction Θφ. `heed` weighs the entries of s. Also gives the novelty."""
    rules, share = frame.rules, heed / heed.sum()
    product = jnp.clip(share @ (error * old.last), -rules.most_repeat, rules.most_repeat)
    repeat = old.repeat + rules.error_rate * (product - old.repeat)
    P = belief.P + rules.reopening * jnp.maximum(repeat - rules.chance * share @ old.noise, 0) * np.eye(len(phi))
    lead = rules.lead * jnp.maximum(repeat - rules.chance * share @ old.noise, 0) / (jnp.abs(repeat) + share @ old.noise + 1e-12)
    P += jnp.diag(jnp.append(frame.past.per_column(0.0, rules.unsure * far), (rules.drift + lead) * old.variance(frame, heed)))

    # The estimates in φ rest on earlier predictions, so the gradient pools the recent φ.
    gradient = phi + rules.pooling * (1 - share @ old.trust) * old.gradient
    belief, novelty = learn(Belief(belief.theta, P), gradient, error, old.variance(frame, heed), forgetting)

    error, rate = error / jnp.sqrt(1 + novelty), jnp.maximum(rules.error_rate, 1 / (old.count + 2))
    noise = old.noise + rate * ((error - old.last) ** 2 / 2 - old.noise)
    correlation = 4 * error * old.last / (error**2 + old.last**2 + 2 * old.noise + 1e-12)
    least = rules.least_trust + rules.clean / (rules.clean + noise)  # Filtering costs margin, so it needs a cause.
    trust = jnp.minimum(jnp.maximum(old.trust * (1 + rules.trust_rate * correlation), least), 1)
    return belief, Errors(error, noise, repeat, trust, gradient, old.count + 1), novelty


def corrected(frame: Frame, z: Float[Array, " z"], trust: Coordinates, error: Coordinates) -> Float[Array, " z"]:
    """z, whose newest s is the reading, as an observer would have it: nearer the prediction, and smooth."""
    earlier = (trust * (1 - trust) ** lag * error for lag in range(1, frame.past.samples))
    return z + jnp.concatenate([(trust - 1) * error, *earlier, jnp.zeros(len(z) - frame.past.measured)])
