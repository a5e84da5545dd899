"""DMAC for a plant that it has never seen. `docs/auto.md` has the equations and their sources."""

import dataclasses
from dataclasses import KW_ONLY
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, Scalar

from .._arguments import checks
from .._estimation.directional import Belief, learn
from .._estimation.history import History
from .._numerics.batching import select
from .._numerics.linalg import matmul, matvec
from .._riccati import RiccatiSolution, extrapolate, redesign
from . import diagnosis, systems
from .interface import Controller, Decision
from .limits import InputLimits
from .missing import held_unless, usable
from .units import OperatingPoint, input_change, rest, scaled_outputs

LONGEST = 100  # Samples of history, and of dead time.

_USUAL_STEPS = (0.55, 1.5)  # Set points this far from the operating point confirm the scales.
_LEAST_ZOOM = 0.2
_DAMPING, _EFFORT = 5.0, 3.0  # The weights of |Δs|² and |Δa|² beside e².
_CAUTION = (0.35, 0.1)  # The shares of P that are added to Q and to R.
_NOISE, _NEAR = 1e-5, 0.3  # The squared error that doubles R, and within what distance of the set point.
_CONSTANT_VARIANCE = 0.1
_REOPENING = (1.0, 10.0, 0.1)  # What a change adds to the variances for s, for a and for the constant.
_HOLDING_BACK = 0.6  # The share of the error that is ignored while the probing is at 0.1 or more.
_PATIENCE, _FAR = 500, 0.04  # Over how many samples, and beyond what error, the output counts as astray.
_HASTE, _SLOWING = 0.04, 20.0  # How much faster to forget, and how much to add to R, while it always is.
_FADING = np.exp(-1 / 6)


class AutoState(eqx.Module):
    """Everything that AutoDMAC carries from one sample to the next. Signals are scaled."""

    belief: Belief
    z: Float[Array, " z"]
    acted_on: Float[Array, " z"]  # z at the last decision. It differs from z after missing samples.
    u: Float[Array, " m"]  # The last input, in the plant's units.
    K: Float[Array, "m z+p"]
    guess: Float[Array, "m z+p"]
    probing: Scalar  # The size of the excitation, above its floor.
    astray: Scalar  # The share of recent samples that were far from the set point.
    span: Scalar  # The farthest set point so far.
    missed: Int[Array, ""]  # Samples since the last measurement, or −1 before the first.

    @property
    def theta(self) -> Float[Array, "n z+m+1"]:
        return self.belief.theta

    @property
    def P(self) -> Float[Array, "z+m+1 z+m+1"]:
        return self.belief.P

    @property
    def held(self) -> Decision:
        return Decision(self.u, jnp.zeros_like(self.u), None, self.theta, self.K, jnp.array(True))


def _needed(name: str, cls: type, why: str) -> Any:
    def convert(value: Any) -> Any:
        if value is None:
            raise TypeError(f"AutoDMAC needs {name}=dmac.{cls.__name__}(...): {why}")
        return checks.part(name, cls)(value)

    return convert


def _sensors(value: Any) -> tuple[int, ...] | None:
    listed = [] if value is None else np.ravel(value).tolist()
    return tuple(sorted(set(map(checks.integer("measured_disturbances", 0), listed)))) or None


_limits = _needed("limits", InputLimits, "the lowest and the highest input, which keep its search within bounds.")
_operating_point = _needed(
    "operating_point",
    OperatingPoint,
    "xi_offset, where the measurements start, and xi_scale, roughly how far each will move.",
)


class AutoDMAC(Controller):
    """DMAC with one setting for any plant. Tell it the limits, the operating point and any dead time.

    It learns a model with a history and a constant term, redesigns a cautious LQR on increments at
    every step, and probes only while it has something to learn.

    ```python
    controller = dmac.AutoDMAC(
        C=[1], limits=dmac.InputLimits(0, 100), operating_point=dmac.OperatingPoint(21, 0, xi_scale=20)
    )
    ```

    Attributes:
        C: The tracked outputs, y = Cξ. There may be at most as many as inputs.
        limits: `InputLimits`.
        operating_point: An `OperatingPoint`. By default `u_offset` is the middle of the limits, and
            `u_scale` half their width.
        history: How many samples of ξ the model sees. None chooses, and 0 says that ξ is the whole state.
        dead_time: An upper bound on the dead time, in samples.
        calm: The one knob. Above 1 the input moves less and the output settles later.
        forgetting: The forgetting factor λ, which acts only along the direction of each sample.
        excitation: The size of the probing at the start, as a share of `u_scale`. After a change it is a
            quarter of that, and with a `theta0` a tenth.
        least_excitation: The size to which the probing falls.
        P0: The initial covariance of the model: a scalar, or a matrix over [z; a].
        theta0: The initial model over [z; a; 1], in scaled units. The default is that nothing moves.
    """

    C: Float[Array, "p n"] = eqx.field(converter=checks.optional(checks.matrix("C")))
    _: KW_ONLY
    limits: InputLimits = eqx.field(default=None, converter=_limits)
    operating_point: OperatingPoint = eqx.field(default=None, converter=_operating_point)
    history: int | None = eqx.field(
        default=None, converter=checks.optional(checks.integer("history", 0, LONGEST)), static=True
    )
    dead_time: int = eqx.field(default=0, converter=checks.integer("dead_time", 0, LONGEST), static=True)
    calm: Scalar = eqx.field(default=1.0, converter=checks.positive("calm"))
    forgetting: Scalar = eqx.field(default=0.99, converter=checks.fraction("forgetting"))
    excitation: Scalar = eqx.field(default=0.12, converter=checks.non_negative("excitation"))
    least_excitation: Scalar = eqx.field(default=2e-4, converter=checks.non_negative("least_excitation"))
    P0: Array = eqx.field(default=1000.0, converter=checks.weight("P0"))
    theta0: Array | None = eqx.field(default=None, converter=checks.optional(checks.matrix("theta0")))
    measured_disturbances: tuple[int, ...] | None = eqx.field(default=None, converter=_sensors, static=True)
    xi_min: Array | None = eqx.field(default=None, converter=checks.bound("xi_min"))
    xi_max: Array | None = eqx.field(default=None, converter=checks.bound("xi_max"))

    def step(
        self, state: AutoState, xi: Float[Array, " n"], reference: Float[Array, " p"], key: PRNGKeyArray
    ) -> tuple[AutoState, Decision]:
        """One sample: learn, design, act. A NaN in `xi` holds the last input and teaches nothing."""
        units, past = units_of(self), history_of(self, len(xi), len(state.u))
        before, (measured, xi) = state, usable(xi)
        s, a, (C, y_scale) = units.scale_state(xi), units.scale_input(state.u), scaled_outputs(units, self.C)
        e = (matvec(self.C, xi) - reference) / y_scale
        state = self._observed(state, s, matvec(C, s) - e, e, past)
        zoom = _zoom(state.span)

        # Learn Θ from the transition [z; a; 1] → s that has just ended.
        phi, forgetting = (
            jnp.concatenate([state.z, a, jnp.ones(1)]),
            self.forgetting * (1 - _HASTE * state.astray**2),
        )
        reopening = jnp.append(past.per_column(_REOPENING[0] / zoom**2, _REOPENING[1]), _REOPENING[2])
        lesson = learn(state.belief, phi, s, forgetting, zoom, reopening)
        belief, changed = select(state.missed == 0, (lesson.belief, lesson.changed), (state.belief, False))
        z = past.pushed(state.z, s, a)

        # Design the LQR for Θ. If there is no stabilising solution, hold the gain.
        lqr = self._lqr(belief, C, e / zoom, zoom, past, state, measured)
        K, guess = select(lqr.ok, (-lqr.G, extrapolate(lqr.G, -state.K)), (state.K, state.guess))

        # Act: Δa = K[Δz; e] + v. Adding v after the clip keeps an input on its limit learning.
        probing = jnp.where(lqr.ok & (lesson.novelty < 1), _FADING, 1) * state.probing
        probing = jnp.maximum(probing, changed * self.excitation / 4)
        heeded = e - _HOLDING_BACK * jnp.minimum(probing / 0.1, 1) * jnp.clip(e, -zoom, zoom)
        change = input_change(units, matvec(K, jnp.concatenate([z - state.acted_on, heeded])))
        v = input_change(units, (probing + self.least_excitation) * jax.random.uniform(key, a.shape, float, -1, 1))
        u = self.limits.clip(self.limits.clip(state.u + change) + v)

        after = AutoState(belief, z, z, u, K, guess, probing, state.astray, state.span, jnp.int32(0))
        return held_unless(measured, (after, Decision(u, v, None, belief.theta, K, ~lqr.ok)), self, before)

    def init(self, n_measured: int, n_inputs: int) -> AutoState:
        """The state before the first sample."""
        n, m, p = n_measured, n_inputs, len(self.C)
        checks.require_shape("C", self.C, (p, n), "one column per measured state")
        if p > m:
            raise ValueError(
                f"C tracks {p} outputs, but the plant has {checks.count(m, 'input')}. No controller can hold more "
                "outputs at set points than it has inputs: drop rows of C."
            )
        self.limits.check(m)
        self.operating_point.check(n, m)
        past = history_of(self, n, m)
        why, size = f"{past.samples} of ξ and {past.lags + 1} of u", past.size + m
        checks.require_shape("theta0", self.theta0, (n, size + 1), f"{why}, and a constant")
        P = jnp.pad(checks.weight_matrix("P0", self.P0, size, why), (0, 1)) + np.diag(
            [0] * size + [_CONSTANT_VARIANCE]
        )
        zero, no_gain, u = jnp.zeros(()), jnp.zeros((m, past.size + p)), self.at_rest(n, m)[1]
        belief = Belief(jnp.eye(n, size + 1) if self.theta0 is None else self.theta0, P, zero, zero, zero)
        z = past.per_column(0.0, units_of(self).scale_input(u))[: past.size]
        probing = self.excitation if self.theta0 is None else self.excitation / 10
        return AutoState(belief, z, z, u, no_gain, no_gain, probing, zero, zero, jnp.int32(-1))

    def on_applied(self, state: AutoState, u: Float[Array, " m"]) -> AutoState:
        """The model learns from the real input, and the next one starts from it."""
        return dataclasses.replace(state, u=u)

    def on_missing(self, state: AutoState) -> AutoState:
        """Over a short gap, the model's prediction fills the history."""
        past, a = history_of(self, len(state.theta), len(state.u)), units_of(self).scale_input(state.u)
        predicted = matvec(state.theta, jnp.concatenate([state.z, a, jnp.ones(1)]))
        z = past.pushed(state.z, jnp.where(state.missed <= past.samples, predicted, state.z[: past.n]), a)
        return select(state.missed < 0, state, dataclasses.replace(state, z=z, missed=state.missed + 1))

    def at_rest(self, n_measured: int, n_inputs: int) -> tuple[Float[Array, " n"], Float[Array, " m"]]:
        """The operating point, within the limits."""
        xi, u = rest(units_of(self), n_measured, n_inputs)
        return xi, self.limits.clip(u)

    def explain(self, xi: np.ndarray, u: np.ndarray, reference: np.ndarray) -> list[str]:
        """Likely reasons why these samples, one to a row, do not track."""
        return diagnosis.reasons(self, units_of(self), xi, u, reference)

    def to_system(self, learned: Any, dt: Any = None, library: Literal["scipy", "control"] = "scipy") -> Any:
        """The learned model as a discrete state-space system from u to ξ, for changes in the plant's units.

        Args:
            learned: A `Trajectory`, for its last model, or the `state` of an `OnlineController`.
            dt: The sample time. A trajectory knows its own.
            library: Whose kind of system to return: SciPy's or python-control's.
        """
        theta, dt = systems.last_model(learned, dt)
        past = history_of(self, len(theta), np.shape(learned.u)[-1])
        checks.require_shape(
            "The model", theta, (past.n, past.size + past.m + 1), "from a controller like this one"
        )
        return systems.state_space(systems.unscaled(theta[:, :-1], units_of(self), past), past, dt, library)

    def __check_init__(self) -> None:
        if self.C is None:
            raise ValueError("AutoDMAC needs C, which picks the outputs to hold at their set points.")
        bounds = self.limits.u_min, self.limits.u_max
        known = all(x is not None and (checks.is_traced(x) or np.isfinite(np.asarray(x)).all()) for x in bounds)
        if self.operating_point.u_scale is None and not known:
            raise ValueError("AutoDMAC needs the size of the input: give finite u_min and u_max, or else u_scale.")

    def _observed(self, state: AutoState, s: Array, target: Array, e: Array, past: History) -> AutoState:
        """Note the set point and the error.

        At the start or after a gap, move the history so that it leads up to s.
        """
        span = jnp.maximum(state.span, jnp.abs(target).max())
        zoom = _zoom(span)
        astray = state.astray + ((jnp.abs(e).max() > _FAR * zoom) - state.astray) / _PATIENCE
        shift = past.per_column(s - state.z[: past.n], 0.0)[: past.size]
        z = jnp.where(state.missed == 0, state.z, state.z + shift)
        # Smaller signals need a wider prior. A prior model brings its own.
        width = jnp.append(past.per_column(1 / zoom, 1.0), 1) if self.theta0 is None else jnp.ones(len(state.P))
        P, acted_on = select(state.missed < 0, (state.P * jnp.outer(width, width), z), (state.P, state.acted_on))
        belief = dataclasses.replace(state.belief, P=P)
        return dataclasses.replace(state, z=z, acted_on=acted_on, belief=belief, span=span, astray=astray)

    def _lqr(
        self,
        belief: Belief,
        C: Array,
        e: Array,
        zoom: Scalar,
        past: History,
        state: AutoState,
        wanted: Bool[Array, ""],
    ) -> RiccatiSolution:
        """The LQR for the state [Δz; e] and the input Δa.

        It is calmer the less is known, and the more noise there is.
        """
        theta, size, p = belief.theta[:, :-1], past.size, len(C)
        model = jnp.vstack([past.state_space(theta), matmul(C, theta)])
        A = jnp.hstack([model[:, :size], np.eye(size + p)[:, size:]])
        weights = np.r_[np.full(past.n, _DAMPING), np.zeros(size - past.n), np.ones(p)]
        noise = jnp.minimum(belief.usual_error / _NOISE, 30) / (1 + (e**2).sum() / _NEAR**2)
        Q = jnp.diag(weights) / zoom**2 + _CAUTION[0] * (1 + noise / 8) * jnp.pad(belief.P[:size, :size], (0, p))
        R = (
            _EFFORT * self.calm**2 * (1 + noise + _SLOWING * state.astray**2) * np.eye(past.m)
            + _CAUTION[1] * belief.P[size:-1, size:-1]
        )
        return redesign(A, model[:, size:], Q, R, state.guess, wanted)


def _zoom(span: Scalar) -> Scalar:
    """The factor by which the set points show the scales of ξ to be misjudged."""
    zoom = jnp.maximum(span / jnp.clip(span, *_USUAL_STEPS), _LEAST_ZOOM)
    return jnp.where(span > 1e-6, zoom, 1)


def history_of(controller: AutoDMAC, n_measured: int, n_inputs: int) -> History:
    return History.of(n_measured, n_inputs, controller.history, controller.dead_time)


def units_of(controller: AutoDMAC) -> OperatingPoint:
    """The operating point, completed from the limits."""
    given, low, high = controller.operating_point, controller.limits.u_min, controller.limits.u_max
    if low is None or high is None or (given.u_offset is not None and given.u_scale is not None):
        return given
    middle = jnp.where(jnp.isfinite(high - low), (low + high) / 2, 0)
    derived = {"u_offset": middle, "u_scale": (high - low) / 2}
    return dataclasses.replace(
        given, **{name: value for name, value in derived.items() if getattr(given, name) is None}
    )
