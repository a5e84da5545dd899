"""The discrete-time linear plant."""

from typing import Any

import equinox as eqx
from jaxtyping import Array, Float, Scalar

from .._arguments import checks
from .._numerics.linalg import matvec
from ._plant import DiscretePlant, Input, State


class Linear(DiscretePlant):
    """x⁺ = Ax + Bu, with the whole state measured.

    Attributes:
        A: The n×n state matrix.
        B: The n×m input matrix. A vector is one input.
        dt: The sample time, which only labels the time axis.
        x0: The initial state, or a function of a key. The default is standard normal.
        delay: A dead time before the inputs act, in the units of `dt`.
        signal_names: Names and units for plots, tables and files, as for `ODE`.
    """

    A: Float[Array, "n n"] = eqx.field(converter=checks.matrix("A"))
    B: Float[Array, "n m"]

    def __init__(
        self, A: Any, B: Any, *, dt: Any = 1.0, x0: Any = None, delay: Any = None, signal_names: Any = None
    ) -> None:
        self.A = checks.matrix("A")(A)
        n = len(self.A)
        checks.require_shape("A", self.A, (n, n), "square")
        self.B = checks.with_rows(checks.numbers("B", 2)(B), n)
        checks.require_shape("B", self.B, (n, self.B.shape[1]), "one row per state")
        self.dt, self.x0, self.delay = dt, x0, delay
        if signal_names is not None:  # A subclass may have a field of its own by that name.
            self.signal_names = signal_names

    @property
    def n_states(self) -> int:
        return len(self.A)

    @property
    def n_inputs(self) -> int:
        return self.B.shape[1]

    def transition(self, t: Scalar, x: State, u: Input) -> State:
        return matvec(self.A, x) + matvec(self.B, u)
