"""The Riccati residual with about 20 bits more than the working precision.

Refinement can be no better than its residual, and in working precision that is swamped by the
cancellation between AᵀXA and X when the closed loop is nearly marginal.
"""

import math

import jax.numpy as jnp
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float

from .._numerics.linalg import product
from .._numerics.precision import finfo
from .problem import Problem


def _leading_bits(M: Array, axis: int) -> Array:
    """M rounded so coarsely that products summed along `axis` are exact (Ozaki et al., 2012)."""
    bits = (finfo(M).nmant - math.ceil(math.log2(M.shape[axis]))) // 2
    unit = power_of_two(jnp.abs(M).max(axis, keepdims=True)) * 2.0 ** (1 - bits)
    return jnp.round(M / unit) * unit


def power_of_two(x: Array) -> Array:
    """The power of two just below x, or 1 where x is zero or not finite. Scaling by it is exact."""
    x = jnp.where(jnp.isfinite(x) & (x > 0), x, 1)
    return x / (2 * jnp.frexp(x)[0])


def _split_product(left: Array, right: Array) -> tuple[Array, Array]:
    """left @ right as an exact leading part and a small remainder."""
    a, b = _leading_bits(left, 1), _leading_bits(right, 0)
    return product(a, b), product(a, right - b) + product(left - a, right)


def residual(problem: Problem, X: Float[Array, "n n"], G: Float[Array, "m n"]) -> Float[Array, "n n"]:
    """`problem.residual(X, G)`, written as the one quadratic form MᵀZM."""
    A, B, Q, R, S = problem
    assert S is not None
    identity = jnp.eye(len(A), dtype=A.dtype)
    feedback = jnp.vstack([identity, -G])
    closed, closed_rest = _split_product(jnp.hstack([A, B]), feedback)

    M = jnp.vstack([closed, identity, feedback])
    M_rest = jnp.zeros_like(M).at[: len(A)].set(closed_rest)
    Z = block_diag(X, -X, jnp.block([[Q, S], [S.T, R]]))

    ZM, ZM_rest = _split_product(Z, M)
    ZM_rest += product(Z, M_rest)
    form, form_rest = _split_product(M.T, ZM)
    return form + (form_rest + product(M.T, ZM_rest) + product(M_rest.T, ZM + ZM_rest))
