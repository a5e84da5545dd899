"""The paper's algorithm in NumPy and SciPy, sharing no code with the package."""

import numpy as np
from scipy.linalg import solve_discrete_are


def full(weight, n):
    weight = np.asarray(weight, float)
    return weight if weight.ndim == 2 else weight * np.eye(n)


def lqr_gain(A, B, Q, R):
    """K for u = Kx, or None if there is no stabilising solution."""
    try:
        X = solve_discrete_are(A, B, Q, R)
    except (np.linalg.LinAlgError, ValueError):
        return None
    K = -np.linalg.solve(R + B.T @ X @ B, B.T @ X @ A)
    # An integrator that no input reaches keeps its pole at 1, which round-off may put just inside the circle.
    return K if np.abs(np.linalg.eigvals(A + B @ K)).max() < 1 - 1e-12 else None


def replay(controller, xi, u):
    """Θ and K at each step, for recorded measurements and inputs."""
    xi, u = np.asarray(xi), np.asarray(u)
    n, m = xi.shape[1], u.shape[1]
    C = np.zeros((0, n)) if controller.C is None else np.asarray(controller.C)
    p = len(C)
    Q, R, P = full(controller.Q, n + p), full(controller.R, m), full(controller.P0, n + m)
    theta = np.zeros((n, n + m)) if controller.theta0 is None else np.asarray(controller.theta0)
    K, thetas, gains = np.zeros((m, n + p)), [], []
    for k in range(len(xi)):
        if k > 0:
            phi = np.concatenate([xi[k - 1], u[k - 1]])
            paused = np.trace(P) / len(P) > float(controller.covariance_limit) * (1 + 1e-14)
            forgetting = 1.0 if paused else float(controller.forgetting)
            P = (P - np.outer(P @ phi, P @ phi) / (forgetting + phi @ P @ phi)) / forgetting
            theta = theta + np.outer(xi[k] - theta @ phi, phi) @ P
        A = np.block([[theta[:, :n], np.zeros((n, p))], [-C, np.eye(p)]])
        new = lqr_gain(A, np.vstack([theta[:, n:], np.zeros((p, m))]), Q, R)
        if new is not None:
            K = -new if new[:, n:].sum() * float(controller.control_direction) < 0 else new
        thetas.append(theta)
        gains.append(K)
    return np.array(thetas), np.array(gains)


def relative_errors(actual, expected):
    """The Frobenius error at each step, relative to the expected matrix or to 1."""
    return np.linalg.norm(actual - expected, axis=(1, 2)) / np.maximum(np.linalg.norm(expected, axis=(1, 2)), 1)
