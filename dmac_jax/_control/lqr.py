"""The baseline that knows the plant: a fixed-gain LQR."""

import dataclasses
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from .._arguments import checks
from .._estimation.history import History
from ..plants._delay import dead_time
from ..plants._plant import Plant
from ..plants._sampling import linearise
from . import systems, takeover
from .feedback import IntegralFeedback, integrators_of
from .interface import Controller, Decision, hook
from .missing import held_unless, usable
from .units import rest, scaled_model


class LQRState(eqx.Module):
    K: Float[Array, "m n+p"]
    designed: Bool[Array, ""]
    q: Float[Array, " p"]
    increment: Float[Array, " p"]
    u: Float[Array, " m"]

    @property
    def held(self) -> Decision:
        return Decision(self.u, jnp.zeros_like(self.u), self.q, None, self.K, ~self.designed)


class LQR(IntegralFeedback):
    """A fixed-gain LQR with integral action, designed once from the true plant. It adds no excitation.

    The plant is linearised at the `operating_point`, by default the origin, so its whole state must
    be measured. Each run of a sweep gets the design for its own parameters. If there is none, the
    gain is zero and every step counts as held. It takes `C`, `Q`, `R`, `integrator_scale`, `limits`
    and `operating_point` as `DMAC` does.

    Attributes:
        theta0: A model [A B], in scaled units, to design from in place of the true plant.
    """

    theta0: Array | None = eqx.field(default=None, converter=checks.optional(checks.matrix("theta0")), kw_only=True)

    def for_plant(self, plant: Plant) -> "LQR":
        """A copy whose `theta0` is the linearised plant."""
        if self.theta0 is not None:
            return self
        if not plant.fully_measured or dead_time(plant) is not None:
            raise ValueError(
                "LQR linearises the plant, so its whole state must be measured, with no delay. Or give it theta0."
            )
        n, m, units = plant.n_states, plant.n_inputs, self.operating_point
        self._integrators(n, m)
        return dataclasses.replace(self, theta0=scaled_model(units, linearise(plant, *rest(units, n, m))))

    def init(self, n_measured: int, n_inputs: int) -> LQRState:
        """Design the gain."""
        p = self._integrators(n_measured, n_inputs)
        if self.theta0 is None:
            raise ValueError("Outside an experiment LQR has no plant to linearise. Give it theta0 = [A B].")
        checks.require_shape("theta0", self.theta0, (n_measured, n_measured + n_inputs), "[A B]")
        solution = self._lqr(self.theta0, jnp.full((n_inputs, n_measured + p), jnp.nan))
        q, u = jnp.zeros(p), hook(self, "at_rest")(n_measured, n_inputs)[1]
        return LQRState(jnp.where(solution.ok, -solution.G, 0), solution.ok, q, q, u)

    def step(
        self, state: LQRState, xi: Float[Array, " n"], reference: Float[Array, " p"], key: PRNGKeyArray
    ) -> tuple[LQRState, Decision]:
        """Apply the gain, and integrate the error. A NaN in `xi` holds the last input."""
        v, (measured, xi) = jnp.zeros_like(state.u), usable(xi)
        u, increment = self._act(state.K, xi, state.q, reference, v, state.u)
        after = dataclasses.replace(state, q=state.q + increment, increment=increment, u=u)
        after, decision = held_unless(
            measured, (after, Decision(u, v, state.q, None, state.K, ~state.designed)), self, state
        )
        return after, dataclasses.replace(decision, theta=self.theta0)

    frozen_step = Controller.frozen_step  # It learns nothing, so this is `step`.

    def on_missing(self, state: LQRState) -> LQRState:
        """The integrators stand still."""
        return dataclasses.replace(state, increment=jnp.zeros_like(state.increment))


@systems.model_of.register
def _(lqr: LQR, learned: Any) -> systems.Model:
    theta = np.asarray(lqr.theta0, float)
    past = History.of(len(theta), theta.shape[1] - len(theta), 0, 0)
    return systems.Model(systems.unscaled(theta, lqr.operating_point, past), past)


@takeover.integrators.register
def _(lqr: LQR, state: Any) -> takeover.Integrators | None:
    return integrators_of(state, lambda xi: (lqr, xi)) if isinstance(state, LQRState) else None
