"""Dynamic Mode Adaptive Control (Oveissi and Goel, 2026)."""

from dataclasses import KW_ONLY

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray, Scalar

from .. import _checks as checks
from .._batching import select
from .._estimation import Estimate, update, wound_up
from .._linalg import cholesky, matvec
from .._riccati import redesign
from . import design
from .interface import Controller, Decision


class DMACState(eqx.Module):
    """Everything that DMAC carries from one sample to the next."""

    estimate: Estimate
    q: Float[Array, " p"]
    K: Float[Array, "m n+p"]
    mirrored: Bool[Array, ""]  # Whether K is the negative of the LQR design.
    phi: Float[Array, " n+m"]  # The previous measurement and the input that followed it.
    paired: Bool[Array, ""]  # Whether `phi` is from the sample just before.

    @property
    def theta(self) -> Float[Array, "n n+m"]:
        return self.estimate.theta

    @property
    def P(self) -> Float[Array, "n+m n+m"]:
        return self.estimate.P


_limit = checks.optional(checks.numbers("covariance_limit", 0, "positive", lambda x: x > 0), off=np.inf)
_direction = checks.optional(
    checks.numbers("control_direction", 0, "+1, -1 or None", lambda x: np.isin(x, (-1, 0, 1))), off=0
)


class DMAC(Controller):
    """Learn ξ⁺ = Aξ + Bu by recursive least squares, and redesign an LQR for it at every step.

    The control law is u = K[ξ; q] + v. With only the arguments up to `excitation`, this is exactly
    the paper's algorithm. A weight is a scalar (times identity), a diagonal or a matrix.

    Attributes:
        C: The tracked outputs, y = Cξ. None regulates ξ to zero, with no integrator.
        forgetting: The forgetting factor λ, in (0, 1].
        P0: The initial covariance, the inverse of the paper's R_Θ.
        theta0: The initial model [A B]. The default is zero.
        Q: The LQR weight on [ξ; q].
        R: The LQR weight on u.
        excitation: The bound v̄ of the uniform noise v, for all inputs or for each.
        integrator_scale: The s in q⁺ = q + s(r − y). The design ignores it, so s = dt softens the
            integral action.
        covariance_limit: Forgetting pauses while the mean eigenvalue of P exceeds this.
        control_direction: The known sign of the integral gain, +1 or −1. A design with the other
            sign is mirrored. For a stable plant it is the sign of the steady-state gain.
    """

    C: Float[Array, "p n"] | None = eqx.field(default=None, converter=checks.optional(checks.matrix("C")))
    _: KW_ONLY
    forgetting: Scalar = eqx.field(default=0.995, converter=checks.fraction("forgetting"))
    P0: Array = eqx.field(default=1.0, converter=checks.weight("P0"))
    theta0: Array | None = eqx.field(default=None, converter=checks.optional(checks.matrix("theta0")))
    Q: Array = eqx.field(default=1.0, converter=checks.weight("Q", definite=False))
    R: Array = eqx.field(default=1.0, converter=checks.weight("R"))
    excitation: Array = eqx.field(default=0.01, converter=checks.non_negative("excitation", 1))
    integrator_scale: Scalar = eqx.field(default=1.0, converter=checks.positive("integrator_scale"))
    covariance_limit: Scalar = eqx.field(default=None, converter=_limit)
    control_direction: Scalar = eqx.field(default=None, converter=_direction)

    def __check_init__(self) -> None:
        if self.C is None and not checks.is_traced(self.control_direction) and np.any(self.control_direction):
            raise ValueError("control_direction is the sign of the integral gain, so it needs C.")

    def init(self, n_measured: int, n_inputs: int) -> DMACState:
        """The state before the first sample: Θ₀, P₀, q = 0 and K = 0."""
        n, m = n_measured, n_inputs
        Q, _ = design.weights(self.Q, self.R, self.C, n, m)
        regressors = f"{checks.count(n, 'measured state')} + {checks.count(m, 'input')}"
        P0 = checks.weight_matrix("P0", self.P0, n + m, regressors)
        checks.require_shape("theta0", self.theta0, (n, n + m), f"[A B] for {regressors}")
        checks.require_per_channel("excitation", self.excitation, m, "input")
        return DMACState(
            estimate=Estimate(
                theta=jnp.zeros((n, n + m)) if self.theta0 is None else self.theta0,
                root=cholesky(P0) if self.P0.ndim == 2 else jnp.sqrt(self.P0) * jnp.eye(n + m),
            ),
            q=jnp.zeros(len(Q) - n),
            K=jnp.zeros((m, len(Q))),
            mirrored=jnp.array(False),
            phi=jnp.zeros(n + m),
            paired=jnp.array(False),
        )

    def step(
        self, state: DMACState, xi: Float[Array, " n"], reference: Float[Array, " p"], key: PRNGKeyArray
    ) -> tuple[DMACState, Decision]:
        """One sample: learn, redesign, act, integrate. A NaN in `xi` holds the last input."""
        measured = jnp.isfinite(xi).all()
        xi = jnp.where(measured, xi, 0)

        learned = update(state.estimate, state.phi, xi, self._forgetting(state.estimate, state.phi))
        estimate = select(measured & state.paired, learned, state.estimate)
        K, mirrored, designed = self._design(state, estimate.theta, measured)
        v = self.excitation * jax.random.uniform(key, (len(K),), minval=-1, maxval=1)
        u = matvec(K, jnp.concatenate([xi, state.q])) + v
        q = state.q if self.C is None else state.q + self.integrator_scale * (reference - self.output(xi))

        u, v, q = select(measured, (u, v, q), (state.phi[len(xi) :], 0, state.q))
        return (
            DMACState(estimate, q, K, mirrored, phi=jnp.concatenate([xi, u]), paired=measured),
            Decision(u, v, state.q, estimate.theta, K, held=~designed),
        )

    def _forgetting(self, estimate: Estimate, phi: Array) -> Scalar:
        """λ, or 1 while P is wound up."""
        initial = (jnp.diag(self.P0) if self.P0.ndim == 2 else self.P0).mean()
        return jnp.where(wound_up(estimate, phi, self.covariance_limit, initial), 1, self.forgetting)

    def _design(self, state: DMACState, theta: Array, wanted: Array) -> tuple[Array, Array, Array]:
        """The LQR gain for `theta`, or the previous gain if there is no stabilising solution."""
        Q, R = design.weights(self.Q, self.R, self.C, len(theta), len(state.K))
        guess = jnp.where(state.mirrored, state.K, -state.K)
        solution = redesign(*design.augment(theta, self.C), Q, R, guess, wanted)
        K = -solution.G
        mirrored = design.opposes(K[:, len(theta) :], self.control_direction)
        K, mirrored = select(solution.ok, (jnp.where(mirrored, -K, K), mirrored), (state.K, state.mirrored))
        return K, mirrored, solution.ok

    def _weight_sizes(self, n_measured: int, n_inputs: int) -> dict[str, int]:
        return design.weight_sizes(self.C, n_measured, n_inputs) | {"P0": n_measured + n_inputs}

    def _step_if(
        self, live: Array, state: DMACState, xi: Array, reference: Array, key: PRNGKeyArray
    ) -> tuple[DMACState, Decision]:
        # A missing measurement already freezes the state, and skips the Riccati solve as well.
        return self.step(state, jnp.where(live, xi, jnp.nan), reference, key)
