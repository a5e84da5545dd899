"""What `DMAC` needs from an estimator."""

import abc
from typing import Any

import equinox as eqx
from jaxtyping import Array, Float, PyTree

from .._arguments import reprs


class Estimator(eqx.Module):
    """The base class of estimators of the model ξ⁺ = Θφ, for `DMAC(estimator=...)`.

    Only `update` is required: by default the state is Θ itself. All signals are in scaled units.
    Numeric fields can be replaced, swept and tuned by name.
    """

    def init(self, theta0: Float[Array, "n n+m"]) -> PyTree:
        """The state before the first sample."""
        return theta0

    @abc.abstractmethod
    def update(self, state: Any, phi: Float[Array, " n+m"], xi: Float[Array, " n"]) -> PyTree:
        """The state after the transition φ → ξ. Must be pure."""

    def model(self, state: Any) -> Float[Array, "n n+m"]:
        """Θ = [A B]."""
        return state

    def __repr__(self) -> str:
        return reprs.wrapped(self)
