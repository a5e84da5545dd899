"""The routines behind `jnp.linalg.solve`, `inv`, `det` and `cholesky`, written in JAX and lowered like the rest."""

import functools
import re
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from .. import stablehlo
from . import arrays
from .rules import Context, Rule


def _getrf(_: dict[str, Any], A: Float[Array, "m n"]) -> tuple[Array, Int[Array, " k"], Array]:
    """LU with partial pivoting. The pivots count from 1."""
    rows, columns = map(jnp.arange, A.shape)

    def step(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        A, pivots = carry
        best = jnp.argmax(jnp.where(rows >= k, jnp.abs(A[:, k]), -1))
        chosen = (rows == best)[:, None]
        top = jnp.where(chosen, A, 0).sum(0)
        A = jnp.where((rows == k)[:, None], top, jnp.where(chosen, A[k], A))
        factors = (A[:, k] / jnp.where(top[k] == 0, 1, top[k]))[:, None]
        below = jnp.where(columns == k, factors, jnp.where(columns > k, A - factors * top, A))
        return jnp.where((rows > k)[:, None], below, A), pivots.at[k].set(best.astype(pivots.dtype) + 1)

    return *lax.fori_loop(0, min(A.shape), step, (A, jnp.zeros(min(A.shape), jnp.int32))), jnp.int32(0)


def _trsm(settings: dict[str, Any], A: Float[Array, "n n"], B: Float[Array, "m k"]) -> tuple[Array]:
    """X with AX = B or XA = B, for a triangular A or its transpose."""
    side, half, transposed, diagonal = (chr(settings[name]) for name in ("side", "uplo", "trans_x", "diag"))
    flipped = (transposed != "N") != (side == "R")
    A, lower, rows = A.T if flipped else A, (half == "L") != flipped, jnp.arange(len(A))[:, None]

    def step(i: Array, X: Array) -> Array:
        k = i if lower else len(A) - 1 - i
        solved = X[k] if diagonal == "U" else X[k] / A[k, k]
        return jnp.where(
            rows == k, solved, jnp.where(rows > k if lower else rows < k, X - A[:, k, None] * solved, X)
        )

    X = lax.fori_loop(0, len(A), step, B.T if side == "R" else B)
    return (X.T if side == "R" else X,)


def _potrf(settings: dict[str, Any], A: Float[Array, "n n"]) -> tuple[Array, Array]:
    """Cholesky's factor in one triangle, and a code that is 0 if A is positive definite."""
    upper, index = chr(settings["uplo"]) == "U", jnp.arange(len(A))

    def step(k: Array, A: Array) -> Array:
        column = A[:, k] / jnp.sqrt(A[k, k])
        return jnp.where(index == k, column[:, None], jnp.where(index > k, A - jnp.outer(column, column), A))

    L = lax.fori_loop(0, len(A), step, A.T if upper else A)
    return L.T if upper else L, (~(jnp.diagonal(L) > 0).all()).astype(jnp.int32)


_ROUTINES: dict[str, Callable] = {"getrf": _getrf, "trsm": _trsm, "potrf": _potrf}


def _custom_call(context: Context, operation: stablehlo.Operation, xs: list[arrays.Array]) -> list[arrays.Array]:
    target = operation.attributes["call_target_name"]
    if not (name := re.fullmatch(r"lapack_[sd](\w+)_ffi", target)) or name[1] not in _ROUTINES:
        raise stablehlo.Unsupported(f"it calls the library routine {target}")
    routine = functools.partial(_ROUTINES[name[1]], operation.attributes.get("mhlo.backend_config"))
    for _ in xs[0].shape[2:]:
        routine = jax.vmap(routine)
    return context.apply(stablehlo.read(routine, [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in xs]), xs)


RULES: dict[str, Rule] = {"custom_call": _custom_call}
