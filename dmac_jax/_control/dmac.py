"""Dynamic Mode Adaptive Control (Oveissi and Goel, arXiv:2604.26682)."""

import functools
from collections.abc import Callable
from dataclasses import KW_ONLY, replace
from typing import Any, Literal, TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree, Scalar

from .._arguments import checks, parameters
from .._arguments.functions import unchecked_copy
from .._arguments.warn import warn
from .._estimation import modes
from .._estimation.history import History
from .._estimation.interface import Estimator
from .._estimation.recursive import RLS, as_limit
from .._numerics.batching import select
from .._riccati import extrapolate
from . import design, questions, seeding, systems, takeover
from .feedback import IntegralFeedback, integrators_of
from .interface import Decision, hook
from .missing import held_unless, usable
from .probing import Probing
from .reduction import Reduction, Sensors
from .units import input_change

Step = TypeVar("Step", bound=Callable)


class DMACState(eqx.Module):
    """Everything that DMAC carries from one sample to the next."""

    estimate: PyTree
    theta: Float[Array, "n n+m"]
    q: Float[Array, " p"]
    increment: Float[Array, " p"]  # The last change of q.
    K: Float[Array, "m n+p"]
    guess: Float[Array, "m n+p"]  # Where the next design starts from. Never mirrored, and for u = −Gx.
    xi: Float[Array, " n"]  # The previous measurement.
    u: Float[Array, " m"]  # The input that followed it.
    paired: Bool[Array, ""]  # Whether there was a previous measurement.
    k: Int[Array, ""]
    sensors: Sensors | None = None  # With modes, all the above is of their coordinates in place of ξ.

    @property
    def P(self) -> Float[Array, "n+m n+m"]:
        return self.estimate.P

    @property
    def is_first(self) -> Bool[Array, ""]:
        return self.k == 0

    @property
    def held(self) -> Decision:
        return Decision(self.u, jnp.zeros_like(self.u), self.q, self.theta, self.K, jnp.array(True))


def _estimator(value: Any) -> Estimator | None:
    if not isinstance(value, Estimator | None):
        raise TypeError(f"estimator must be an instance of a subclass of dmac.Estimator, got {value!r}.")
    return value


_OF_RLS = {"unless": "estimator"}
_direction = checks.optional(
    checks.numbers("control_direction", 0, "+1, -1 or None", lambda x: np.isin(x, (-1, 0, 1))), off=0
)


def _behind_modes(learns: bool) -> Callable[[Step], Step]:
    """Lets a step see the coordinates of a few modes in place of the readings, if the controller has `modes`."""

    def decorate(step: Callable) -> Any:
        @functools.wraps(step)
        def reduced(self: "DMAC", state: DMACState, xi: Array, reference: Array, key: PRNGKeyArray) -> Any:
            if state.sensors is None:
                return step(self, state, xi, reference, key)
            core, view = core_of(self, len(xi))
            measured, sensors, s = view.read(state.sensors, xi, state.is_first, learns)
            target = reference if self.C is None else view.target(self.C, reference)
            state, decision = step(core, replace(state, sensors=None), jnp.where(measured, s, jnp.nan), target, key)
            return replace(state, sensors=sensors), decision

        return reduced

    return decorate


class DMAC(IntegralFeedback):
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
        excitation: The size v̄ of the noise v, for all inputs or for each.
        integrator_scale: The s in q⁺ = q + s(r − y). The design ignores it, so s = dt softens the
            integral action.
        covariance_limit: Forgetting pauses while the mean eigenvalue of P exceeds this.
        control_direction: The known sign of the integral gain, +1 or −1. A design with the other
            sign in every direction is mirrored. For a stable plant it is the sign of the steady-state gain.
        K0: The gain at the first step, during the warm-up, and until a design succeeds. The default is zero.
        limits: `InputLimits`, with anti-windup.
        operating_point: An `OperatingPoint`, for signals in engineering units.
        probing: `Probing`: the waveform of the excitation, its decay, and a warm-up.
        estimator: An `Estimator` of your own, such as a variant of `RLS`. `forgetting`, `P0` and
            `covariance_limit` are then unused, and those names mean the estimator's.
        modes: For many sensors: how many modes of them to learn while running, or a matrix with a column for each
            mode to use. The modes' amplitudes and the outputs then take the place of ξ in the model, and so in `Q`,
            `P0`, `theta0` and `K0`. None reduces nothing, and neither do as many modes as sensors.
    """

    _: KW_ONLY
    forgetting: Scalar = eqx.field(default=0.995, converter=checks.fraction("forgetting"), metadata=_OF_RLS)
    P0: Array = eqx.field(default=1.0, converter=checks.weight("P0"), metadata=_OF_RLS)
    theta0: Array | None = eqx.field(default=None, converter=checks.optional(checks.matrix("theta0")))
    excitation: Array = eqx.field(default=0.01, converter=checks.non_negative("excitation", 1))
    covariance_limit: Scalar = eqx.field(default=None, converter=as_limit, metadata=_OF_RLS)
    control_direction: Scalar = eqx.field(default=None, converter=_direction)
    K0: Array | None = eqx.field(default=None, converter=checks.optional(checks.matrix("K0")))
    probing: Probing = eqx.field(default=None, converter=checks.part("probing", Probing))
    estimator: Estimator | None = eqx.field(default=None, converter=_estimator)
    modes: int | Array | None = eqx.field(default=None, converter=modes.choice, metadata=parameters.COUNT)

    @_behind_modes(learns=True)
    def step(
        self, state: DMACState, xi: Float[Array, " n"], reference: Float[Array, " p"], key: PRNGKeyArray
    ) -> tuple[DMACState, Decision]:
        """One sample: learn, design, act. Without modes, a NaN in `xi` holds the last input and teaches nothing."""
        units, estimator, (measured, xi) = self.operating_point, estimator_of(self), usable(xi)

        # Learn Θ from the transition φ → ξ that has just ended.
        phi = jnp.concatenate([units.scale_state(state.xi), units.scale_input(state.u)])
        estimate = estimator.update(state.estimate, phi, units.scale_state(xi))
        estimate = select(state.paired, estimate, state.estimate)
        theta = estimator.model(estimate)

        # Design the LQR for Θ. If there is no stabilising solution, hold the gain.
        K, guess, held = self._design(theta, state, measured)

        # Act: u = K[ξ; q] + v, and q⁺ = q + s(r − y).
        q, v = self._handed_over(state, K), self.probing.draw(self.excitation, state.k, key, len(K))
        u, increment = self._act(K, xi, q, reference, v, state.u)
        increment = jnp.where(self._integrating(state.k, K), increment, 0)

        after = DMACState(estimate, theta, q + increment, increment, K, guess, xi, u, jnp.array(True), state.k + 1)
        return held_unless(measured, (after, Decision(u, input_change(units, v), q, theta, K, held)), self, state)

    @_behind_modes(learns=False)
    def frozen_step(
        self, state: DMACState, xi: Float[Array, " n"], reference: Float[Array, " p"], key: PRNGKeyArray
    ) -> tuple[DMACState, Decision]:
        """Only act, with the gain as it stands and no excitation."""
        v, (measured, xi) = jnp.zeros_like(state.u), usable(xi)
        u, increment = self._act(state.K, xi, state.q, reference, v, state.u)
        increment = jnp.where(self._integrating(state.k, state.K), increment, 0)
        after = replace(state, q=state.q + increment, increment=increment, xi=xi, u=u)
        after = replace(after, paired=jnp.array(True))
        return held_unless(measured, (after, Decision(u, v, state.q, state.theta, state.K)), self, state)

    def init(self, n_measured: int, n_inputs: int) -> DMACState:
        """The state before the first sample: Θ₀, P₀, K₀ and q = 0."""
        if (chosen := parameters.option(self, "modes")) is not None:
            self.operating_point.check(n_measured, n_inputs)
            core, view = core_of(self, n_measured)
            with checks.concerning(f"the {view.size} amplitudes and outputs that modes puts in place of ξ"):
                return replace(DMAC.init(core, view.size, n_inputs), sensors=view.first(chosen))
        n, m, p = n_measured, n_inputs, self._integrators(n_measured, n_inputs)
        regressors = f"{checks.count(n, 'measured state')} + {checks.count(m, 'input')}"
        checks.require_shape("theta0", self.theta0, (n, n + m), f"[A B] for {regressors}")
        checks.require_shape("K0", self.K0, (m, n + p), "one row per input, one column per entry of [ξ; q]")
        checks.require_per_channel("excitation", self.excitation, m, "input")
        self.probing.check(m)
        estimator, no_gain, q = estimator_of(self), jnp.zeros((m, n + p)), jnp.zeros(p)
        estimate = estimator.init(jnp.zeros((n, n + m)) if self.theta0 is None else self.theta0)
        theta, K = estimator.model(estimate), no_gain if self.K0 is None else self.K0
        checks.require_shape("The estimator's model", theta, (n, n + m), f"[A B] for {regressors}")
        xi, u = hook(self, "at_rest")(n, m)
        return DMACState(estimate, theta, q, q, K, no_gain, xi, u, jnp.array(False), jnp.int32(0))

    def on_missing(self, state: DMACState) -> DMACState:
        """The next measurement has no predecessor to form a transition with."""
        return replace(state, paired=jnp.array(False), increment=jnp.zeros_like(state.increment))

    def on_restart(self, state: DMACState, u: Float[Array, " m"]) -> DMACState:
        """Keep the model and the gain, and empty the integrators. Before any sample, the gain is that for Θ₀."""
        K, guess, _ = core_of(self, systems.sizes_of(state)[0])[0]._design(state.theta, state, state.is_first)
        return replace(super().on_restart(state, u), K=K, guess=guess)

    def weight_sizes(self, n_measured: int, n_inputs: int) -> dict[str, int]:
        """Q is over [ξ; q], R over u and P0 over [ξ; u]."""
        n = core_of(self, n_measured)[1].size
        return super().weight_sizes(n, n_inputs) | {"P0": n + n_inputs}

    def to_system(self, learned: Any, dt: Any = None, library: Literal["scipy", "control"] = "scipy") -> Any:
        """The learned model as a discrete state-space system from u to ξ, for changes in the plant's units.

        Args:
            learned: A `Trajectory`, for its last model, or the `state` of an `OnlineController`.
            dt: The sample time. A trajectory knows its own.
            library: Whose kind of system to return: SciPy's or python-control's.
        """
        return systems.to_system(self, learned, dt, library)

    def __check_init__(self) -> None:
        if self.C is None and not checks.is_traced(self.control_direction) and float(self.control_direction):
            raise ValueError("control_direction is the sign of the integral gain, so it needs C.")

    def _design(
        self, theta: Float[Array, "n n+m"], state: DMACState, measured: Bool[Array, ""]
    ) -> tuple[Array, Array, Bool[Array, ""]]:
        """The gain, a guess at the next one, and whether a design was wanted and failed."""
        wanted = measured & self.probing.warmed_up(state.k) & (True if self.K0 is None else state.k > 0)
        lqr, sign = self._lqr(theta, state.guess, wanted), -1
        if self.C is not None:
            sign = jnp.where(design.opposes(-lqr.G[:, len(theta) :], self.control_direction), 1, -1)
        K, guess = select(lqr.ok, (sign * lqr.G, extrapolate(lqr.G, sign * state.K)), (state.K, state.guess))
        return K, guess, wanted & ~lqr.ok

    def _integrating(self, k: Int[Array, ""], K: Array) -> Bool[Array, " p"] | bool:
        """During the warm-up, only the integrators that the gain listens to run."""
        if self.probing.warmup_steps is None or self.C is None:
            return True
        return self.probing.warmed_up(k) | (K[:, self.C.shape[1] :] != 0).any(0)

    def _handed_over(self, state: DMACState, K: Array) -> Float[Array, " p"]:
        """q, shrunk at the end of the warm-up so that a gain stronger than `K0` gives the input no kick."""
        if self.probing.warmup_steps is None or self.K0 is None:
            return state.q
        old, new = (jnp.abs(gain[:, len(state.xi) :]).sum(0) for gain in (state.K, K))
        shrink = (state.K == self.K0).all() & (state.k > 1) & (new > old)
        return state.q * jnp.where(shrink, old / jnp.where(shrink, new, 1), 1)


def estimator_of(controller: DMAC) -> Estimator:
    if (own := parameters.option(controller, "estimator")) is not None:
        return own
    return RLS(controller.forgetting, controller.P0, controller.covariance_limit)


def core_of(controller: DMAC, n_measured: int) -> tuple[DMAC, Reduction]:
    """The paper's algorithm as it stands behind the controller's modes, and their reduction."""
    chosen, C, units = parameters.option(controller, "modes"), controller.C, controller.operating_point
    checks.require_shape("C", C, (0 if C is None else len(C), n_measured), "one column per measured state")
    view = Reduction.of(chosen, C, units, n_measured)
    if chosen is None:
        return controller, view
    scaled = {
        "C": None if C is None else view.outputs,
        "operating_point": replace(units, xi_offset=None, xi_scale=None),
    }
    return unchecked_copy(controller, {"modes": None} | (scaled if view.modes else {})), view


@systems.model_of.register
def _(controller: DMAC, learned: Any) -> systems.Model:
    n, m = systems.sizes_of(learned)
    view = core_of(controller, n)[1]
    return systems.Model.of(learned, History.of(view.size, m, 0, 0), view, parameters.option(controller, "modes"))


@questions.sensing.register
def _(controller: DMAC, n_measured: int, n_inputs: int) -> questions.Sensing:
    chosen = parameters.option(controller, "modes")
    return questions.Sensing(modes.reduced_to(chosen, n_measured), chosen is not None)


@questions.offered.register
def _(controller: DMAC, state: Any) -> dict[str, Array]:
    P: Any = getattr(state, "P", None)  # An estimator of the user's may have none.
    return {"P": P} if eqx.is_array(P) else {}


@takeover.integrators.register
def _(controller: DMAC, state: Any) -> takeover.Integrators | None:
    def seen(xi: Array) -> tuple[DMAC, Array]:
        if state.sensors is None:
            return controller, xi
        core, view = core_of(controller, len(xi))
        return core, view.read(state.sensors, xi, jnp.array(False), learns=False).s

    return integrators_of(state, seen) if isinstance(state, DMACState) else None


@seeding.seeded.register
def _(controller: DMAC, seed: seeding.Seed) -> DMAC:
    if seed.disturbances:
        raise ValueError(
            "DMAC takes every sensor for something that it can steer, and this fit has measured disturbances. "
            "Seed an AutoDMAC, or identify without them."
        )
    if (given := controller.operating_point.u_offset) is not None and not np.allclose(given, seed.u_offset):
        warn(
            f"DMAC's model holds only where the log rests, so u_offset changes from {given} to "
            f"{seed.u_offset}. To start from another input, call restart(u) on the OnlineController."
        )
    if needs := ["history"] * bool(seed.history) + ["dead time"] * bool(seed.dead_time.any()):
        warn(
            f"DMAC's model has no {' and no '.join(needs)}, so it starts from a fit without one, which can "
            "be poor. Seed an AutoDMAC to keep the whole model."
        )
    controller = seed.with_modes(seeding.about(controller, xi_offset=seed.xi_offset, u_offset=seed.u_offset))
    model = seed.scaled(controller, controller.operating_point, True)
    return replace(controller, theta0=model.theta, P0=seeding.covariance(model.information))
