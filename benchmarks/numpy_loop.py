"""DMAC as most people would first write it: a Python loop over SciPy's DARE and `solve_ivp`."""

import numpy as np
from problem import Problem
from scipy.integrate import solve_ivp
from scipy.linalg import solve_discrete_are


def vector_field(name, xp):
    """The plant's equations in NumPy or `jax.numpy`."""

    def van_der_pol(t, x, u, mu):
        return xp.array([x[1], mu * (1 - x[0] ** 2) * x[1] - x[0] + u])

    def burgers(t, w, u, nu):
        dx, left, right = 2 * np.pi / 99, xp.roll(w, 1), xp.roll(w, -1)
        return -w * (right - left) / (2 * dx) + nu * (right - 2 * w + left) / dx**2 + u * (np.arange(100) == 54)

    return {"van_der_pol": van_der_pol, "burgers": burgers}[name]


class Controller:
    def __init__(self, problem: Problem):
        n = len(problem.sensors)
        self.problem, self.phi, self.q = problem, None, 0.0
        self.theta, self.P, self.K = np.zeros((n, n + 1)), problem.P0 * np.eye(n + 1), np.zeros(n + 1)

    def update(self, xi, v):
        s, n = self.problem, len(xi)
        if self.phi is not None:
            forgetting = 1.0 if np.trace(self.P) / (n + 1) > s.covariance_limit * (1 + 1e-12) else s.forgetting
            direction = self.P @ self.phi
            gamma = forgetting + self.phi @ direction
            self.theta = self.theta + np.outer(xi - self.theta @ self.phi, direction) / gamma
            self.P = (self.P - np.outer(direction, direction) / gamma) / forgetting
        A, B = np.zeros((n + 1, n + 1)), np.zeros((n + 1, 1))
        A[:n, :n], B[:n, 0], A[n, s.output], A[n, n] = self.theta[:, :n], self.theta[:, n], -1, 1
        try:
            X = solve_discrete_are(A, B, s.Q * np.eye(n + 1), [[s.R]])
            K = -(B.T @ X @ A)[0] / (s.R + (B.T @ X @ B)[0, 0])
            self.K = -K if K[n] * s.direction < 0 else K
        except (np.linalg.LinAlgError, ValueError):
            pass  # No stabilising solution: hold the gain.
        u = self.K @ np.append(xi, self.q) + v
        self.phi, self.q = np.append(xi, u), self.q + s.integrator_scale * (1 - xi[s.output])
        return u


def build(problem: Problem):
    """Return a function that runs the study and gives each run's final error."""
    s, f = problem, vector_field(problem.name, np)

    def one_run(x, excitation):
        controller, errors = Controller(s), []
        for v in excitation:
            xi = x[s.sensors]
            errors.append(abs(xi[s.output] - 1))
            arguments = (controller.update(xi, v), s.parameter)
            x = solve_ivp(f, (0, s.dt), x, args=arguments, rtol=s.rtol, atol=s.atol, first_step=s.dt).y[:, -1]
        return max(errors[-(s.steps // 10) :])

    return lambda: np.array(list(map(one_run, s.x0, s.excitation)))
