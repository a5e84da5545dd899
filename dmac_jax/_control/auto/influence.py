"""Which sensors belong to the plant.

A sensor that the input cannot move looks like a slow mode that is barely controllable, and an LQR would chase it
with huge gains. So a sensor that travels is suspect, until the input or another sensor is seen to cause its moves.
Two kinds of evidence clear it: a significant coupling, which shows slow causes, and skill at predicting its
increments, which shows fast ones.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from ..._estimation.directional import Belief
from ..._numerics.linalg import matmul, matvec
from .frame import Frame, Sensors

_TRAVEL = 0.25  # How far a sensor may go before it needs a cause.
_SIGNIFICANT, _SKILL = 2.5, 0.07  # The t-statistic, and the share of the increments' variance, that clear it.
_LEAK = 0.4  # The share of a suspect's moves that the design takes to die out in each sample.
_SHORT, _MEDIUM = 0.1, 0.05  # The rates of the running mean and variance of the errors.
_KEPT, _LONG = 0.97, 0.99  # The shares of the significance, and of the sums of squares, that a sample keeps.


class Evidence(eqx.Module):
    """For each sensor."""

    phi: Float[Array, " z+m+1"]  # The last regressor.
    travel: Sensors  # The sum of its moves, which stops at `_TRAVEL`.
    bias: Sensors  # The recent mean of its prediction errors,
    variance: Sensors  # and their long-run variance, which counts a lasting error many times.
    significance: Sensors  # t² of its strongest coupling.
    unexplained: Float[Array, "2 n"]  # Fading sums of squared errors of its increments: with others, and without.

    @classmethod
    def blank(cls, frame: Frame) -> "Evidence":
        zero = jnp.zeros(frame.past.n)
        return cls(jnp.zeros(frame.past.size + frame.past.m + 1), zero, zero, zero, zero, jnp.stack([zero, zero]))


def weigh(old: Evidence, frame: Frame, belief: Belief, phi: Array, s: Sensors, novelty: Scalar) -> Evidence:
    """Add the transition φ → s, which `belief` has not seen yet."""
    (n, m, *_), theta = frame.past, belief.theta
    channel = np.append(frame.past.per_column(np.arange(n), n + np.arange(m), np), -1)
    lags = (channel == np.arange(n + m)[:, None]).astype(float)  # Sums over those of each sensor and input.
    move, error = s - phi[:n], (s - matvec(theta, phi)) / jnp.sqrt(1 + novelty)

    bias = old.bias + _SHORT * (error - old.bias)
    rate = jnp.maximum(_MEDIUM, 1 / (belief.transitions + 1))
    variance = old.variance + rate * (error**2 + 2 / _SHORT * bias**2 - old.variance)
    couplings = matmul(theta, lags.T) ** 2 / (matmul(lags, belief.P) * lags).sum(1) * (1 - np.eye(n, n + m))
    significance = jnp.maximum(couplings.max(1) / (variance + 1e-12), _KEPT * old.significance)

    misses = jnp.stack([move - matvec(part, phi - old.phi) for part in (theta, theta * lags[:n])])
    unexplained = _LONG * old.unexplained + (belief.transitions > 0) * misses**2 / (1 + novelty)
    travel = jnp.where(jnp.abs(old.travel) > _TRAVEL, old.travel, old.travel + move)
    return Evidence(phi, travel, bias, variance, jnp.minimum(significance, 1e6), unexplained)


def heeded(evidence: Evidence, frame: Frame) -> Sensors:
    """The factor on each sensor's row of Θ in the design. The tracked sensors are above suspicion."""
    with_others, alone = evidence.unexplained
    suspect = (frame.C == 0).all(0) & (jnp.abs(evidence.travel) > _TRAVEL) & (with_others >= (1 - _SKILL) * alone)
    return (1 - _LEAK * suspect / (1 + (evidence.significance / _SIGNIFICANT**2) ** 2)) * ~frame.declared
