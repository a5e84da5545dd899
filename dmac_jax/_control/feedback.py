"""The control law u = K[ξ; q] + v, which `DMAC` and `LQR` share."""

import dataclasses
from collections.abc import Callable
from dataclasses import KW_ONLY
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Scalar

from .._arguments import checks
from .._numerics.linalg import matvec
from .._riccati import RiccatiSolution, redesign
from . import design, takeover
from .limited import Limited
from .limits import InputLimits, rate_of, reachable, shortfall, unwound
from .units import OperatingPoint, input_change, scaled_outputs


class Action(NamedTuple):
    u: Float[Array, " m"]
    increment: Float[Array, " p"]  # Of q.


def state_feedback(units: OperatingPoint, K: Array, xi: Array, q: Array) -> Float[Array, " m"]:
    """K[ξ; q], with ξ and the result in the plant's units."""
    return units.unscale_input(matvec(K, jnp.concatenate([units.scale_state(xi), q])))


class IntegralFeedback(Limited):
    """State feedback with integral action, within limits and about an operating point.

    The state of a subclass has the fields `K`, `q`, `u` and `increment`, the last change of q.
    """

    C: Float[Array, "p n"] | None = eqx.field(default=None, converter=checks.optional(checks.matrix("C")))
    _: KW_ONLY
    Q: Array = eqx.field(default=1.0, converter=checks.weight("Q", definite=False))
    R: Array = eqx.field(default=1.0, converter=checks.weight("R"))
    integrator_scale: Scalar = eqx.field(default=1.0, converter=checks.positive("integrator_scale"))
    limits: InputLimits = eqx.field(default=None, converter=checks.part("limits", InputLimits))
    operating_point: OperatingPoint = eqx.field(
        default=None, converter=checks.part("operating_point", OperatingPoint)
    )

    def on_applied(self, state: Any, u: Float[Array, " m"]) -> Any:
        """Remember the real input, and take back an integration that pushed against an unknown limit."""
        excess = shortfall(*map(self.operating_point.scale_input, (state.u, u)))
        kept = unwound(state.increment, takeover.integral_gain(state), excess)
        return dataclasses.replace(state, u=u, q=state.q - (state.increment - kept), increment=kept)

    def on_restart(self, state: Any, u: Float[Array, " m"]) -> Any:
        """Keep the model and the gain, and empty the integrators."""
        return dataclasses.replace(super().on_restart(state, u), q=jnp.zeros_like(state.q))

    def weight_sizes(self, n_measured: int, n_inputs: int) -> dict[str, int]:
        """Q is over [ξ; q], and R over u."""
        return {"Q": n_measured + (0 if self.C is None else len(self.C)), "R": n_inputs}

    def _integrators(self, n_measured: int, n_inputs: int) -> int:
        """How many integrators there are, once the settings are known to fit these sizes."""
        Q, _ = design.weights(self.Q, self.R, self.C, n_measured, n_inputs)
        self.limits.check(n_inputs)
        self.operating_point.check(n_measured, n_inputs)
        return len(Q) - n_measured

    def _lqr(
        self, theta: Float[Array, "n n+m"], guess: Float[Array, "m n+p"], wanted: Bool[Array, ""] | bool = True
    ) -> RiccatiSolution:
        """The LQR for a model in scaled units."""
        C = None if self.C is None else scaled_outputs(self.operating_point, self.C)[0]
        Q, R = design.weights(self.Q, self.R, C, len(theta), len(guess))
        return redesign(*design.augment(theta, C), Q, R, guess, wanted)

    def _act(self, K: Array, xi: Array, q: Array, reference: Array, v: Array, last: Array) -> Action:
        """The input to apply, and the change of q. ξ, the reference and the inputs are in the plant's units."""
        units = self.operating_point
        wanted = state_feedback(units, K, xi, q) + input_change(units, v)
        u = limited = reachable(self.limits, wanted, last)
        unlimited = self.limits.u_min is None and self.limits.u_max is None and rate_of(self.limits) is None
        if not unlimited:  # An input that rests on its limit is probed from there, or it would never learn again.
            probed = reachable(self.limits, last + input_change(units, v), last)
            u = jnp.where((self.limits.clip(wanted) == last) & (limited != wanted), probed, u)
        if self.C is None:
            return Action(u, q)
        increment = self.integrator_scale * (reference - matvec(self.C, xi)) / scaled_outputs(units, self.C)[1]
        excess = jnp.where(limited == wanted, 0, units.scale_input(wanted) - units.scale_input(limited))
        if unlimited:
            return Action(u, increment)
        gain = K[:, len(xi) :]
        # If the input at rest is on a limit, the law can start far beyond that. q makes up for it at once.
        start = self.limits.clip(units.unscale_input(jnp.zeros_like(u)))
        is_stuck = (limited == start) & (self.limits.clip(wanted) == start) & (excess * matvec(gain, increment) < 0)
        return Action(u, unwound(increment, gain, excess) - takeover.needed(gain, jnp.where(is_stuck, excess, 0)))


def integrators_of(state: Any, seen: Callable[[Array], tuple[IntegralFeedback, Array]]) -> takeover.Integrators:
    """`seen` gives the controller that applies the gain, and what it takes for ξ."""

    def law(xi: Array, reference: Array) -> Float[Array, " m"]:
        controller, xi = seen(xi)
        return state_feedback(controller.operating_point, state.K, xi, state.q)

    gain = takeover.integral_gain(state)
    return takeover.Integrators(law, lambda by: dataclasses.replace(state, q=state.q + takeover.needed(gain, by)))
