"""The controller's solver, for a model that changes a little from one step to the next.

The gain can be extrapolated from the last two steps, so one Newton step (Hewer, 1971) usually
finishes the job, at a fraction of the cost of solving afresh. If the guess is poor, doubling
supplies a better one. Needs Q ⪰ 0 and R ≻ 0.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from .._numerics import loops
from .._numerics.batching import in_any_run, while_many, while_needed
from .._numerics.linalg import diagonal, identity_like, in_lanes, inverse, matmul, total, transpose
from .derivatives import solve_implicitly
from .doubling import lyapunov, riccati
from .problem import Problem, RiccatiSolution, precision

_MAX_STEPS = 12


@in_lanes
def _newton_step(A: Array, B: Array, Q: Array, R: Array, G: Array) -> tuple[RiccatiSolution, Array, Array]:
    """Improve G. Also says whether G was stabilising, and whether one more step should suffice."""
    problem = Problem(A, B, Q, R)
    cost = problem.stage_cost(G)
    X, stable, rounds = lyapunov(problem.closed_loop(G), cost, tolerance=precision(A) ** 0.625)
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


class _Search(NamedTuple):
    solution: RiccatiSolution
    running: Bool[Array, ""]
    lost: Bool[Array, ""]  # The guess was too poor to go on from.
    steps: Int[Array, ""]


def _improve(search: _Search, problem: Problem, G: Float[Array, "m n"]) -> _Search:
    # Under vmap, a run takes steps that it does not need. NaN ends their loops at once.
    new, stable, close = _newton_step(*problem[:4], jnp.where(search.running, G, jnp.nan))
    lost = (search.steps == 0) & ~(stable & close)
    return _Search(new, lost | (stable & ~new.ok & (search.steps < _MAX_STEPS)), lost, search.steps + 1)


def _step(search: _Search, problem: Problem) -> _Search:
    A, B, Q, R, _ = problem
    restart = search.lost & search.running
    G = loops.cond(
        in_any_run(restart),
        lambda G: jnp.where(restart, _fresh_gain(jnp.where(restart, A, jnp.nan), B, Q, R), G),
        lambda G: G,
        search.solution.G,
    )
    return _improve(search, problem, G)


def _usual_steps(search: _Search, problem: Problem) -> _Search:
    return while_many(lambda s: s.running & ~s.lost, lambda s: _improve(s, problem, s.solution.G), search)


def _goes_on(search: _Search, _: Problem) -> Bool[Array, ""]:
    """`running` implies the bound on the steps, but an export to C must see it."""
    return search.running & (search.steps <= _MAX_STEPS)


def _solve(problem: Problem, hint: tuple[Array, Array]) -> RiccatiSolution:
    guess, wanted = hint
    start = RiccatiSolution(problem.A, guess, jnp.array(False), jnp.int32(0))
    search = _Search(start, wanted, jnp.array(False), jnp.int32(0))
    return while_needed(_goes_on, _step, search, problem, together=_usual_steps).solution


def redesign(
    A: Float[Array, "n n"],
    B: Float[Array, "n m"],
    Q: Float[Array, "n n"],
    R: Float[Array, "m m"],
    guess: Float[Array, "m n"],
    wanted: Bool[Array, ""] | bool = True,
) -> RiccatiSolution:
    """The LQR for (A, B), starting from the gain `guess`. Costs nothing, and fails, unless `wanted`."""
    return solve_implicitly(_solve, Problem(A, B, Q, R), lax.stop_gradient((guess, jnp.asarray(wanted))))


def extrapolate(gain: Float[Array, "m n"], previous: Float[Array, "m n"]) -> Float[Array, "m n"]:
    """A guess at the next gain. An entry that has jumped is not expected to jump again."""
    trend = gain - previous
    return lax.stop_gradient(gain + jnp.where(jnp.abs(trend) < 0.2 * jnp.abs(gain), trend, 0))
