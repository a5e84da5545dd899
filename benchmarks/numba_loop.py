"""DMAC as an expert would write it in Numba: the strongest rival.

Sizes are compile-time constants, nothing is allocated inside the time loop, runs are spread over
the cores with ``prange``, the Riccati equation is started warm, exactly as in the product, and the
plant is integrated by adaptive Tsit5 at the product's tolerances. It handles one input and one output.
"""

import os

os.environ.setdefault("NUMBA_SLP_VECTORIZE", "1")

from collections.abc import Callable

import diffrax
import numba
import numpy as np
from problem import Problem

# No 'nnan' or 'ninf': the loop must still be able to notice a failure.
OPTIONS = {"fastmath": {"contract", "reassoc", "nsz", "arcp"}, "error_model": "numpy"}
jit = numba.njit(**OPTIONS, forceinline=True)

_TABLEAU = diffrax.Tsit5.tableau
STAGES = np.array([np.pad(row, (0, 6 - len(row))) for row in _TABLEAU.a_lower])
ERROR = np.array(_TABLEAU.b_error)


@jit
def van_der_pol(x, u, mu, out):
    out[0] = x[1]
    out[1] = mu * (1 - x[0] ** 2) * x[1] - x[0] + u


@jit
def burgers(w, u, nu, out):
    dx = 2 * np.pi / 99
    a, b = 0.5 / dx, nu / dx**2
    for i in range(1, 99):
        out[i] = -a * w[i] * (w[i + 1] - w[i - 1]) + b * (w[i + 1] - 2 * w[i] + w[i - 1])
    out[0] = -a * w[0] * (w[1] - w[99]) + b * (w[1] - 2 * w[0] + w[99])
    out[99] = -a * w[99] * (w[0] - w[98]) + b * (w[0] - 2 * w[99] + w[98])
    out[54] += u


def _integrator(f: Callable, size: int, dt: float, rtol: float, atol: float) -> Callable:
    @jit
    def advance(x, u, parameter, slopes, trial):
        remaining, h = dt, dt
        f(x, u, parameter, slopes[0])
        for _ in range(4096):
            for stage in range(6):
                for i in range(size):
                    trial[i] = x[i]
                for j in range(stage + 1):
                    weight = h * STAGES[stage, j]
                    for i in range(size):
                        trial[i] += weight * slopes[j, i]
                f(trial, u, parameter, slopes[stage + 1])
            total = 0.0
            for i in range(size):
                error = 0.0
                for j in range(7):
                    error += ERROR[j] * slopes[j, i]
                total += (h * error / (atol + rtol * max(abs(x[i]), abs(trial[i])))) ** 2
            total /= size
            if total <= 1:
                for i in range(size):
                    x[i] = trial[i]
                    slopes[0, i] = slopes[6, i]
                if h >= remaining:
                    return True
                remaining -= h
            factor = 0.9 * total**-0.1 if np.isfinite(total) else 0.2
            h = min(remaining, h * min(5.0, max(0.2, factor)))
        return False

    return advance


def _doubling(n: int) -> Callable:
    # All matrices lie in one array at constant offsets. LLVM then knows that they do not overlap,
    # and vectorises the unrolled loops.
    A, G, H, W, WA, WG, T, U, AT = (index * n * n for index in range(9))

    @jit
    def product(work, left, right, out, add):
        for i in range(n):
            for j in range(n):
                total = work[out + i * n + j] if add else 0.0
                for k in range(n):
                    total += work[left + i * n + k] * work[right + k * n + j]
                work[out + i * n + j] = total

    @jit
    def eliminate(work):
        """Gauss-Jordan elimination with partial pivoting: WA ← W⁻¹WA and WG ← W⁻¹WG."""
        for k in range(n):
            pivot = k
            for i in range(k + 1, n):
                if abs(work[W + i * n + k]) > abs(work[W + pivot * n + k]):
                    pivot = i
            scale = 1.0 / work[W + pivot * n + k]
            for block in range(3):
                for j in range(n):
                    top, chosen = np.uint64(W + (block * n + k) * n + j), np.uint64(W + (block * n + pivot) * n + j)
                    work[T + block * n + j] = work[chosen] * scale
                    work[chosen] = work[top]
            for i in range(n):
                factor = work[W + i * n + k]
                for block in range(3):
                    for j in range(n):
                        work[W + (block * n + i) * n + j] -= factor * work[T + block * n + j]
            for block in range(3):
                for j in range(n):
                    work[W + (block * n + k) * n + j] = work[T + block * n + j]

    @numba.njit(**OPTIONS)
    def solve(work):
        """Overwrite H with the Riccati solution; say whether the closed loop is stable."""
        for _ in range(44):
            product(work, G, H, W, False)
            for i in range(n):
                work[W + i * n + i] += 1.0
                for j in range(n):
                    work[AT + j * n + i] = work[A + i * n + j]
            for i in range(2 * n * n):
                work[WA + i] = work[A + i]
            eliminate(work)
            product(work, A, WG, T, False)
            product(work, T, AT, G, True)
            product(work, H, WA, U, False)
            product(work, AT, U, H, True)
            product(work, A, WA, T, False)
            size = 0.0
            for i in range(n * n):
                work[A + i] = work[T + i]
                size += work[T + i] ** 2
            if not size > 1e-10:
                return size <= 1e-10
        return False

    return solve


def _newton(n: int) -> Callable:
    A, X, T, U = (index * n * n for index in range(4))
    eps = np.finfo(float).eps

    @numba.njit(**OPTIONS)
    def improve(work, model, b, Q, R, G, Xb):
        """One Newton step on the gain G. Returns its error, which is infinite if G did not stabilise."""
        size = 0.0
        for i in range(n):
            for j in range(n):
                work[A + i * n + j] = model[i, j] - b[i] * G[j]
                work[X + i * n + j] = R * G[i] * G[j] + (Q if i == j else 0.0)
        for _ in range(48):
            size = 0.0
            for i in range(n):
                for j in range(n):
                    squared = weighted = 0.0
                    for k in range(n):
                        squared += work[A + i * n + k] * work[A + k * n + j]
                        weighted += work[X + i * n + k] * work[A + k * n + j]
                    work[T + i * n + j], work[U + i * n + j] = squared, weighted
                    size += squared**2
            for i in range(n):
                for j in range(n):
                    total = work[X + i * n + j]
                    for k in range(n):
                        total += work[A + k * n + i] * work[U + k * n + j]
                    work[X + i * n + j] = total
            for i in range(n * n):
                work[A + i] = work[T + i]
            if not eps**0.625 < size < eps**-4:
                break
        if not size <= eps**0.625:
            return np.inf
        curvature, error = R, 0.0
        for i in range(n):
            Xb[i] = 0.0
            for j in range(n):
                Xb[i] += work[X + i * n + j] * b[j]
            curvature += b[i] * Xb[i]
        for j in range(n):
            total = 0.0
            for i in range(n):
                total += Xb[i] * model[i, j]
            error += (total / curvature - G[j]) ** 2 * curvature / (Q + R * G[j] ** 2)
            G[j] = total / curvature
        return error

    return improve


def redesigner(n: int) -> Callable:
    doubling, improve, eps = _doubling(n), _newton(n), np.finfo(float).eps

    @jit
    def redesign(work, model, b, Q, R, G, Xb):
        """Overwrite the guess G with the optimal gain, and say whether there is one."""
        for _ in range(12):
            error = improve(work, model, b, Q, R, G, Xb)
            if error < eps**0.5:
                return True
            if not error < eps**0.2:
                break
        for i in range(n):
            for j in range(n):
                work[i * n + j] = model[i, j]
                work[n * n + i * n + j] = b[i] * b[j] / R
                work[2 * n * n + i * n + j] = Q if i == j else 0.0
        if not doubling(work):
            return False
        curvature = R
        for i in range(n):
            Xb[i] = 0.0
            for j in range(n):
                Xb[i] += work[2 * n * n + i * n + j] * b[j]
            curvature += b[i] * Xb[i]
        for j in range(n):
            G[j] = 0.0
            for i in range(n):
                G[j] += Xb[i] * model[i, j] / curvature
        return True

    return redesign


def build(problem: Problem) -> Callable[[], np.ndarray]:
    """Return a function that runs the study and gives each run's final error."""
    size, n, steps = problem.x0.shape[1], len(problem.sensors), problem.steps
    p, sensors, output = n + 1, problem.sensors, problem.output
    forgetting, limit, P0 = problem.forgetting, problem.covariance_limit, problem.P0
    Q, R, scale, direction = problem.Q, problem.R, problem.integrator_scale, problem.direction
    f = {"van_der_pol": van_der_pol, "burgers": burgers}[problem.name]
    advance = _integrator(f, size, problem.dt, problem.rtol, problem.atol)
    redesign = redesigner(p)

    @numba.njit(**OPTIONS, parallel=True)
    def study(x0, excitation, parameter):
        final_error = np.zeros(len(x0))
        for run in numba.prange(len(x0)):
            x, slopes, trial = x0[run].copy(), np.zeros((7, size)), np.zeros(size)
            theta, P = np.zeros((n, p)), np.eye(p) * P0
            work = np.zeros(9 * p * p)
            phi, gain, K, HB = np.zeros(p), np.zeros(p), np.zeros(p), np.zeros(p)
            model, b, G, guess = np.zeros((p, p)), np.zeros(p), np.zeros(p), np.zeros(p)
            model[n, output], model[n, n] = -1.0, 1.0
            q, worst = 0.0, 0.0
            for k in range(steps):
                if k > 0:
                    trace = 0.0
                    for i in range(p):
                        trace += P[i, i]
                    lam = 1.0 if trace / p > limit * (1 + 1e-12) else forgetting
                    gamma = lam
                    for i in range(p):
                        total = 0.0
                        for j in range(p):
                            total += P[i, j] * phi[j]
                        gain[i] = total
                        gamma += phi[i] * total
                    for i in range(n):
                        error = x[sensors[i]]
                        for j in range(p):
                            error -= theta[i, j] * phi[j]
                        for j in range(p):
                            theta[i, j] += error / gamma * gain[j]
                    for i in range(p):
                        for j in range(i + 1):
                            P[i, j] = P[j, i] = (P[i, j] - gain[i] * gain[j] / gamma) / lam

                for i in range(n):
                    b[i] = theta[i, n]
                    for j in range(n):
                        model[i, j] = theta[i, j]
                for j in range(p):
                    G[j] = guess[j]
                if redesign(work, model, b, Q, R, G, HB):
                    sign = 1.0 if -G[n] * direction < 0 else -1.0
                    for j in range(p):
                        trend = G[j] - sign * K[j]
                        guess[j] = G[j] + (trend if abs(trend) < 0.2 * abs(G[j]) else 0.0)
                        K[j] = sign * G[j]

                u = K[n] * q + excitation[run, k]
                for i in range(n):
                    phi[i] = x[sensors[i]]
                    u += K[i] * phi[i]
                phi[n] = u
                q += scale * (1.0 - phi[output])
                if k >= steps - steps // 10:
                    worst = max(worst, abs(1.0 - phi[output]))
                if not advance(x, u, parameter, slopes, trial):
                    worst = np.nan
                    break
            final_error[run] = worst
        return final_error

    return lambda: study(problem.x0, problem.excitation, problem.parameter)
