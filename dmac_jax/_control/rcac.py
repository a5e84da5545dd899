"""Retrospective cost adaptive control (Rahman, Xie and Bernstein, 2017)."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray, Scalar

from .._arguments import checks
from .._arguments.parameters import COUNT
from .._estimation.recursive import RLS, Estimate, update
from .._numerics.batching import select
from .._numerics.linalg import matvec
from . import questions, takeover
from .interface import Decision
from .limited import Input, Limited
from .limits import InputLimits, reachable, unwound
from .missing import held_unless, usable
from .units import OperatingPoint, scaled_outputs

_LONGEST = 100  # The most that `order`, and the length of `target`, may be.


class RCACState(eqx.Module):
    """Signals are scaled, but for u. Histories have the newest first."""

    estimate: Estimate  # Its one row is K, flattened.
    z: Float[Array, "order p"]
    a: Float[Array, "past m"]  # The inputs before u.
    phi: Float[Array, "lags phi"]
    q: Float[Array, " q"]
    u: Input
    paired: Bool[Array, ""]  # Whether the last sample was measured.

    @property
    def K(self) -> Float[Array, "m phi"]:
        return self.estimate.theta.reshape(len(self.u), -1)

    @property
    def held(self) -> Decision:
        return Decision(self.u, q=self.q, K=self.K)


class RCAC(Limited):
    """Retrospective cost adaptive control, with integral action. It learns a controller directly, and no model.

    The law is u = Kφ. φ holds the last `order` inputs, as many errors z = y − r, and the sum q of the errors. Had
    another K̂ acted, the error would have been about ẑ = z + G_f(K̂φ − u), where the filter G_f is the `target`. At
    each sample, recursive least squares finds the K that minimises Σ λᵏ⁻ⁱ‖ẑᵢ‖² + λᵏ‖K‖²/P₀.

    ```python
    lag = dmac.plants.Linear(A=0.9, B=0.1, x0=0)
    run = dmac.simulate(dmac.Experiment(lag, dmac.RCAC(C=[1]), reference=1, steps=300))
    assert run.metrics["final_error"] < 0.01
    ```

    Attributes:
        C: The tracked outputs, y = Cξ. None regulates ξ to the operating point, with no integrator.
        order: How many past inputs and errors the law uses.
        P0: The initial covariance of K, row by row. The larger it is, the faster K adapts.
        target: The response of y to u that is assumed after 1, 2, … samples, in scaled units. It must have the
            plant's sign and delay, and any of its zeros outside the unit circle. Each entry is a matrix from the
            inputs to the outputs, or a number, which pairs each input with the output of the same index.
        forgetting: The forgetting factor λ, in (0, 1].
        limits: `InputLimits`. The cost sees the input that was applied.
        operating_point: An `OperatingPoint`, for signals in engineering units.
    """

    order: int = eqx.field(default=4, converter=checks.integer("order", 1, _LONGEST), static=True, metadata=COUNT)
    P0: Array = eqx.field(default=1.0, converter=checks.weight("P0"))
    target: Array = eqx.field(default=(1.0,), converter=checks.numbers("target", 3))
    forgetting: Scalar = eqx.field(default=1.0, converter=checks.fraction("forgetting"))
    limits: InputLimits = eqx.field(default=None, converter=checks.part("limits", InputLimits))
    operating_point: OperatingPoint = eqx.field(
        default=None, converter=checks.part("operating_point", OperatingPoint)
    )

    def step(
        self, state: RCACState, xi: Float[Array, " n"], reference: Float[Array, " p"], key: PRNGKeyArray
    ) -> tuple[RCACState, Decision]:
        """One sample: minimise the retrospective cost, and act. A NaN in `xi` holds the last input."""
        return self._sample(state, xi, reference, learns=True)

    def frozen_step(
        self, state: RCACState, xi: Float[Array, " n"], reference: Float[Array, " p"], key: PRNGKeyArray
    ) -> tuple[RCACState, Decision]:
        """Only act, with K as it stands."""
        return self._sample(state, xi, reference, learns=False)

    def init(self, n_measured: int, n_inputs: int) -> RCACState:
        """The state before the first sample, with K = 0."""
        p, m = n_measured if self.C is None else len(self.C), n_inputs
        checks.require_shape("C", self.C, (p, n_measured), "one column per measured state")
        self.limits.check(m)
        self.operating_point.check(n_measured, m)
        lags, q = len(self._filter(p, m)), jnp.zeros(0 if self.C is None else p)
        size = self.order * (m + p) + len(q)
        checks.weight_matrix("P0", self.P0, m * size, f"K is {m}×{size}")
        return RCACState(
            estimate=self._estimator.init(jnp.zeros((1, m * size))),
            z=jnp.zeros((self.order, p)),
            a=jnp.zeros((max(self.order, lags), m)),
            phi=jnp.zeros((lags, size)),
            q=q,
            u=self.at_rest(n_measured, m)[1],
            paired=jnp.array(False),
        )

    def on_applied(self, state: RCACState, u: Input) -> RCACState:
        """The cost and the law see the real input."""
        return replace(state, u=u)

    def on_missing(self, state: RCACState) -> RCACState:
        """The next error is not put down to the last decision."""
        return replace(state, paired=jnp.array(False))

    def on_restart(self, state: RCACState, u: Input) -> RCACState:
        """Keep K, and forget the recent signals."""
        a = jnp.broadcast_to(self.operating_point.scale_input(u), state.a.shape)
        blank = {name: jnp.zeros_like(getattr(state, name)) for name in ("z", "phi", "q", "paired")}
        return replace(state, a=a, u=u, **blank)

    def weight_sizes(self, n_measured: int, n_inputs: int) -> dict[str, int]:
        """P0 is over the entries of K."""
        p, integrators = (n_measured, 0) if self.C is None else (len(self.C), len(self.C))
        return {"P0": n_inputs * (self.order * (n_inputs + p) + integrators)}

    def _sample(self, old: RCACState, xi: Array, reference: Array, learns: bool) -> tuple[RCACState, Decision]:
        measured, xi = usable(xi)
        state = _seen(self, old, xi, reference)
        if learns:
            state = replace(state, estimate=select(state.paired, self._learned(state), state.estimate))
        wanted = _law(self, state)
        u = reachable(self.limits, wanted, state.u)
        excess = jnp.where(u == wanted, 0, jnp.subtract(*map(self.operating_point.scale_input, (wanted, u))))
        q = state.q + unwound(state.z[0, : len(state.q)], takeover.integral_gain(state), excess)
        after = replace(state, phi=_pushed(_regressor(state), state.phi), q=q, u=u, paired=jnp.array(True))
        return held_unless(measured, (after, Decision(u, q=_sum(state), K=state.K)), self, old)

    def _learned(self, state: RCACState) -> Estimate:
        """ẑ is linear in K, so each output is one more row of a least-squares problem."""
        N = self._filter(state.z.shape[1], len(state.u))
        rows = (N[..., None] * state.phi[:, None, None]).sum(0).reshape(N.shape[1], -1)
        wanted = (N * state.a[: len(N), None]).sum((0, 2)) - state.z[0]
        estimate = state.estimate
        for i, row in enumerate(rows):
            forgetting = jnp.ones(()) if i else self._estimator.forgetting_at(estimate, row)
            estimate = update(estimate, row, wanted[i, None], forgetting)
        return estimate

    def _filter(self, p: int, m: int) -> Float[Array, "lags p m"]:
        """The coefficients of G_f."""
        if self.target.ndim < 2 and p <= m and self.target.size <= _LONGEST:
            return self.target.reshape(-1, 1, 1) * jnp.eye(p, m)
        lags = min(len(jnp.atleast_1d(self.target)), _LONGEST)
        why = f"for up to {_LONGEST} samples, a matrix from the inputs to the outputs"
        checks.require_shape("target", self.target, (lags, p, m), why)
        return self.target

    @property
    def _estimator(self) -> RLS:
        return RLS(self.forgetting, self.P0)

    def __check_init__(self) -> None:
        if not checks.is_traced(self.target) and not np.asarray(self.target).any():
            raise ValueError(
                "target is all zero, so nothing would be learned. Give it the sign of the plant's gain."
            )


def _seen(rcac: RCAC, state: RCACState, xi: Array, reference: Array) -> RCACState:
    """The state with this sample's error, and the input that led to it."""
    units = rcac.operating_point
    if rcac.C is None:
        z = units.scale_state(xi)
    else:
        z = (matvec(rcac.C, xi) - reference) / scaled_outputs(units, rcac.C)[1]
    return replace(state, z=_pushed(z, state.z), a=_pushed(units.scale_input(state.u), state.a))


def _pushed(newest: Array, history: Array) -> Array:
    return jnp.vstack([newest, history[:-1]])


def _regressor(state: RCACState) -> Float[Array, " phi"]:
    return jnp.concatenate([state.a[: len(state.z)].ravel(), state.z.ravel(), _sum(state)])


def _sum(state: RCACState) -> Float[Array, " q"]:
    """That of the errors, with the newest."""
    return state.q + state.z[0, : len(state.q)]


def _law(rcac: RCAC, state: RCACState) -> Input:
    return rcac.operating_point.unscale_input(matvec(state.K, _regressor(state)))


@takeover.integrators.register
def _(rcac: RCAC, state: Any) -> takeover.Integrators | None:
    def moved(change: Input) -> RCACState:
        """An error that lasts under someone else's input would only drive the gain up, so it teaches nothing."""
        # A law that has learned nothing has no integral action to move. It begins by repeating the last input.
        K = jnp.where((state.K == 0).all(), (change != 0)[:, None] * jnp.eye(*state.K.shape), state.K)
        estimate = replace(state.estimate, theta=K.reshape(1, -1)) if len(state.q) else state.estimate
        q = state.q + takeover.needed(takeover.integral_gain(state), change)
        return replace(rcac.on_missing(state), estimate=estimate, q=q)

    if not isinstance(state, RCACState):
        return None
    return takeover.Integrators(lambda xi, reference: _law(rcac, _seen(rcac, state, xi, reference)), moved)


@questions.offered.register
def _(rcac: RCAC, state: Any) -> dict[str, Array]:
    return {"P": state.estimate.P} if isinstance(state, RCACState) else {}
