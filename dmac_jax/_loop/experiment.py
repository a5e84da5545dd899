"""An experiment: a plant, a controller and a task."""

from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Scalar

from .._arguments import checks, parameters, reprs, signals
from .._arguments.functions import Function, as_they_stand
from .._arguments.signals import Signal
from .._arguments.spelling import for_printing
from .._arguments.warn import warn
from .._control import Controller, InputLimits, questions
from .._control.idle import InputAtRest
from .._control.interface import hook
from .._control.interface import identity as controller_identity
from .._outcomes.metrics import DESCRIPTIONS, OPTIONAL, Bounds
from .._outcomes.record import Labels
from ..plants._naming import names_of
from ..plants._plant import Plant, check_initial_state, initial_state, layout_of, n_floats, trace_initial_state
from ..plants._plant import identity as plant_identity
from ..plants._sampled import warn_if_restated
from ..plants._systems import as_plant
from . import schedule as schedules
from . import sizes

MOST_STEPS = 2**31 - 1  # Steps are counted in 32 bits.


def _reference(value: Any) -> Signal:
    return signals.signal("reference")(0 if value is None else value)


def _schedule(value: Any) -> dict[str, Signal]:
    if not isinstance(value, Mapping | None):
        raise TypeError(f"schedule must be a dict from names of parameters to arrays or functions, got {value!r}.")
    return {
        name: signals.signal(f"schedule[{name!r}]")(entry)
        for name, entry in (value or {}).items()
        if entry is not None
    }


class Experiment(eqx.Module):
    """A plant, a controller and a task. Every number in it is an array leaf.

    Attributes:
        plant: One of `dmac.plants`, or a discrete state-space system (see `plants.from_system`).
        controller: A `DMAC`, or another `Controller`.
        reference: The set point, for all outputs or for each. Like `disturbance` and the entries of
            `schedule`, it may be a constant, an array with one row per step, or a function of t.
        steps: The number of samples.
        x0: The initial state, or a function of a key, in the form of the plant's, which is the default.
        sensor_noise: The standard deviation of Gaussian noise on ξ, and so on y.
        process_noise: The standard deviation of Gaussian noise added to x after each sample.
        disturbance: What is added to the plant's input, unknown to the controller.
        schedule: Numbers of the plant or of the controller that change during a run, by name.
        tolerance: The size of |y − r| below which a run counts as settled, and as tracking.
        divergence_limit: A run has diverged once an entry of x exceeds this many times its scale,
            which is the largest of 1, |x0| and |r|.
    """

    plant: Plant = eqx.field(converter=as_plant)
    controller: Controller
    reference: Signal = eqx.field(default=None, converter=_reference)
    steps: int = eqx.field(default=1000, converter=checks.integer("steps", most=MOST_STEPS), static=True)
    x0: Array | Function | None = eqx.field(default=None, converter=initial_state)
    _: KW_ONLY
    sensor_noise: Array | None = eqx.field(
        default=None, converter=checks.optional(checks.non_negative("sensor_noise", 1))
    )
    process_noise: Array | None = eqx.field(
        default=None, converter=checks.optional(checks.non_negative("process_noise", 1))
    )
    disturbance: Signal | None = eqx.field(default=None, converter=signals.signal("disturbance"))
    schedule: dict[str, Signal] = eqx.field(default=None, converter=_schedule)
    tolerance: Scalar = eqx.field(default=0.05, converter=checks.positive("tolerance"))
    divergence_limit: Scalar = eqx.field(default=1e6, converter=checks.positive("divergence_limit"))

    def __check_init__(self) -> None:
        if not isinstance(self.controller, Controller):
            raise TypeError(f"controller must be a dmac.DMAC or another Controller, got {self.controller!r}.")
        plant = self.plant
        trace_initial_state(self, layout_of(plant))
        check_initial_state(self.x0, plant.n_states)
        warn_if_restated(plant, x0=self.x0, process_noise=self.process_noise)
        sizes.of_controller(self.controller, plant)
        _warn_of_another_sample_time(self.controller, plant)
        checks.require_per_channel("sensor_noise", self.sensor_noise, plant.n_measured, "measured state")
        if bounds := bounds_of(self):
            for name, bound in (("xi_min", bounds.low), ("xi_max", bounds.high)):
                checks.require_per_channel(name, bound, plant.n_measured, "measured state")
        checks.require_per_channel("process_noise", self.process_noise, n_floats(plant), "state")
        for name, size in (("reference", self.n_outputs), ("disturbance", plant.n_inputs)):
            object.__setattr__(self, name, signals.checked(name, getattr(self, name), (size,), self.steps))
        if self.controller.C is None and not _may_be_zero(self.reference):
            raise ValueError("reference must be 0 when the controller has no C, since it then regulates ξ to rest.")
        for name, values in self.schedule.items():
            self.schedule[name] = schedules.checked(self, name, values)

    @property
    def n_outputs(self) -> int:
        """The length of y."""
        return self.plant.n_measured if self.controller.C is None else len(self.controller.C)

    def replace(self, **values: Any) -> "Experiment":
        """A copy with some parameters changed, and checked. The values may be traced.

        A short name is looked up in the experiment, its plant and its controller. A dotted path
        always works: `experiment.replace(R=2, **{"plant.mu": 0.5})`.
        """
        paths = parameters.resolve_all(self, list(values))
        return parameters.rebuild(self, dict(zip(paths, values.values(), strict=True)))

    def without_control(self) -> "Experiment":
        """A copy in which the input stays at rest, to show what the plant does by itself."""
        rest = hook(self.controller, "at_rest")(self.plant.n_measured, self.plant.n_inputs)
        return parameters.rebuild(self, {("controller",): InputAtRest(self.controller.C, *rest)})

    @for_printing
    def __repr__(self) -> str:
        plant, controller, *task = reprs.arguments(self)
        lines = (reprs.filled(part, "  ") for part in (plant, controller, ", ".join(task)))
        return "Experiment(\n" + ",\n".join(lines) + "\n)"


def weight_sizes(experiment: Experiment) -> dict[parameters.Path, int]:
    """The parameters for which a scalar or a vector stands for a matrix, with its size."""
    n, m = experiment.plant.n_measured, experiment.plant.n_inputs
    weights = hook(experiment.controller, "weight_sizes")(n, m)
    return {("controller", name): size for name, size in weights.items()}


def bounds_of(experiment: Experiment) -> Bounds | None:
    """The controller's bounds on the measurements, if it has any."""
    return questions.bounds(experiment.controller)


def labels_of(experiment: Experiment) -> Labels:
    """What is shown beside a run, as far as it is known outside a transformation."""
    plant, controller = experiment.plant, experiment.controller
    limits, bounds = getattr(controller, "limits", None), bounds_of(experiment)

    def ends(pair: tuple[Any, Any], size: int) -> np.ndarray | None:
        if checks.is_traced(pair) or any(np.size(x) not in (1, size) for x in pair):
            return None
        return np.array(
            [np.full(size, end if x is None else x) for x, end in zip(pair, (-np.inf, np.inf), strict=True)]
        )

    known = not checks.is_traced(controller.C)
    return Labels(
        names_of(plant).with_outputs(controller.C) if known else names_of(plant),
        ends((limits.u_min, limits.u_max), plant.n_inputs) if isinstance(limits, InputLimits) else None,
        bounds and ends(bounds[:2], plant.n_measured),
        np.asarray(controller.C) if known and controller.C is not None else None,
    )


def built_in_metrics(experiment: Experiment) -> list[str]:
    return [*DESCRIPTIONS, *(OPTIONAL if bounds_of(experiment) else ())]


def require_experiment(experiment: Any) -> None:
    if not isinstance(experiment, Experiment):
        raise TypeError(f"experiment must be a dmac.Experiment, got {experiment!r}.")


def as_it_stands(experiment: Experiment) -> tuple[Experiment, Hashable]:
    """The experiment with its functions traced afresh, and the fingerprints of the user's classes in it."""
    require_experiment(experiment)
    experiment = as_they_stand(experiment)
    plant, controller = experiment.plant, experiment.controller
    n, m = plant.n_measured, plant.n_inputs
    return experiment, (plant_identity(plant), controller_identity(controller, n, m, plant))


def fingerprints(experiment: Experiment, identity: Any, metrics: Mapping[str, Function]) -> dict[str, str]:
    """The digest of each piece of the user's code, by its place, from what `as_it_stands` gave."""
    functions = {path: value for path, value in parameters.walk(experiment) if isinstance(value, Function)}
    found = {".".join(path): value.code.fingerprint for path, value in functions.items()}
    found |= {f"metrics.{name}": metric.code.fingerprint for name, metric in metrics.items()}
    found |= dict(zip(("plant", "controller"), identity, strict=True))
    return {place: each.digest for place, each in found.items() if each is not None}


def _warn_of_another_sample_time(controller: Controller, plant: Plant) -> None:
    fitted = questions.from_log(controller, "model_dt")
    if (
        fitted is not None
        and not checks.is_traced((fitted, plant.dt))
        and abs(float(plant.dt) / float(fitted) - 1) > 0.02
    ):
        warn(
            f"The controller's model was fitted at a sample time of {float(fitted):.4g}, but the plant's dt is "
            f"{float(plant.dt):.4g}, so it starts from a wrong model. If only the units differ, set model_dt=None."
        )


def _may_be_zero(reference: Signal) -> bool:
    return not isinstance(reference, Function) and (checks.is_traced(reference) or not np.asarray(reference).any())
