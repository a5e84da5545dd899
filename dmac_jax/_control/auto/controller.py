"""AutoDMAC's settings and state, and the step that calls its parts in turn."""

import dataclasses
from dataclasses import KW_ONLY
from typing import Any, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, Scalar

from ..._arguments import checks
from ..._arguments.parameters import option
from ..._estimation.directional import Belief, Lesson
from ..._estimation.history import History
from ..._numerics.batching import select
from ..._numerics.linalg import matvec
from .. import diagnosis, systems
from ..interface import Controller, Decision
from ..limits import InputLimits, rate_of, reachable
from ..missing import held_unless, usable
from ..units import OperatingPoint, input_change, rest
from . import design, governor, influence, learning, preview, probing, screening
from .frame import Frame, Inputs, Outputs, Sensors, regressor, zoom_of

LONGEST = 100  # Samples of history, and of dead time.


class AutoState(eqx.Module):
    """Everything that AutoDMAC carries from one sample to the next. Signals are scaled."""

    belief: Belief
    z: Float[Array, " z"]
    acted_on: Float[Array, " z"]  # The z that the input has answered. It lags behind after a gap.
    u: Float[Array, " m"]  # The last input, in the plant's units.
    K: Float[Array, "m z+p"]
    guess: Float[Array, "m z+p"]
    probing: Scalar  # The size of the excitation, above its floor.
    astray: Scalar  # The share of recent samples that were far from the set point.
    span: Scalar  # The farthest set point so far.
    missed: Int[Array, ""]  # Samples since the last measurement, or −1 before the first.
    screen: screening.Screen
    push: learning.Push
    evidence: influence.Evidence
    course: preview.Course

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
        measured_disturbances: The indices of the sensors that the input cannot move, such as the outdoor
            temperature. Their effect is learned and fed forward.
        xi_min: Lower bounds on the measurements, in the plant's units, with `-inf` for none. They rest on the
            learned model, so they are soft: the metric `bound_violation` says how far a run passed them.
        xi_max: The upper bounds.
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
        """One sample: screen, learn, design, look ahead, govern, probe. A NaN in `xi` holds the last input."""
        frame, (measured, xi) = _frame(self, len(xi), len(state.u)), usable(xi)
        a, target = frame.units.scale_input(state.u), frame.target(reference)
        span = jnp.maximum(state.span, jnp.abs(target).max())
        zoom = zoom_of(span)

        screen, s = _screened(state, frame, frame.units.scale_state(xi), a, zoom)
        e = matvec(frame.C, s) - target
        course = preview.follow(state.course, target, state.missed == 0)
        now, lesson = _learned(
            self, _rejoined(self, state, frame, screen, s, zoom), frame, screen, s, e, course, zoom
        )

        model = design.Model(
            now.theta[:, :-1] * influence.heeded(now.evidence, frame)[:, None], frame.C, frame.past
        )
        Q, R = design.weights(frame, now.belief, e, zoom, self.calm)
        lqr = design.solve(model, Q, R, state.K, state.guess, measured)
        K, guess = select(lqr.ok, (lqr.K, lqr.guess), (state.K, state.guess))  # Without a design, hold the gain.

        heeded = _governed(self, now, frame, model, lqr, s, e)
        ahead = jnp.where((heeded == e).all(), preview.feedforward(course, lqr), 0)
        change = matvec(K, jnp.concatenate([now.z - now.acted_on, heeded])) + ahead

        size = probing.resized(state.probing, self.excitation, lesson, lqr.ok)
        v = probing.draw(frame, size + self.least_excitation, key)
        # Adding v after the clip keeps an input on its limit learning.
        u = reachable(self.limits, self.limits.clip(state.u + input_change(frame.units, change)) + v, state.u)

        now = dataclasses.replace(now, u=u, acted_on=now.z, K=K, guess=guess, probing=size, span=span)
        stepped = (
            dataclasses.replace(now, screen=screen, course=course),
            Decision(u, v, None, now.theta, K, ~lqr.ok),
        )
        # A first reading that is doubted has no prediction to stand in for it.
        ready = measured & ~((state.missed < 0) & screen.doubted.any())
        return held_unless(
            ready, stepped, self, dataclasses.replace(state, screen=select(measured, screen, state.screen))
        )

    def init(self, n_measured: int, n_inputs: int) -> AutoState:
        """The state before the first sample."""
        n, m, p = n_measured, n_inputs, len(self.C)
        _check_sizes(self, n, m)
        frame = _frame(self, n, m)
        past, zero = frame.past, jnp.zeros(())
        why, size = f"{past.samples} of ξ and {past.lags + 1} of u", past.size + m
        checks.require_shape("theta0", self.theta0, (n, size + 1), f"{why}, and a constant")
        no_gain = jnp.zeros((m, past.size + p))
        return AutoState(
            belief=learning.prior(frame, self.theta0, checks.weight_matrix("P0", self.P0, size, why)),
            K=no_gain,
            guess=no_gain,
            probing=probing.first(self.excitation, self.theta0 is not None),
            astray=zero,
            span=zero,
            evidence=influence.Evidence.blank(frame),
            **_new_episode(frame, self.at_rest(n, m)[1]),
        )

    def on_restart(self, state: AutoState, u: Float[Array, " m"]) -> AutoState:
        """Keep the model and the gain, and forget the recent signals."""
        return dataclasses.replace(state, **_new_episode(_frame(self, len(state.theta), len(u)), u))

    def on_applied(self, state: AutoState, u: Float[Array, " m"]) -> AutoState:
        """The model learns from the real input, and the next one starts from it."""
        return dataclasses.replace(state, u=u)

    def on_missing(self, state: AutoState) -> AutoState:
        """Over a short gap, the model's prediction fills the history."""
        frame = _frame(self, len(state.theta), len(state.u))
        past, a = frame.past, frame.units.scale_input(state.u)
        s = jnp.where(state.missed <= past.samples, frame.predicted(state.theta, state.z, a), state.z[: past.n])
        z = past.pushed(state.z, s, a)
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
        _check_bounds(option(self, "xi_min"), option(self, "xi_max"))
        _check_disturbances(option(self, "measured_disturbances") or (), self.C)


def _new_episode(frame: Frame, u: Inputs) -> dict[str, Any]:
    """The entries of the state that hold recent signals."""
    z = frame.past.per_column(0.0, frame.units.scale_input(u))[: frame.past.size]
    parts = {"screen": screening.Screen.blank(frame.past.n), "course": preview.Course.blank(len(frame.C))}
    return parts | {"push": learning.Push.blank(), "z": z, "acted_on": z, "u": u, "missed": jnp.int32(-1)}


def _screened(
    state: AutoState, frame: Frame, reading: Sensors, a: Inputs, zoom: Scalar
) -> tuple[screening.Screen, Sensors]:
    """The verdict on the reading, and the s to go on with."""
    first, predicted = state.missed < 0, frame.predicted(state.theta, state.z, a)
    expected, move = select(first, (state.screen.last, 0.0), (predicted, predicted - state.z[: len(reading)]))
    screen = screening.check(state.screen, reading, expected, move, zoom, frame.declared)
    return screen, jnp.where(screen.doubted, predicted, reading)


def _rejoined(
    auto: AutoDMAC, state: AutoState, frame: Frame, screen: screening.Screen, s: Sensors, zoom: Scalar
) -> AutoState:
    """At the start, after a gap or after a spell of doubt, move the history so that it leads up to s."""
    past, first = frame.past, state.missed < 0
    apart = ((state.missed != 0) | (state.screen.doubts > 1)) & ~screen.doubted
    z = state.z + past.per_column(apart * (s - state.z[: past.n]), 0.0)[: past.size]
    belief = state.belief
    if auto.theta0 is None:  # A prior model brings its own covariance.
        belief = select(first & (belief.transitions == 0), learning.to_scale(belief, frame, zoom), belief)
    return dataclasses.replace(state, z=z, acted_on=jnp.where(first, z, state.acted_on), belief=belief)


def _learned(
    auto: AutoDMAC,
    state: AutoState,
    frame: Frame,
    screen: screening.Screen,
    s: Sensors,
    e: Outputs,
    course: preview.Course,
    zoom: Scalar,
) -> tuple[AutoState, Lesson]:
    """The state after the transition to s. It teaches only if both of its ends were read and believed."""
    a, astray = frame.units.scale_input(state.u), learning.strayed(state.astray, e / zoom)
    pinned = _is_pinned(auto.limits, frame, state.u) & (jnp.abs(course.w[0]).max() < 0.1 * zoom)
    (push, refuted), phi = learning.pushed(state.push, pinned, e / zoom), regressor(state.z, a)
    lesson = learning.lesson(state.belief, frame, phi, s, zoom, auto.forgetting, astray, refuted)
    evidence = influence.weigh(state.evidence, frame, state.belief, phi, s, lesson.novelty)

    whole = (state.missed == 0) & ~(state.screen.doubted | screen.doubted).any()
    belief, evidence = select(whole, (lesson.belief, evidence), (state.belief, state.evidence))
    z = frame.past.pushed(state.z, s, a)
    now = dataclasses.replace(
        state, belief=belief, evidence=evidence, z=z, astray=astray, push=push, missed=jnp.int32(0)
    )
    return now, lesson._replace(changed=lesson.changed & whole)


def _is_pinned(limits: InputLimits, frame: Frame, u: Inputs) -> Bool[Array, ""]:
    """Whether an input is on a limit, give or take its probing."""
    slack = input_change(frame.units, jnp.full(len(u), 0.05))
    return ((limits.clip(u + slack) != u + slack) | (limits.clip(u - slack) != u - slack)).any()


def _governed(
    auto: AutoDMAC, state: AutoState, frame: Frame, model: design.Model, lqr: design.Design, s: Sensors, e: Outputs
) -> Outputs:
    """The error to act on: e itself, unless that would pass a bound."""
    low, high = option(auto, "xi_min"), option(auto, "xi_max")
    if low is None and high is None:
        return e
    down, up = (_scaled_bound(frame, bound, none) - s for bound, none in ((low, -np.inf), (high, np.inf)))
    move = frame.predicted(state.theta, state.z, frame.units.scale_input(state.u)) - s
    model = model._replace(theta=jnp.where(lqr.ok, model.theta, 0))
    return governor.govern(model, lqr.K, state.z - state.acted_on, e, move, down, up)


def _scaled_bound(frame: Frame, bound: Array | None, none: float) -> Sensors:
    bound = jnp.broadcast_to(none if bound is None else bound, frame.past.n)
    finite = jnp.isfinite(bound)  # Scaling an infinite one would put NaN into derivatives.
    return jnp.where(finite, frame.units.scale_state(jnp.where(finite, bound, 0)), bound)


def _check_bounds(low: Any, high: Any) -> None:
    if low is None or high is None or checks.is_traced(low) or checks.is_traced(high):
        return
    if (low.shape == high.shape or () in (low.shape, high.shape)) and (np.asarray(low) >= np.asarray(high)).any():
        raise ValueError(f"xi_min must be below xi_max, got {low} and {high}.")


def _check_disturbances(indices: tuple[int, ...], C: Array) -> None:
    if any(index >= C.shape[1] for index in indices):
        raise ValueError(
            f"measured_disturbances names sensor {max(indices)}, but C has {checks.count(C.shape[1], 'column')}. "
            "Sensors count from 0, and each needs a column of C."
        )
    if indices and not checks.is_traced(C) and not np.delete(np.asarray(C), indices, 1).any(1).all():
        raise ValueError("A row of C tracks only measured_disturbances, which the input cannot move.")


def _check_sizes(auto: AutoDMAC, n: int, m: int) -> None:
    checks.require_shape("C", auto.C, (len(auto.C), n), "one column per measured state")
    if len(auto.C) > m:
        raise ValueError(
            f"C tracks {len(auto.C)} outputs, but the plant has {checks.count(m, 'input')}. No controller can hold "
            "more outputs at set points than it has inputs: drop rows of C."
        )
    auto.limits.check(m)
    auto.operating_point.check(n, m)
    for name in ("xi_min", "xi_max"):
        checks.require_per_channel(name, option(auto, name), n, "measured state")


def _frame(auto: AutoDMAC, n_measured: int, n_inputs: int) -> Frame:
    past = history_of(auto, n_measured, n_inputs)
    return Frame.of(units_of(auto), past, auto.C, option(auto, "measured_disturbances") or (), rate_of(auto.limits))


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
