"""The equation AᵀXA − X − (AᵀXB + S)(R + BᵀXB)⁻¹(BᵀXA + Sᵀ) + Q = 0, and its solution."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
from jaxtyping import Array, Bool, Float, Int

from .._numerics.linalg import inner, inverse, matmul, symmetric, transpose
from .._numerics.precision import finfo


class RiccatiSolution(eqx.Module):
    """What `dare` returns.

    Attributes:
        X: The stabilising solution, or NaN where `ok` is false.
        G: The optimal gain for u = −Gx, or NaN where `ok` is false.
        ok: True only if X has converged and A − BG is certified to be stable.
        iterations: Doubling rounds, or steps of the fixed-point iteration.
    """

    X: Float[Array, "n n"]
    G: Float[Array, "m n"]
    ok: Bool[Array, ""]
    iterations: Int[Array, ""]


class Problem(NamedTuple):
    """The coefficients. Small ones may carry trailing lanes."""

    A: Float[Array, "n n *lanes"]
    B: Float[Array, "n m *lanes"]
    Q: Float[Array, "n n *lanes"]
    R: Float[Array, "m m *lanes"]
    S: Float[Array, "n m *lanes"] | None = None

    def curvature(self, X: Array) -> Float[Array, "m m *lanes"]:
        """R + BᵀXB."""
        return self.R + matmul(inner(self.B, X), self.B)

    def gain(self, X: Array, invert: Callable[[Array], Array] = inverse) -> Float[Array, "m n *lanes"]:
        """(R + BᵀXB)⁻¹(BᵀXA + Sᵀ), the best gain for the cost-to-go X."""
        coupling = matmul(inner(self.B, X), self.A)
        return matmul(invert(self.curvature(X)), coupling if self.S is None else coupling + transpose(self.S))

    def closed_loop(self, G: Array) -> Float[Array, "n n *lanes"]:
        return self.A - matmul(self.B, G)

    def stage_cost(self, G: Array) -> Float[Array, "n n *lanes"]:
        """The cost of one step under u = −Gx."""
        cost = self.Q + inner(G, matmul(self.R, G))
        return cost if self.S is None else cost - 2 * symmetric(matmul(self.S, G))

    def residual(self, X: Array, G: Array) -> Float[Array, "n n *lanes"]:
        """The left side of the equation, given G = gain(X). An error in G enters only squared."""
        closed = self.closed_loop(G)
        return inner(closed, matmul(X, closed)) + self.stage_cost(G) - X


def precision(x: Array) -> float:
    """Machine epsilon. Every tolerance is a power of it, so all follow the dtype."""
    return float(finfo(x).eps)
