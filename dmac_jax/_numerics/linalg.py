"""Dense linear algebra for a loop that runs millions of times on small matrices.

On a 3×3 matrix a library call is nearly all overhead, and batched calls to LAPACK can deadlock. So all of this is
plain arithmetic. The matrix axes come first, and small matrices may carry trailing lanes (see
`batching.batch_last`). `benchmarks/plain_road.py` shows what each device for the plain road is worth.
"""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from . import loops
from .batching import batch_last, computed_once, for_lanes

Result = TypeVar("Result")
Square = Float[Array, "n n *lanes"]

_LANES_UP_TO = 12


def in_lanes(function: Callable[..., Result]) -> Callable[..., Result]:
    """Batch a function of matrices in lanes if they are small, and as usual if they are not."""
    small = batch_last(function)

    @functools.wraps(function)
    def dispatch(*args: Array) -> Result:
        largest = max(max(x.shape, default=0) for x in args)
        return small(*args) if largest <= _LANES_UP_TO else function(*args)

    return dispatch


def product(*factors: Array) -> Array:
    """A @ B @ ..., in full precision. By default a GPU rounds float32 factors to three digits."""
    return functools.reduce(functools.partial(jnp.matmul, precision="highest"), factors)


def _sum(terms: Iterable[Array]) -> Array:
    return functools.reduce(operator.add, terms)


def _by_terms(*arrays: Array) -> bool:
    """Whether to write a sum out, so that XLA's `vmap` of it runs across the batch."""
    return not for_lanes.value and all(0 < length <= _LANES_UP_TO for x in arrays for length in x.shape[:2])


def transpose(A: Float[Array, "m n *lanes"]) -> Float[Array, "n m *lanes"]:
    return A.swapaxes(0, 1)


def symmetric(A: Square) -> Square:
    return (A + transpose(A)) / 2


def identity_like(A: Square) -> Square:
    return jnp.eye(len(A), dtype=A.dtype).reshape(A.shape[:2] + (1,) * (A.ndim - 2))


@jax.jit
def diagonal(A: Square) -> Float[Array, "n *lanes"]:
    return jnp.where(identity_like(A) > 0, A, 0).sum(0)


@jax.jit
def matmul(A: Float[Array, "m k *lanes"], B: Float[Array, "k n *lanes"]) -> Float[Array, "m n *lanes"]:
    return computed_once(_sum(A[:, k, None] * B[k] for k in range(len(B)))) if _by_terms(A, B) else product(A, B)


def inner(A: Float[Array, "k m *lanes"], B: Float[Array, "k n *lanes"]) -> Float[Array, "m n *lanes"]:
    """AᵀB."""
    return matmul(transpose(A), B)


@jax.jit
def matvec(A: Float[Array, "m n"], x: Float[Array, " n"]) -> Float[Array, " m"]:
    return product(A, x)


@jax.jit
def total(x: Float[Array, "n *lanes"]) -> Float[Array, "*lanes"]:
    """The sum over the first axis."""
    return _sum(x) if not for_lanes.value and 0 < len(x) <= _LANES_UP_TO else x.sum(0)


def squared_norm(A: Float[Array, "m n *lanes"]) -> Float[Array, "*lanes"]:
    return (A * A).sum((0, 1))


def _eliminate(k: Array | int, A: Square) -> Square:
    """One step of Gauss-Jordan elimination in place, on the pivot A[k, k]."""
    at_k = (jnp.arange(len(A)) == k).reshape(-1, *(1,) * (A.ndim - 2))
    row, column = (lax.dynamic_index_in_dim(A, k, axis, keepdims=False) for axis in (0, 1))
    row = jnp.where(at_k, 1, row) / lax.dynamic_index_in_dim(row, k, keepdims=False)
    return jnp.where(at_k[:, None], row[None], jnp.where(at_k[None], 0, A) - column[:, None] * row[None])


@jax.jit
def inverse(A: Square) -> Square:
    """A⁻¹, without pivoting. Check the outcome unless A is positive definite."""
    if len(A) == 1:
        return 1 / A
    return loops.fori_loop(len(A), _eliminate, A)


@jax.jit
def pivoted_inverse(A: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """A⁻¹, with partial pivoting."""
    index = jnp.arange(len(A))

    def step(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        A, order = carry
        best = jnp.argmax(jnp.where(index >= k, jnp.abs(A[:, k]), -1))
        swap = jnp.where(index == k, best, jnp.where(index == best, k, index))
        return _eliminate(k, A[swap]), order[swap]

    shuffled, order = loops.fori_loop(len(A), step, (A, index))
    return shuffled[:, jnp.argmax(order == index[:, None], axis=1)]


@jax.jit
def cholesky(A: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The lower triangular L with LLᵀ = A. It holds NaN unless A is positive definite."""
    index = jnp.arange(len(A))

    def step(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        L, rest = carry
        column = jnp.where(index >= k, rest[:, k], 0) / jnp.sqrt(rest[k, k])
        return jnp.where(index == k, column[:, None], L), rest - jnp.outer(column, column)

    return loops.fori_loop(len(A), step, (jnp.zeros_like(A), A))[0]


@jax.jit
def expm(A: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The matrix exponential, by scaling, a Taylor series and squaring."""
    halvings = jnp.clip(jnp.ceil(jnp.log2(2 * jnp.abs(lax.stop_gradient(A)).sum(1).max())), 0, 64)
    small = A / 2**halvings
    # Carrying exp − I keeps the slow modes of a stiff matrix, which I + tiny would round away.
    less_one = loops.fori_loop(15, lambda k, E: (small + matmul(small, E)) / (15 - k), 0 * A)
    less_one = loops.fori_loop(64, lambda k, E: jnp.where(k < halvings, 2 * E + matmul(E, E), E), less_one)
    return identity_like(A) + less_one
