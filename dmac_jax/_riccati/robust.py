"""The slow path, for problems on which plain doubling fails or is inaccurate.

The correction that an estimate of X needs solves a Riccati equation of its own, with R + BᵀXB in
place of R. Doubling on that equation is the Riccati iteration started from the estimate. From a
positive definite start it copes with a singular R and with modes that Q does not see, and
repeating it refines the solution.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from .._numerics import loops
from .._numerics.linalg import pivoted_inverse, product, symmetric
from . import accurate
from .doubling import lyapunov, riccati, round_limit
from .problem import Problem, RiccatiSolution, precision

# Multiples of the identity to start from, in turn. Unround, so that round data do not make
# R + BᵀXB singular.
_STARTS = (1.37, 1.13e4, 0.79e-4, 1.61e8)
_PASSES = 16


def _balance(problem: Problem) -> tuple[Problem, Float[Array, " n"], Float[Array, " m"]]:
    """The problem in the units x = d·x̃, u = e·ũ in which its entries are of similar size."""
    A, B, Q, R, S = problem
    assert S is not None
    size_B, size_Q = jnp.abs(B), jnp.abs(Q)
    input_cost = jnp.abs(jnp.diag(R))
    indirect_cost = jnp.diag(product(size_B.T, size_Q, size_B))
    input_cost = jnp.where(input_cost > 0, input_cost, indirect_cost)
    e = accurate.power_of_two(lax.rsqrt(input_cost))
    reach, sight = ((size_B * e) ** 2).sum(1), jnp.diag(size_Q)
    coupling = jnp.abs(A) * (1 - jnp.eye(len(A), dtype=A.dtype))

    def even_out(_: int, d: Array) -> Array:
        # Equalise what flows into and out of each state. The small extra terms anchor a state
        # that has only one of the two.
        scaled = coupling * d / d[:, None]
        inflow = scaled.sum(1) + jnp.sqrt(reach) / d
        outflow = scaled.sum(0) + jnp.sqrt(sight) * d
        inflow, outflow = jnp.where(inflow > 0, inflow, 1), jnp.where(outflow > 0, outflow, 1)
        return d * (inflow / outflow) ** 0.25

    d = accurate.power_of_two(loops.fori_loop(50, even_out, jnp.ones(len(A), A.dtype)))
    rows = d[:, None]
    return Problem(A * d / rows, B * e / rows, Q * d * rows, R * e * e[:, None], S * e * rows), d, e


class _Search(NamedTuple):
    X: Float[Array, "n n"]
    G: Float[Array, "m n"]
    decay: Int[Array, ""]  # Squarings until the closed loop vanishes; −1 if it does not.
    ok: Bool[Array, ""]
    restarts: Int[Array, ""]
    passes: Int[Array, ""]
    rounds: Int[Array, ""]


def solve(original: Problem) -> RiccatiSolution:
    problem, d, e = _balance(original)
    A, B, Q = problem[:3]
    eps, identity = precision(A), jnp.eye(len(A), dtype=A.dtype)
    starts = jnp.array(_STARTS, A.dtype) * jnp.maximum(1, jnp.abs(Q).max())

    def gain(X: Array) -> Array:
        return problem.gain(X, pivoted_inverse)

    def correct(search: _Search) -> _Search:
        G = gain(search.X)
        correction, converged, rounds = riccati(
            problem.closed_loop(G),
            symmetric(product(B, pivoted_inverse(problem.curvature(search.X)), B.T)),
            symmetric(accurate.residual(problem, search.X, G)),
            pivoted_inverse,
        )
        X = search.X + correction
        G = gain(X)
        _, stable, decay = lyapunov(problem.closed_loop(G), jnp.zeros_like(X))

        small = jnp.abs(correction).max() <= eps**0.6 * jnp.abs(X).max() + eps * jnp.abs(Q).max()
        # With a mode on the unit circle every estimate stabilises, but each by less than the last.
        settled = converged & (search.decay >= 0) & (decay <= jnp.maximum(search.decay + 1, 10))
        # Round-off can stall that decline, so the slowest loops must repeat themselves exactly.
        settled &= (decay <= round_limit(X) * 2 // 3) | ((decay == search.decay) & (rounds <= decay + 1))
        # An estimate that does not stabilise is worth one more pass, as it may just be inexact.
        restart = ~jnp.isfinite(G).all() | (~stable & (search.passes % 2 == 1))
        restarts = search.restarts + restart
        return _Search(
            X=jnp.where(restart, starts[restarts] * identity, X),
            G=G,
            decay=jnp.where(stable, decay, -1),
            ok=stable & small & settled,
            restarts=restarts,
            passes=search.passes + 1,
            rounds=search.rounds + rounds,
        )

    zero = jnp.int32(0)
    search = loops.while_loop(
        lambda search: ~search.ok & (search.passes < _PASSES) & (search.restarts < len(starts)),
        correct,
        _Search(starts[0] * identity, jnp.zeros_like(B.T), zero - 1, jnp.array(False), zero, zero, zero),
    )
    return RiccatiSolution(search.X / d / d[:, None], search.G * e[:, None] / d, search.ok, search.rounds)
