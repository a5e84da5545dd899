"""The yardstick: an LQG controller that knows a draw's linear part, its changes, its noise and its start.

It waits for a few samples, as any learner must, so a draw that is lost by then counts as hopeless.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy import linalg

import dmac_jax as dmac

WAIT = 10


class Informed(dmac.Controller):
    """Its state estimates x, the inputs on their way, and a load on each input."""

    limits: dmac.InputLimits
    F: Array
    G: Array
    H: Array
    L: Array
    K: Array
    N: Array
    start: Array
    zero: Array
    haste: Array  # The rate of an integrator that moves the set point, against what the model lacks.
    change: Array  # Of the plant's gain, and the sample at which that comes.

    def init(self, n_measured, n_inputs):
        return self.start, jnp.zeros(n_inputs), 0, jnp.zeros(0 if self.C is None else len(self.C))

    def step(self, state, xi, reference, key):
        x, last, k, shift = state
        x, gain = x + self.L @ (xi + self.zero - self.H @ x), jnp.where(k < self.change[1], 1, self.change[0])
        aim = 0
        if self.C is not None:
            shift += self.haste * jnp.clip(reference - self.C @ xi, -0.2, 0.2)
            aim = self.N @ (reference + shift + self.C @ self.zero)
        u = self.limits.clip((k >= WAIT) * (self.K @ x + aim) / gain, last)
        return (self.F @ x + self.G @ (gain * u), u, k + 1, shift), dmac.Decision(u)


def designed(family, draw, effort, haste):
    """The fields of `Informed`. The `effort` weighs the inputs against the outputs."""
    m, p, size, line = family.inputs, family.outputs, len(draw.A), family.line * family.inputs
    taps = np.eye(line + m)[draw.delay * m + np.arange(m)]  # From the present input and the earlier ones.
    felt, shift = draw.B @ taps, np.eye(line, line + m)
    A = np.block([[draw.A, felt[:, m:]], [np.zeros((line, size)), shift[:, m:]]])
    B, load = np.vstack([felt[:, :m], shift[:, :m]]), np.pad(draw.B, ((0, line), (0, 0)))
    H = np.pad(draw.C, ((0, 0), (0, line + m)))
    C = H[: p or None, :-m] / draw.size
    moved = draw.pace * C @ (A - np.eye(len(A)))

    Q, R = (C.T @ C + 0.3 * moved.T @ moved) / (1 if p else len(C)) + 1e-9 * np.eye(len(A)), effort * np.eye(m)
    X = linalg.solve_discrete_are(A, B, Q, R)
    K = -np.linalg.solve(R + B.T @ X @ B, B.T @ X @ A)
    # The state and the input at rest, for each load and each set point.
    rest = np.block([[np.eye(len(A)) - A, -B], [C[:p], np.zeros((p, m))]])
    ahead = np.c_[-K, np.eye(m)] @ np.linalg.pinv(rest)[:, len(A) :] / draw.size
    cancel = np.c_[-K, np.eye(m)] @ np.r_[np.zeros((size, m)), -np.tile(np.eye(m), (family.line + 1, 1))]

    F, G = np.block([[A, load], [np.zeros((m, len(A))), np.eye(m)]]), np.pad(B, ((0, m), (0, 0)))
    wander = np.diff(draw.disturbance, axis=0).var() + (0.02 / draw.pace) ** 2
    drift, noise = (
        np.diag(np.r_[np.full(len(A), 1e-12), np.full(m, wander)]),
        max(draw.noise, draw.step / 12**0.5, 1e-3) ** 2 * np.eye(len(H)),
    )
    P = linalg.solve_discrete_are(F.T, H.T, drift, noise)
    L = np.linalg.solve(noise + H @ P @ H.T, H @ P).T
    known = {"start": np.r_[draw.x0, np.zeros(line), draw.disturbance[0]], "zero": draw.zero}
    known |= {"change": np.array([draw.change, family.steps // 2]), "haste": haste / draw.pace}
    return known | {"F": F, "G": G, "H": H, "L": L, "K": np.c_[K, cancel], "N": ahead if p else cancel}
