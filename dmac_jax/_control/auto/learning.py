"""The model s⁺ = Θφ and the estimate of s, which both follow one principle: a right model's errors are white.

Errors that alternate are the sensor's noise, so its readings are trusted less. Errors that repeat are the model's,
so the readings are trusted more, and if they are also large, the model is reopened: its covariance P is widened.
"""

from types import SimpleNamespace

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float, Scalar

from ..._estimation.directional import Belief, bounded, learn
from ..reduction import Coordinates
from .frame import Aims, Frame, Inputs, Sample
from .refutation import Verdict

Push = SimpleNamespace  # Pickles of version 0.3 name this class.

VAGUE = 1000.0  # The default P0.
_CONSTANT, _GIVEN_CONSTANT = 100.0, 0.1  # The variance of the model's constant, without and with a `theta0`.
_UNHEARD_OF = 100.0  # No squared error of so many times the noise's variance comes by chance.
_REFUTED = 4 * VAGUE  # What a refuted model's variances gain, but for the constant's, which could excuse anything.
_TRIED = 0.3  # What they gain in each sample of a trial.
_LOAD_ODDS = 2.0  # A load is so much likelier than a new gain.
_MATURE = 1000.0  # The age that a given model counts as.


class Errors(eqx.Module):
    """What the predictions' errors have lately been like, without the share of the model's own uncertainty."""

    last: Coordinates
    noise: Coordinates  # Their variance, without what lasts.
    repeat: Scalar  # The mean product of successive ones.
    trust: Coordinates  # The share of an error that corrects the estimate of s.
    gradient: Float[Array, " phi"]  # Of the prediction, by each row of Θ.
    age: Scalar  # How many there have been.

    def mean_noise(self, heed: Coordinates) -> Scalar:
        return heed @ self.noise / heed.sum()

    def repeating(self, frame: Frame, sample: Sample, heed: Coordinates) -> Scalar:
        """`repeat`, with one more error."""
        return self.repeat + frame.rules.rate * (heed @ (sample.error * self.last) / heed.sum() - self.repeat)

    def dead_zone(self, frame: Frame) -> Aims:
        """The squared signal that noise and a coarse sensor explain."""
        return frame.rules.dead * frame.aimed(self.noise, 2) + frame.rules.floor

    def drift(self, frame: Frame, sample: Sample) -> Coordinates:
        """The change of the constant, for a model whose dynamics stay."""
        return frame.rules.drift * self.trust * sample.teaches * sample.error


def prior(frame: Frame, theta0: Array | None, P0: Array) -> tuple[Belief, Errors]:
    """Without `theta0`, nothing is expected to move. A scalar P0 is spread as suits a smooth plant."""
    (c, m, samples, lags), rules, view, zero = frame.told, frame.rules, frame.view, jnp.zeros(frame.told.n)
    if P0.ndim == 0:
        newest, increments = np.diag(np.eye(samples)[0]), np.diff(np.eye(samples), axis=0)
        levels = jnp.diag(rules.level + rules.coupling * (view.outputs == 0).all(0) * (not view.modes))
        of_sensors = jnp.kron(newest, levels) + rules.trend * np.kron(increments.T @ increments, np.eye(c))
        P0 = P0 * block_diag(of_sensors, rules.gain * jnp.eye(m * (lags + 1)))
    theta, constant, noise, trust, age = jnp.eye(c, len(P0) + 1), _CONSTANT, rules.first_noise, rules.least_trust, 0
    if theta0 is not None:
        theta = jnp.where(view.declared[:, None], theta, theta0)
        constant, noise, trust, age = _GIVEN_CONSTANT, rules.quiet, 0.5, _MATURE
    belief = Belief(theta, block_diag(P0, jnp.full((1, 1), constant)))
    belief = belief if lags else with_late_input(frame, belief)
    return belief, Errors(zero, zero + noise, zero[0], zero + trust, jnp.zeros(len(belief.P)), zero[0] + age)


def with_late_input(frame: Frame, belief: Belief) -> Belief:
    """A belief over [s; a; 1], with a place for the last input, which is expected to do nothing."""
    c, m, *_ = frame.told
    place = jnp.delete(jnp.eye(c + 2 * m + 1), np.s_[c : c + m], 1)
    late = jnp.pad(frame.rules.late * belief.P[c:-1, c:-1], (c, m + 1))
    return Belief(belief.theta @ place.T, place @ belief.P @ place.T + late)


def strength(frame: Frame, theta: Float[Array, "c phi"]) -> Inputs:
    """The sum of the squares of each input's coefficients."""
    return (theta[:, frame.past.measured : -1] ** 2).reshape(-1, frame.past.m).sum(0)


def reopened(
    frame: Frame, belief: Belief, errors: Errors, sample: Sample, heed: Coordinates, verdict: Verdict
) -> Belief:
    """Less sure of the inputs and the constant if errors repeat or leap, and of all dynamics in doubt."""
    rules, noise = frame.rules, errors.mean_noise(heed)
    repeated = rules.reopening * jnp.maximum(errors.repeating(frame, sample, heed) - noise, 0)
    leapt = heed @ sample.error**2 / heed.sum() > rules.leap + _UNHEARD_OF * noise
    doubt = _REFUTED * verdict.is_refuted + _TRIED * verdict.is_tried
    of_signals = doubt + frame.past.per_column(0.0, repeated + rules.shock * leapt)
    gained = jnp.append(of_signals, _LOAD_ODDS * repeated)
    return Belief(belief.theta, belief.P + np.eye(len(gained)) * gained)


def learned(
    frame: Frame, belief: Belief, old: Errors, sample: Sample, heed: Coordinates, forgetting: Scalar
) -> tuple[Belief, Errors, Scalar]:
    """Learn from the error of the prediction Θφ. `heed` weighs the entries of s. Also gives the novelty."""
    rules, share, error, noise = frame.rules, heed / heed.sum(), sample.error, old.mean_noise(heed)

    # The estimates in φ rest on earlier predictions, so the gradient pools the recent φ.
    gradient = sample.phi + rules.pooling * (1 - share @ old.trust) * old.gradient
    belief, novelty = learn(belief, gradient, error, 1 + noise / rules.quiet, forgetting)
    belief = bounded(belief, VAGUE * rules.gain)  # No less sure than at the start.

    error, rate = error / jnp.sqrt(1 + novelty), jnp.maximum(rules.rate, 1 / (old.age + 2))
    heard = jnp.minimum((error - old.last) ** 2 / 2, rules.outlier * (old.noise + 1e-6))
    noise = old.noise + rate * (heard - old.noise)
    correlation = 4 * error * old.last / (error**2 + old.last**2 + 2 * old.noise + 1e-12)
    least = rules.least_trust + rules.clean / (rules.clean + noise)  # Filtering costs margin, so it needs a cause.
    trust = jnp.minimum(jnp.maximum(old.trust * (1 + rules.rate * correlation), least), 1)
    return belief, Errors(error, noise, old.repeating(frame, sample, heed), trust, gradient, old.age + 1), novelty


def corrected(frame: Frame, z: Float[Array, " z"], trust: Coordinates, error: Coordinates) -> Float[Array, " z"]:
    """z, whose newest s is the reading, as an observer would have it: nearer the prediction, and smooth."""
    earlier = (trust * (1 - trust) ** lag * error for lag in range(1, frame.past.samples))
    return z + jnp.concatenate([(trust - 1) * error, *earlier, jnp.zeros(len(z) - frame.past.measured)])
