"""One sample of DMAC behind learned or fixed modes, written for speed in Numba. It trusts every sensor."""

import numba
import numpy as np
from numba_loop import OPTIONS, redesigner


def build(shapes, openness, tracked, settings):
    """A function of the readings, the excitation and the last input, which gives the next input."""
    (k, n), c, p, learns = shapes.shape, len(shapes) + 1, len(shapes) + 2, bool(openness)
    forgetting, limit, Q, R = settings.forgetting, settings.covariance_limit, settings.Q, settings.R
    scale, root, redesign = settings.integrator_scale, n**0.5, redesigner(p)

    @numba.njit(**OPTIONS)
    def project(W, xi, out):
        for i in range(k):
            total = 0.0
            for j in range(n):
                total += W[i, j] * xi[j]
            out[i] = total / root

    @numba.njit(**OPTIONS)
    def follow(W, Z, xi, a, q, outside):
        project(W, xi, a)
        share, squared, size = 1.0, 0.0, 0.0
        for i in range(k):
            q[i] = 0.0
            for j in range(k):
                q[i] += Z[i, j] * a[j]
            share, size = share + a[i] * q[i], size + q[i] ** 2
        for j in range(n):
            rest = xi[j] / root
            for i in range(k):
                rest -= a[i] * W[i, j]
            outside[j] = rest / share
            squared += outside[j] ** 2
        stretch = np.sqrt(1 + squared * size)
        back = squared / (stretch * (1 + stretch))
        for j in range(n):
            along = 0.0
            for i in range(k):
                along += q[i] * W[i, j]
            outside[j] = outside[j] / stretch - back * along
        for i in range(k):
            for j in range(n):
                W[i, j] += q[i] * outside[j]
            for j in range(k):
                Z[i, j] -= q[i] * q[j] / share

    @numba.njit(**OPTIONS)
    def update(xi, v, applied, W, Z, matrices, vectors, work, outside):
        P, model = matrices[0], matrices[1]
        s, phi, gain, K, b = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
        G, guess, spare, memory = vectors[5], vectors[6], vectors[7], vectors[8]
        if learns:
            follow(W, Z, xi, s, spare, outside)
        project(W, xi, s)
        s[k], phi[c] = xi[tracked], applied
        if memory[1]:
            gamma = lam = 1.0 if np.trace(P) / p > limit * (1 + 1e-12) else forgetting
            for i in range(p):
                gain[i] = 0.0
                for j in range(p):
                    gain[i] += P[i, j] * phi[j]
                gamma += phi[i] * gain[i]
            for i in range(c):
                error = s[i] - b[i] * phi[c]
                for j in range(c):
                    error -= model[i, j] * phi[j]
                for j in range(c):
                    model[i, j] += error / gamma * gain[j]
                b[i] += error / gamma * gain[c]
            for i in range(p):
                for j in range(p):
                    P[i, j] = (P[i, j] - gain[i] * gain[j] / gamma) / lam
        for j in range(p):
            G[j] = guess[j]
        if redesign(work, model, b, Q, R, G, spare):
            for j in range(p):
                trend = G[j] + K[j]
                guess[j], K[j] = G[j] + (trend if abs(trend) < 0.2 * abs(G[j]) else 0.0), -G[j]
        u = K[c] * memory[0] + v
        for i in range(c):
            phi[i] = s[i]
            u += K[i] * s[i]
        memory[0], memory[1] = memory[0] + scale * (1 - s[k]), 1
        return u

    def start():
        model = np.zeros((p, p))
        model[c, k], model[c, c] = -1, 1
        matrices = np.array([settings.P0 * np.eye(p), model])
        state = shapes.copy(), openness * np.eye(k), matrices, np.zeros((9, p)), np.zeros(9 * p * p), np.zeros(n)
        return lambda xi, v, applied: update(xi, v, applied, *state)

    return start
