"""The controller's solver, for a model that changes a little from one step to the next.

The previous gain is nearly right, so one Newton step (Hewer, 1971) usually finishes the job at a
quarter of the cost of solving afresh. Runs for which it does not are restarted by doubling.
Needs Q ⪰ 0 and R ≻ 0.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from .._batching import any_run, select, where_needed
from .._linalg import diagonal, identity_like, in_lanes, inverse, matmul, total, transpose
from .derivatives import solve_implicitly
from .doubling import lyapunov, riccati
from .problem import Problem, RiccatiSolution, precision

_MAX_STEPS = 12


@in_lanes
def _newton_step(A: Array, B: Array, Q: Array, R: Array, G: Array) -> tuple[RiccatiSolution, Array, Array]:
    """Improve G. Also says whether G was stabilising, and whether one more step should suffice."""
    problem = Problem(A, B, Q, R)
    cost = problem.stage_cost(G)
    X, stable, rounds = lyapunov(problem.closed_loop(G), cost)
    improved = problem.gain(X)

    # The Riccati residual of X is exactly this form in the step. Relative to the stage cost it
    # bounds the relative error of X, and so of the improved gain, in any units.
    step, cost, eps = improved - G, diagonal(cost), precision(X)
    error = total(total(step * matmul(problem.curvature(X), step)) / (cost + eps * total(cost) + eps**4))
    return RiccatiSolution(X, improved, stable & (error < eps**0.5), rounds), stable, error < eps**0.2


@in_lanes
def _fresh_gain(A: Array, B: Array, Q: Array, R: Array) -> Float[Array, "m n"]:
    """A stabilising gain, by doubling, or NaN if there is none."""
    # Doubling misses unstable modes that Q does not see, so Q is made definite.
    weights = diagonal(Q)
    overall = jnp.where(total(weights) > 0, total(weights), total(diagonal(R)))
    Q += precision(Q) ** 0.625 * identity_like(Q) * jnp.where(weights > 0, weights, overall)
    X, found, _ = riccati(A, matmul(matmul(B, inverse(R)), transpose(B)), Q)
    return jnp.where(found, Problem(A, B, Q, R).gain(X), jnp.nan)


def _solve(problem: Problem, hint: tuple[Array, Array]) -> RiccatiSolution:
    guess, wanted = hint

    def iterate(carry: tuple) -> tuple:
        steps, running, solution = carry
        # A NaN gain drops out of the Lyapunov iteration at once.
        new, stable, close = _newton_step(*problem[:4], jnp.where(running, solution.G, jnp.nan))
        restart = running & (steps == 0) & ~(stable & close)
        G = where_needed(restart, _fresh_gain, new.G, *problem[:4])
        new = RiccatiSolution(new.X, G, new.ok, new.iterations)
        return steps + 1, restart | (running & stable & ~new.ok), select(running, new, solution)

    start = RiccatiSolution(jnp.zeros_like(problem.A), guess, jnp.array(False), jnp.int32(0))
    return lax.while_loop(lambda carry: (carry[0] < _MAX_STEPS) & any_run(carry[1]), iterate, (0, wanted, start))[2]


def redesign(
    A: Float[Array, "n n"],
    B: Float[Array, "n m"],
    Q: Float[Array, "n n"],
    R: Float[Array, "m m"],
    guess: Float[Array, "m n"],
    wanted: Bool[Array, ""],
) -> RiccatiSolution:
    """The LQR for (A, B), starting from the gain `guess`. Costs nothing, and fails, unless `wanted`."""
    return solve_implicitly(_solve, Problem(A, B, Q, R), lax.stop_gradient((guess, wanted)))
