"""DMAC in straightforward JAX: `vmap` over a scan, doubling with `jnp.linalg.solve`, `diffeqsolve`."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from numpy_loop import vector_field
from problem import Problem


def doubling(A, G, H):
    def one_round(carry):
        rounds, A, G, H = carry
        WA, WG = jnp.split(jnp.linalg.solve(jnp.eye(len(A)) + G @ H, jnp.hstack([A, G])), 2, axis=1)
        return rounds + 1, A @ WA, G + A @ WG @ A.T, H + A.T @ H @ WA

    _, A, _, H = jax.lax.while_loop(lambda c: (c[0] < 44) & (jnp.sum(c[1] ** 2) > 1e-10), one_round, (0, A, G, H))
    return H, jnp.sum(A**2) <= 1e-10


def build(problem: Problem):
    """Return a function that runs the study and gives each run's final error."""
    s, f, n = problem, vector_field(problem.name, jnp), len(problem.sensors)
    term = diffrax.ODETerm(lambda t, x, u: f(t, x, u, s.parameter))
    tolerances = diffrax.PIDController(rtol=s.rtol, atol=s.atol)

    def step(carry, inputs):
        (x, theta, P, K, q, phi), (k, v) = carry, inputs
        xi = x[s.sensors]
        paused = (k == 0) | (jnp.trace(P) / (n + 1) > s.covariance_limit * (1 + 1e-12))
        forgetting = jnp.where(paused, 1.0, s.forgetting)
        direction = P @ phi
        gamma = forgetting + phi @ direction
        theta = theta + jnp.outer(xi - theta @ phi, direction) / gamma
        P = (P - jnp.outer(direction, direction) / gamma) / forgetting

        A = jnp.block([[theta[:, :n], jnp.zeros((n, 1))], [-jnp.eye(n)[s.output][None], jnp.ones((1, 1))]])
        B = jnp.append(theta[:, n], 0)
        X, ok = doubling(A, jnp.outer(B, B) / s.R, s.Q * jnp.eye(n + 1))
        new = -(B @ X @ A) / (s.R + B @ X @ B)
        K = jnp.where(ok, jnp.where(new[n] * s.direction < 0, -new, new), K)
        u, error = K @ jnp.append(xi, q) + v, 1 - xi[s.output]
        solution = diffrax.diffeqsolve(
            term, diffrax.Tsit5(), 0, s.dt, s.dt, x, u, stepsize_controller=tolerances, throw=False
        )
        return (solution.ys[0], theta, P, K, q + s.integrator_scale * error, jnp.append(xi, u)), error

    @jax.jit
    @jax.vmap
    def study(x0, excitation):
        start = (x0, jnp.zeros((n, n + 1)), s.P0 * jnp.eye(n + 1), jnp.zeros(n + 1), 0.0, jnp.zeros(n + 1))
        _, errors = jax.lax.scan(step, start, (jnp.arange(s.steps), excitation))
        return jnp.abs(errors[-(s.steps // 10) :]).max()

    return lambda: np.asarray(study(s.x0, s.excitation))
