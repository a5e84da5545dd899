"""A few modes that stand for many sensors."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._arguments import checks
from .._numerics.linalg import cholesky, inner, inverse, matmul, matvec

_OPEN = 100.0  # The first shapes count as much as one reading of a tenth of the scale.


@jax.tree_util.register_static
class Count(int):
    """A number of modes. It sets the arrays' shapes, so it is no leaf of a pytree."""


def choice(value: Any) -> Count | Array | None:
    """The argument `modes`: None, a count, or a matrix with a column for each mode."""
    if value is None or (not checks.is_traced(value) and np.ndim(value) == 0):
        return None if value is None else Count(checks.integer("modes")(value))
    if (shapes := checks.numbers("modes", 2)(value)).ndim != 2:
        raise ValueError(
            "modes must be a count, or a matrix with a row for each sensor and a column for each mode."
        )
    if shapes.shape[1] > len(shapes):
        raise ValueError(
            f"modes is {checks.describe(shapes.shape)}, which is more modes than sensors. It needs a row for each "
            "sensor and a column for each mode: is it transposed?"
        )
    if not checks.is_traced(shapes) and (rank := np.linalg.matrix_rank(np.asarray(shapes))) < shapes.shape[1]:
        raise ValueError(f"The {shapes.shape[1]} columns of modes span only {rank}. Drop those that repeat others.")
    return shapes


def reduced_to(modes: int | Array | None, n: int) -> int:
    """How many modes that is, if they fit n sensors. It is 0 for no reduction, as with a mode for each sensor."""
    if not isinstance(modes, int | None):
        why = "a row for each sensor and a column for each mode"
        checks.require_shape("modes", modes, (n, modes.shape[1]), why)
        return modes.shape[1] % n
    if modes and modes > n:
        raise ValueError(f"modes is {modes}, but {checks.count(n, 'sensor')} can show at most {n}.")
    return (modes or 0) % n


class Basis(eqx.Module):
    """Orthonormal shapes. A mode's amplitude is scaled so that it equals the RMS of the readings that it makes."""

    shapes: Float[Array, "k n"]
    openness: Float[Array, "k k"]  # The inverse of the amplitudes' sum of squares. At zero the shapes are fixed.

    @classmethod
    def to_learn(cls, n: int, k: int) -> "Basis":
        """It starts from the smoothest shapes along the order of the sensors."""
        cosines = np.cos(np.pi * np.arange(k)[:, None] * (np.arange(n) + 0.5) / n)
        return cls(jnp.asarray(cosines / np.linalg.norm(cosines, axis=1)[:, None]), _OPEN * jnp.eye(k))

    @classmethod
    def spanning(cls, columns: Float[Array, "n k"]) -> "Basis":
        factor = cholesky(inner(columns, columns))
        return cls(matmul(inverse(factor), columns.T), jnp.zeros_like(factor))

    def amplitudes(self, s: Float[Array, " n"]) -> Float[Array, " k"]:
        return matvec(self.shapes, s) / len(s) ** 0.5

    def field(self, amplitudes: Float[Array, " k"]) -> Float[Array, " n"]:
        return matmul(amplitudes[None] * self.shapes.shape[1] ** 0.5, self.shapes)[0]

    def following(self, s: Float[Array, " n"]) -> "Basis":
        """Turned towards the readings s by OPAST (Abed-Meraim, Chkeif and Hua, 2000), at a cost linear in n.

        The shapes turn as little as they must, so a model of the amplitudes stays good.
        """
        amplitudes = self.amplitudes(s)
        q = matvec(self.openness, amplitudes)
        share = 1 / (1 + amplitudes @ q)
        outside = share * (s - self.field(amplitudes)) / len(s) ** 0.5
        stretch = jnp.sqrt(1 + (outside @ outside) * (q @ q))
        turn = outside / stretch - self.field(q * (outside @ outside) / (stretch * (1 + stretch)) / len(s) ** 0.5)
        return Basis(self.shapes + jnp.outer(q, turn), self.openness - share * jnp.outer(q, q))
