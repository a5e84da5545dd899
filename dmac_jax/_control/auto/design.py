"""The LQR for the learned model, on increments: its state is x = [Δz; e], and its input is Δa."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Scalar

from ..._estimation.directional import Belief
from ..._estimation.history import History
from ..._numerics import loops
from ..._numerics.linalg import inner, inverse, matmul
from ..._riccati import extrapolate, redesign
from .frame import Frame, Sample

Gain = Float[Array, "m x"]

_DAMPING, _EFFORT = 14.0, 4.5  # The weights of the mean of Δs², and of |Δa|², beside |e|².
_CAUTION_Q, _CAUTION_R = 0.5, 0.1  # The shares of P that are added to Q and to R.
_NOISE, _NOISIEST, _NEAR = 1e-5, 12.0, 0.08  # The squared error that doubles R, its cap, and within what |e|.
_NOISE_Q = 2.0  # So many times that error doubles the caution in Q.
_FADING = 0.99  # Of the largest recent error.
_LONGEST_LINE = 24  # With more past inputs than this in z, the design predicts across them.


class Model(NamedTuple):
    """Δs⁺ = Θ[Δz; Δa] and e⁺ = e + CΔs⁺."""

    theta: Float[Array, "n z+m"]
    C: Float[Array, "p n"]
    past: History

    def matrices(self) -> tuple[Float[Array, "x x"], Float[Array, "x m"]]:
        """A and B of x⁺ = Ax + BΔa."""
        size = self.past.size
        rows = jnp.vstack([self.past.state_space(self.theta), matmul(self.C, self.theta)])
        return jnp.hstack([rows[:, :size], np.eye(len(rows))[:, size:]]), rows[:, size:]


class Design(NamedTuple):
    """Δa = Kx, and the LQR behind it, whose state is x as it will be in `lead` samples. All is zero unless `ok`."""

    K: Gain
    ok: Bool[Array, ""]
    guess: Gain  # Where the next design should start.
    lead: int
    gain: Float[Array, "m k"]
    closed_loop: Float[Array, "k k"]
    X: Float[Array, "k k"]
    steering: Float[Array, "m k"]  # (R + BᵀXB)⁻¹Bᵀ


def peak_error(peak: Scalar, sample: Sample) -> Scalar:
    return jnp.maximum(_FADING * peak, sample.distance)


def weights(frame: Frame, belief: Belief, sample: Sample, peak: Scalar, calm: Scalar) -> tuple[Array, Array]:
    """Q and R. They make the loop calmer the less is known, and the more noise there is near the set point."""
    (n, m, *_), size, P, e, zoom = frame.past, frame.past.size, belief.P, sample.e, sample.zoom
    index = np.arange(size + len(e))
    noise = jnp.minimum(belief.usual_error / _NOISE, _NOISIEST) / (1 + ((e / zoom) ** 2).sum() / _NEAR**2)
    Q = jnp.asarray(np.diag(index < n) * _DAMPING / n + np.diag(index >= size)) / zoom**2
    Q += _CAUTION_Q * (1 + noise / _NOISE_Q) * jnp.pad(P[:size, :size], (0, len(e)))
    R = _EFFORT * calm**2 * (1 + noise) * np.eye(m) + _CAUTION_R * P[size:-1, size:-1]
    # Bryson's rule: moving at the full rate costs as much as the errors that there have lately been.
    return Q, R if frame.tightness is None else R + jnp.diag((jnp.minimum(2 * peak, 1) * frame.tightness) ** 2)


def solve(model: Model, Q: Array, R: Array, last: Gain, guess: Gain, wanted: Bool[Array, ""]) -> Design:
    """The design that follows the gain `last`. It costs nothing, and fails, unless `wanted`."""
    past = model.past
    if past.lags * past.m <= _LONGEST_LINE:
        lqr = _lqr(*model.matrices(), Q, R, guess, wanted)
        return lqr._replace(guess=extrapolate(-lqr.K, -last))

    A, B, ahead = across_dead_time(model)
    line, kept = slice(past.measured, past.size), np.r_[: past.measured, past.size : len(Q)]
    # Each input pays at once for what it would cost on its way down the line.
    R += jnp.trace(Q[line, line].reshape(past.lags, past.m, past.lags, past.m), axis1=0, axis2=2)
    lqr = _lqr(A, B, Q[kept][:, kept], R, guess[:, kept], wanted)
    return lqr._replace(K=matmul(lqr.gain, ahead), guess=guess.at[:, kept].set(-lqr.gain), lead=past.lags)


def _lqr(A: Array, B: Array, Q: Array, R: Array, guess: Array, wanted: Bool[Array, ""]) -> Design:
    found = redesign(A, B, Q, R, guess, wanted)
    A, B, X, K = (jnp.where(found.ok, each, 0) for each in (A, B, found.X, -found.G))
    steering = matmul(inverse(R + matmul(inner(B, X), B)), B.T)
    return Design(K, found.ok, -K, 0, K, A + matmul(B, K), X, steering)


def across_dead_time(model: Model) -> tuple[Float[Array, "k k"], Float[Array, "k m"], Float[Array, "k x"]]:
    """Artstein's reduction: A, B and T, such that (Tx)⁺ = A(Tx) + BΔa.

    Tx is x without its past inputs, as it will be when they have all arrived. Its size does not grow with them.
    """
    theta, C, past = model
    m, short = past.m, past._replace(lags=0)
    A = Model(theta[:, : short.size + m], C, short).matrices()[0]
    # The effects of the present input, and then of each earlier one.
    effects = matmul(jnp.vstack([np.eye(short.size, past.n), C]), jnp.roll(theta[:, short.size :], m, 1))

    def one_sample_further(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        power, line = carry
        return matmul(power, A), jnp.pad(line[:, m:], ((0, 0), (0, m))) + matmul(power, effects)

    power, line = loops.fori_loop(past.lags, one_sample_further, (jnp.eye(len(A)), jnp.zeros_like(effects)))
    T = jnp.hstack([power[:, : short.size], line[:, m:], power[:, short.size :]])
    return A, matmul(power, effects[:, :m]) + line[:, m : 2 * m], T
