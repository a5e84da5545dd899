"""`dare` beside SciPy, python-control and contrax: accuracy, and speed on a batch.

python benchmarks/riccati.py
"""

import os

# With only as many threads as cores, contrax's two concurrent batched solves deadlock in jaxlib.
os.environ.setdefault("PJRT_NPROC", str(2 * (os.cpu_count() or 1)))

import contrax
import control
import jax
import numpy as np
from scipy.linalg import solve_discrete_are
from timing import side_by_side

import dmac_jax as dmac

SIZES = {3: (1, 4096), 8: (2, 1024), 32: (8, 64)}  # n: inputs, batch
LOOPED = 64  # SciPy and python-control solve one problem at a time.


def with_known_solution(n, m, count, rng):
    """Problems built backwards from their X and a stable closed loop, with Q ≻ 0 and R = I."""
    A = rng.normal(size=(count, n, n))
    A *= rng.uniform(0.5, 0.99, (count, 1, 1)) / np.linalg.norm(A, 2, axis=(1, 2), keepdims=True)
    A = 0.8 * np.eye(n) + 0.2 * A  # Slow modes, as in a sampled plant.
    B = 0.1 * rng.normal(size=(count, n, m)) / np.sqrt(n)
    G = B.mT @ A  # With X = I, the gain that is optimal for the closed loop A.
    Q = np.eye(n) - A.mT @ A - G.mT @ G
    keep = np.linalg.eigvalsh(Q)[:, 0] > 0
    rows = np.resize(np.flatnonzero(keep), count)
    return (A + B @ G)[rows], B[rows], ((Q + Q.mT) / 2)[rows], np.tile(np.eye(m), (count, 1, 1))


def one_at_a_time(solve):
    def solve_all(*problems):
        def attempt(*problem):
            try:
                return solve(*problem)
            except (ValueError, np.linalg.LinAlgError):
                return np.nan * problem[0]

        return np.array(list(map(attempt, *(np.asarray(M)[:LOOPED] for M in problems))))

    return solve_all


SOLVERS = {
    "dmac_jax": jax.jit(jax.vmap(lambda *problem: dmac.dare(*problem).X)),
    "contrax": jax.jit(jax.vmap(lambda *problem: contrax.dare(*problem).S)),
    "SciPy": one_at_a_time(solve_discrete_are),
    "python-control": one_at_a_time(lambda *problem: control.dare(*problem)[0]),
}


def worst_error(X):
    return np.max(np.linalg.norm(X - np.eye(X.shape[-1]), axis=(1, 2)) / np.sqrt(X.shape[-1]))


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    print(f"{'n':>3} {'solver':15}{'µs each':>10}{'÷ dmac_jax':>12}{'worst error':>13}{'in odd units':>14}")
    for n, (m, count) in SIZES.items():
        A, B, Q, R = problems = [jax.numpy.asarray(M) for M in with_known_solution(n, m, count, rng)]
        d = 10 ** rng.uniform(-4, 4, n)  # The same problems with states in odd units, and a tiny cost.
        odd = (A * d / d[:, None], B / d[:, None], 1e-12 * Q * d * d[:, None], 1e-12 * R)
        solutions = {name: (solve(*problems), solve(*odd)) for name, solve in SOLVERS.items()}
        times = side_by_side({name: jax.tree_util.Partial(solve, *problems) for name, solve in SOLVERS.items()}, 9)
        cost = {name: times[name] / len(solutions[name][0]) for name in SOLVERS}
        for name, (X, scaled) in solutions.items():
            errors = f"{worst_error(X):13.0e}{worst_error(scaled / (1e-12 * d * d[:, None])):14.0e}"
            print(
                f"{n:3} {name:15}{cost[name] * 1e6:10.1f}{cost[name] / cost['dmac_jax']:12.1f}{errors}", flush=True
            )
