"""AutoDMAC as users see it: its settings, and its side of the controllers' interface."""

import dataclasses
from collections.abc import Callable
from dataclasses import KW_ONLY
from typing import Any, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from ..._arguments import checks
from ..._arguments.parameters import option
from ..._estimation.history import History
from ..._numerics.batching import select
from .. import diagnosis, systems
from ..interface import Controller, Decision
from ..limits import InputLimits
from ..missing import held_unless, usable
from ..units import OperatingPoint, rest
from . import influence, learning, probing, settings
from .frame import Frame
from .state import AutoState, new_episode
from .step import Knobs, frozen_step, step

LONGEST = 100  # Samples of history, and of dead time.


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
    limits: InputLimits = eqx.field(default=None, converter=settings.limits)
    operating_point: OperatingPoint = eqx.field(default=None, converter=settings.operating_point)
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
    measured_disturbances: tuple[int, ...] | None = eqx.field(default=None, converter=settings.sensors, static=True)
    xi_min: Array | None = eqx.field(default=None, converter=checks.bound("xi_min"))
    xi_max: Array | None = eqx.field(default=None, converter=checks.bound("xi_max"))

    def step(
        self, state: AutoState, xi: Float[Array, " n"], reference: Float[Array, " p"], key: PRNGKeyArray
    ) -> tuple[AutoState, Decision]:
        """One sample: screen, learn, design, look ahead, govern, probe. A NaN in `xi` holds the last input."""
        return _sample(step, self, state, xi, reference, key)

    def frozen_step(
        self, state: AutoState, xi: Float[Array, " n"], reference: Float[Array, " p"], key: PRNGKeyArray
    ) -> tuple[AutoState, Decision]:
        """With the model and the gain as they stand, and no probing. It still screens, looks ahead and governs."""
        return _sample(frozen_step, self, state, xi, reference, key)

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
            peak=zero + 1,
            span=zero,
            evidence=influence.Evidence.blank(frame),
            **new_episode(frame, self.at_rest(n, m)[1]),
        )

    def on_restart(self, state: AutoState, u: Float[Array, " m"]) -> AutoState:
        """Keep the model and the gain, and forget the recent signals."""
        return dataclasses.replace(state, **new_episode(_frame(self, len(state.theta), len(u)), u))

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
        settings.check_input_size(self.limits, self.operating_point)
        settings.check_bounds(option(self, "xi_min"), option(self, "xi_max"))
        settings.check_disturbances(option(self, "measured_disturbances") or (), self.C)


def _sample(
    advance: Callable, auto: AutoDMAC, state: AutoState, xi: Array, reference: Array, key: PRNGKeyArray
) -> tuple[AutoState, Decision]:
    """`advance`, unless there is no measurement to go on."""
    frame, (measured, xi) = _frame(auto, len(xi), len(state.u)), usable(xi)
    knobs = Knobs(auto.calm, auto.forgetting, auto.excitation, auto.least_excitation, auto.theta0 is not None)
    now, decision = advance(state, frame, knobs, xi, reference, key, measured)
    # A first reading that is doubted has no prediction to stand in for it.
    ready = measured & ~((state.missed < 0) & now.screen.doubted.any())
    waiting = dataclasses.replace(state, screen=select(measured, now.screen, state.screen))
    return held_unless(ready, (now, decision), auto, waiting)


def _check_sizes(auto: AutoDMAC, n: int, m: int) -> None:
    settings.check_outputs(auto.C, n, m)
    auto.limits.check(m)
    auto.operating_point.check(n, m)
    for name in ("xi_min", "xi_max"):
        checks.require_per_channel(name, option(auto, name), n, "measured state")


def _frame(auto: AutoDMAC, n_measured: int, n_inputs: int) -> Frame:
    declared, bounds = option(auto, "measured_disturbances") or (), (option(auto, "xi_min"), option(auto, "xi_max"))
    return Frame.of(units_of(auto), auto.limits, history_of(auto, n_measured, n_inputs), auto.C, declared, bounds)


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
