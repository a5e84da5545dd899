"""The controller's solver, for a model that changes a little from one step to the next.

The previous gain is nearly right, so one Newton step (Hewer, 1971) usually finishes the job at a
quarter of the cost of solving afresh. Runs for which it does not are restarted by doubling.
Needs Q ⪰ 0 and R ≻ 0.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from .._batching import select, where_needed
from .._linalg import diagonal, identity_like, in_lanes, inverse, matmul, total, transpose
from .derivatives import solve_implicitly
from .doubling import lyapunov, riccati
from .problem import Problem, RiccatiSolution, precision

# A loop slower than 2²⁰ steps is rare, and must not make the whole batch wait.
_WARM_ROUNDS = 20
_RESTART_STEPS = 12


def _newton_step(problem: Problem, G: Array, limit: int | None) -> tuple[RiccatiSolution, Bool[Array, "..."]]:
    """Improve G. Also says whether G was stabilising, without which the result means nothing."""
    cost = problem.stage_cost(G)
    X, stable, rounds = lyapunov(problem.closed_loop(G), cost, limit)
    improved = problem.gain(X)

    # The Riccati residual of X is exactly this form in the step. Holding it below a fraction of the
    # stage cost bounds the relative error of X by about that fraction, in any units.
    step = improved - G
    residual = total(step * matmul(problem.curvature(X), step))
    eps, cost = precision(X), diagonal(cost)
    excess = jnp.maximum(residual - eps**0.6 * cost - eps**1.5 * total(cost), 0)
    return RiccatiSolution(X, improved, stable & (total(excess) == 0), rounds), stable


@in_lanes
def _improve(A: Array, B: Array, Q: Array, R: Array, G: Array) -> RiccatiSolution:
    return _newton_step(Problem(A, B, Q, R), G, _WARM_ROUNDS)[0]


@in_lanes
def _restart(A: Array, B: Array, Q: Array, R: Array) -> RiccatiSolution:
    # Doubling misses unstable modes that Q does not see. With Q made definite it finds a gain that
    # stabilises, from which Newton's method converges to the gain for the true Q.
    weights, nudge = diagonal(Q), precision(Q) ** 0.5
    fallback = jnp.where(total(weights) > 0, total(weights), total(diagonal(R)))
    definite = Problem(A, B, Q + nudge * identity_like(Q) * jnp.where(weights > 0, weights, fallback), R)
    X, found, rounds = riccati(A, matmul(matmul(B, inverse(R)), transpose(B)), definite.Q)

    def polish(carry: tuple) -> tuple:
        steps, running, solution = carry
        new, stable = _newton_step(Problem(A, B, Q, R), jnp.where(running, solution.G, jnp.nan), None)
        return steps + 1, running & stable & ~new.ok, select(running, new, solution)

    start = RiccatiSolution(X, definite.gain(X), jnp.zeros_like(found), rounds)
    return lax.while_loop(
        lambda carry: (carry[0] < _RESTART_STEPS) & jnp.any(carry[1]), polish, (0, found, start)
    )[2]


def _solve(problem: Problem, hint: tuple[Array, Array]) -> RiccatiSolution:
    G, wanted = hint
    # A NaN guess drops out of the iteration at once.
    solution = _improve(*problem[:4], jnp.where(wanted, G, jnp.nan))
    return where_needed(wanted & ~solution.ok, _restart, solution, *problem[:4])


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
