"""AutoDMAC as users see it: its settings, and its side of the controllers' interface."""

import dataclasses
from dataclasses import KW_ONLY
from typing import Any, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from ..._arguments import checks
from ..._arguments.parameters import COUNT, option
from ..._estimation import modes
from ..._estimation.history import History
from ..._numerics import loops
from ..._numerics.batching import select
from ..._numerics.linalg import matvec
from .. import diagnosis, systems
from ..interface import Decision
from ..limited import Limited
from ..limits import InputLimits
from ..missing import held_unless
from ..reduction import Reduction, Sensors
from ..units import OperatingPoint, rest
from . import design, learning, settings
from .activity import Activity
from .frame import Frame, regressor
from .influence import Evidence
from .refutation import Case, direction
from .rules import Rules
from .spill import Spill
from .state import AutoState, new_episode
from .step import Knobs, designed, frozen_step, step

LONGEST = 100  # Samples of history, and of dead time.
_FEWEST_MODES, SAMPLES_OF_MODES = 8, 3
_FIRST_ROUNDS, _FIRST_PROBING = 300, 0.1  # For a given model: the steps of its design, and its probing.


class AutoDMAC(Limited):
    """DMAC with one setting for any plant. Tell it the limits, the operating point and any dead time.

    It learns a model with a history and a constant term, takes one step towards a cautious LQR for it at each
    sample, and probes only while it has something to learn. Many sensors are first reduced to a few modes.

    ```python
    controller = dmac.AutoDMAC(
        C=[1], limits=dmac.InputLimits(0, 100), operating_point=dmac.OperatingPoint(21, 0, xi_scale=20)
    )
    ```

    Attributes:
        C: The tracked outputs, y = Cξ. There may be at most as many as inputs. With None, all the sensors are
            calmed towards the operating point.
        limits: `InputLimits`.
        operating_point: An `OperatingPoint`. By default `u_offset` is the middle of the limits, and
            `u_scale` half their width.
        history: How many samples of ξ the model sees. None chooses, and 0 says that ξ is the whole state.
        dead_time: An upper bound on the dead time, in samples.
        calm: The one knob. Above 1 the input moves less and the output settles later.
        forgetting: The forgetting factor λ, which acts only along the direction of each sample.
        excitation: The size of the probing at the start, as a share of `u_scale`. It is less for an input that
            proves strong, and a tenth with a `theta0`.
        least_excitation: The size to which the probing falls.
        P0: The initial covariance of the model: a scalar, or a matrix over [z; a].
        theta0: The initial model over [z; a; 1], in scaled units. The default is that nothing moves.
        measured_disturbances: The indices of the sensors that the input cannot move, such as the outdoor
            temperature. Their effect is learned and fed forward.
        xi_min: Lower bounds on the measurements, in the plant's units, with `-inf` for none. They rest on the
            learned model, so they are soft: the metric `bound_violation` says how far a run passed them.
        xi_max: The upper bounds.
        modes: How many modes of the sensors to learn while running, or a matrix with a column for each mode to use.
            None chooses. It reduces nothing for up to 16 sensors, for a `theta0` with a row for each sensor, or
            for a matrix `P0` without one. As many modes as sensors reduce nothing either.
    """

    C: Float[Array, "p n"] | None = eqx.field(converter=checks.optional(checks.matrix("C")))
    _: KW_ONLY
    limits: InputLimits = eqx.field(default=None, converter=settings.limits)
    operating_point: OperatingPoint = eqx.field(default=None, converter=settings.operating_point)
    history: int | None = eqx.field(
        default=None, converter=checks.optional(checks.integer("history", 0, LONGEST)), static=True, metadata=COUNT
    )
    dead_time: int = eqx.field(
        default=0, converter=checks.integer("dead_time", 0, LONGEST), static=True, metadata=COUNT
    )
    calm: Scalar = eqx.field(default=1.0, converter=checks.positive("calm"))
    forgetting: Scalar = eqx.field(default=0.99, converter=checks.fraction("forgetting"))
    excitation: Scalar = eqx.field(default=0.12, converter=checks.non_negative("excitation"))
    least_excitation: Scalar = eqx.field(default=2e-4, converter=checks.non_negative("least_excitation"))
    P0: Array = eqx.field(default=learning.VAGUE, converter=checks.weight("P0"))
    theta0: Array | None = eqx.field(default=None, converter=checks.optional(checks.matrix("theta0")))
    measured_disturbances: tuple[int, ...] | None = eqx.field(default=None, converter=settings.sensors, static=True)
    xi_min: Array | None = eqx.field(default=None, converter=checks.bound("xi_min"))
    xi_max: Array | None = eqx.field(default=None, converter=checks.bound("xi_max"))
    modes: int | Array | None = eqx.field(default=None, converter=modes.choice, metadata=COUNT)

    def step(
        self, state: AutoState, xi: Float[Array, " n"], reference: Float[Array, " p"], key: PRNGKeyArray
    ) -> tuple[AutoState, Decision]:
        """One sample: reduce, screen, learn, design, act. Without modes, a NaN in `xi` holds the last input."""
        return _sample(self, state, xi, reference, key, learns=True)

    def frozen_step(
        self, state: AutoState, xi: Float[Array, " n"], reference: Float[Array, " p"], key: PRNGKeyArray
    ) -> tuple[AutoState, Decision]:
        """With the model and the gain as they stand, and no probing. It still screens, looks ahead and governs."""
        return _sample(self, state, xi, reference, key, learns=False)

    def init(self, n_measured: int, n_inputs: int) -> AutoState:
        """The state before the first sample."""
        n, m, is_new = n_measured, n_inputs, self.theta0 is None
        settings.check_sizes(self, n, m)
        frame = frame_of(self, n, m)
        told, size = frame.told, frame.told.size + m
        why = f"{told.samples} of {'the modes and outputs' if frame.view.modes else 'ξ'} and {told.lags + 1} of u"
        is_chosen = frame.view.modes > 0 and option(self, "modes") is None
        other = f"; with a row for each of the {n} sensors, nothing is reduced" * is_chosen
        checks.require_shape("theta0", self.theta0, (told.n, size + 1), f"{why}, and a constant{other}")
        P0 = checks.weight_matrix("P0", self.P0, size, why) if self.P0.ndim else self.P0
        (belief, errors), (X, K) = learning.prior(frame, self.theta0, P0), design.blank(frame)
        state = AutoState(
            belief,
            errors,
            Evidence(jnp.zeros(len(belief.P)), jnp.zeros((2, told.n))),
            Activity(frame.aimed(jnp.zeros(told.n)), jnp.array(is_new, float)),
            Case.opened(design.pull(frame, K)),
            jnp.zeros(()),
            jnp.zeros(told.n),
            X,
            K,
            probing=jnp.array(1.0 if is_new else _FIRST_PROBING, float),
            sensors=frame.view.first(option(self, "modes")),
            spill=Spill.blank() if frame.view.modes else None,
            is_lagless=not told.lags,
            **new_episode(frame, self.at_rest(n, m)[1]),
        )
        return state if is_new else with_gain(self, frame, state)

    def on_restart(self, state: AutoState, u: Float[Array, " m"]) -> AutoState:
        """Keep the model and the gain, and forget the recent signals."""
        sizes = state.n_measured, len(u)
        signals = new_episode(frame_of(self, *sizes), u, u != self.at_rest(*sizes)[1])
        return dataclasses.replace(state, case=Case.opened(state.case.proven), **signals)

    def on_applied(self, state: AutoState, u: Float[Array, " m"]) -> AutoState:
        """The model learns from the real input, and the next one starts from it."""
        return dataclasses.replace(state, u=u)

    def on_missing(self, state: AutoState) -> AutoState:
        """Over a short gap, the model's prediction fills the history."""
        frame = frame_of(self, state.n_measured, len(state.u))
        past, a = frame.past, frame.units.scale_input(state.u)
        s = jnp.where(state.missed <= past.samples, matvec(state.loaded, regressor(state.z, a)), state.z[: past.n])
        z = past.pushed(state.z, s, a)
        return select(state.is_first, state, dataclasses.replace(state, z=z, missed=state.missed + 1))

    def at_rest(self, n_measured: int, n_inputs: int) -> tuple[Float[Array, " n"], Float[Array, " m"]]:
        """The operating point, within the limits."""
        xi, u = rest(units_of(self), n_measured, n_inputs)
        return xi, self.limits.clip(u)

    def explain(self, xi: np.ndarray, u: np.ndarray, reference: np.ndarray) -> list[str]:
        """Likely reasons why these samples, one to a row, do not track."""
        if self.C is None:
            return []
        return diagnosis.reasons(self, units_of(self), xi, u, reference)

    def to_system(self, learned: Any, dt: Any = None, library: Literal["scipy", "control"] = "scipy") -> Any:
        """The learned model as a discrete state-space system from u to ξ, for changes in the plant's units.

        Args:
            learned: A `Trajectory`, for its last model, or the `state` of an `OnlineController`.
            dt: The sample time. A trajectory knows its own.
            library: Whose kind of system to return: SciPy's or python-control's.
        """
        return systems.to_system(self, learned, dt, library)

    def _rules(self) -> Rules:
        return Rules()

    def __check_init__(self) -> None:
        settings.check(self)


def _sample(
    auto: AutoDMAC, state: AutoState, xi: Array, reference: Array, key: PRNGKeyArray, learns: bool
) -> tuple[AutoState, Decision]:
    """A step, unless there is no measurement to go on."""
    frame = frame_of(auto, len(xi), len(state.u))
    measured, sensors, s = frame.view.read(state.sensors, xi, state.is_first, learns)
    state, seen = dataclasses.replace(state, sensors=sensors), _watching(state, frame, sensors, learns)
    knobs = Knobs(auto.calm, auto.forgetting, auto.excitation, auto.least_excitation)
    now, decision = (step if learns else frozen_step)(seen, frame, knobs, s, reference, key)
    # A first reading that is doubted has no prediction to stand in for it.
    ready = measured & ~(state.is_first & now.screen.doubted.any())
    waiting = dataclasses.replace(state, screen=select(measured, now.screen, state.screen))
    return held_unless(ready, (now, decision), auto, waiting)


def _watching(state: AutoState, frame: Frame, sensors: Sensors | None, learns: bool) -> AutoState:
    """With what the sensors now show, and how much of it spills over their modes."""
    spill = state.spill
    if learns and spill and sensors and state.sensors:
        spill = spill.watching(frame, state.sensors, sensors, state.errors.age)
    return dataclasses.replace(state, sensors=sensors, spill=spill)


def chosen_modes(auto: AutoDMAC, n: int, m: int) -> int | Array | None:
    """The argument `modes`, or else the count that suits n sensors and m inputs."""
    if (given := option(auto, "modes")) is not None:
        return given
    count, declared = max(_FEWEST_MODES, 2 * m), len(option(auto, "measured_disturbances") or ())
    is_for_all = auto.P0.ndim > 0 if auto.theta0 is None else len(auto.theta0) == n
    return count if 2 * count < n - declared and not is_for_all else None


def frame_of(auto: AutoDMAC, n: int, m: int) -> Frame:
    """For n sensors and m inputs."""
    C, units = jnp.zeros((0, n)) if auto.C is None else auto.C, units_of(auto)
    declared, bounds = option(auto, "measured_disturbances") or (), (option(auto, "xi_min"), option(auto, "xi_max"))
    view = Reduction.of(chosen := chosen_modes(auto, n, m), C, units, n, declared)
    told = History.of(view.size, m, auto.history, auto.dead_time)
    if view.modes and auto.history is None:  # The modes of a structure show its displacements, and not their rates.
        told = told._replace(samples=SAMPLES_OF_MODES)
    covered = True if isinstance(chosen, int | None) else (chosen != 0).any(1)
    return Frame(units, auto.limits, told, C, view, bounds, auto._rules(), covered)


def with_gain(auto: AutoDMAC, frame: Frame, state: AutoState) -> AutoState:
    """For a model that comes without its design, and counts as proven."""
    state = loops.fori_loop(_FIRST_ROUNDS, lambda _, state: designed(state, frame, auto.calm), state)
    return dataclasses.replace(state, case=Case.opened(direction(design.pull(frame, state.K))))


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
