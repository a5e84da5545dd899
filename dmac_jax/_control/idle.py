"""No control at all, to compare with."""

import equinox as eqx
from jaxtyping import Array, Float, PRNGKeyArray

from .._arguments import checks
from .interface import Controller, Decision


class InputAtRest(Controller):
    """Leaves the input at rest."""

    xi_rest: Float[Array, " n"] = eqx.field(converter=checks.vector("xi_rest"))
    u_rest: Float[Array, " m"] = eqx.field(converter=checks.vector("u_rest"))

    def init(self, n_measured: int, n_inputs: int) -> tuple:
        return ()

    def step(self, state: tuple, xi: Array, reference: Array, key: PRNGKeyArray) -> tuple[tuple, Decision]:
        return state, Decision(self.u_rest)

    def at_rest(self, n_measured: int, n_inputs: int) -> tuple[Float[Array, " n"], Float[Array, " m"]]:
        return self.xi_rest, self.u_rest
