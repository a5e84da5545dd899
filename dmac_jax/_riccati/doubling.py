"""Doubling: a fixed-point iteration that takes 2ʲ steps in j rounds.

Both loops square a matrix each round, and have converged once that power has vanished. A run that
has finished keeps its result, so the rounds that its neighbours still need do not change it.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._numerics import loops
from .._numerics.batching import any_lane
from .._numerics.linalg import identity_like, inner, inverse, matmul, squared_norm, symmetric, transpose
from .._numerics.precision import finfo
from .problem import precision

Matrix = Float[Array, "n n *lanes"]
Outcome = tuple[Matrix, Bool[Array, "*lanes"], Int[Array, "*lanes"]]


def round_limit(A: Array) -> int:
    """Beyond this many squarings, round-off alone could make a marginal mode seem to decay."""
    return int(finfo(A).nmant) - 4


def _until_vanished(
    advance: Callable[..., tuple[Matrix, ...]], matrices: tuple[Matrix, ...], limit: int, tolerance: float
) -> tuple[tuple[Matrix, ...], Array, Array]:
    """Repeat `advance(live, *matrices)` until the first matrix vanishes or blows up.

    `live` is 1 for the runs that go on and 0 for the others.
    """
    eps = precision(matrices[0])

    def running(size: Array) -> Array:
        return (size > tolerance) & (size < eps**-4)

    def one_round(carry: tuple) -> tuple:
        j, size, rounds, matrices = carry
        live = running(size) if size.ndim else np.True_
        matrices = advance(live.astype(size.dtype), *matrices)
        return j + 1, jnp.where(live, squared_norm(matrices[0]), size), rounds + live, matrices

    size = squared_norm(matrices[0])
    start = (0, size, jnp.zeros(size.shape, jnp.int32), matrices)
    _, size, rounds, matrices = loops.while_loop(
        lambda carry: (carry[0] < limit) & any_lane(running(carry[1])), one_round, start
    )
    return matrices, size <= tolerance, rounds


def lyapunov(A: Matrix, W: Matrix, limit: int | None = None, tolerance: float | None = None) -> Outcome:
    """Solve X = AᵀXA + W. Returns X, whether A is stable, and the rounds taken.

    The vanishing of a power of A certifies stability without eigenvalues. The relative error of X is
    at most `tolerance`.
    """

    def advance(live: Array, A: Matrix, X: Matrix) -> tuple[Matrix, Matrix]:
        return matmul(A, A), X + live * inner(A, matmul(X, A))

    (_, X), stable, rounds = _until_vanished(advance, (A, W), limit or round_limit(A), tolerance or precision(A))
    return X, stable, rounds


def riccati(A: Matrix, G: Matrix, H: Matrix, invert: Callable[[Array], Array] = inverse) -> Outcome:
    """Solve X = AᵀX(I + GX)⁻¹A + H from X = 0. Returns X, whether it converged, and the rounds.

    This is the structure-preserving doubling algorithm of Chu, Fan, Lin and Wang (2004).
    """

    def advance(live: Array, A: Matrix, G: Matrix, H: Matrix) -> tuple[Matrix, Matrix, Matrix]:
        W = invert(identity_like(A) + matmul(G, H))
        WA = matmul(W, A)
        G += matmul(matmul(A, matmul(W, G)), transpose(A))
        return matmul(A, WA), G, H + live * inner(A, matmul(H, WA))

    (_, _, X), converged, rounds = _until_vanished(advance, (A, G, H), round_limit(A), precision(A))
    return symmetric(X), converged, rounds
