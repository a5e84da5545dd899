"""An experiment: a plant, a controller and a task."""

import textwrap
from dataclasses import KW_ONLY
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Scalar

from . import _checks as checks
from . import _parameters as parameters
from . import _summaries as summaries
from ._control import Controller
from ._function import Function
from .plants._plant import Plant, initial_state


class Experiment(eqx.Module):
    """A plant, a controller and a task. Every number in it is an array leaf.

    Attributes:
        plant: One of `dmac.plants`.
        controller: A `DMAC`, or another `Controller`.
        reference: The set point, for all outputs or for each.
        steps: The number of samples.
        x0: The initial state, or a function of a key. The default is the plant's.
        tolerance: The size of |y − r| below which a run counts as settled, and as tracking.
        divergence_limit: A run has diverged once an entry of x exceeds this many times its scale,
            which is the largest of 1, |x0| and |r|.
    """

    plant: Plant
    controller: Controller
    reference: Array = eqx.field(default=None, converter=checks.optional(checks.numbers("reference", 1), off=0))
    steps: int = eqx.field(default=1000, converter=checks.integer("steps"), static=True)
    x0: Array | Function | None = eqx.field(default=None, converter=initial_state)
    _: KW_ONLY
    tolerance: Scalar = eqx.field(default=0.05, converter=checks.positive("tolerance"))
    divergence_limit: Scalar = eqx.field(default=1e6, converter=checks.positive("divergence_limit"))

    def __check_init__(self) -> None:
        if not isinstance(self.plant, Plant):
            raise TypeError(f"plant must be one of dmac.plants, such as plants.ODE(f, ...), got {self.plant!r}.")
        if not isinstance(self.controller, Controller):
            raise TypeError(f"controller must be a dmac.DMAC or another Controller, got {self.controller!r}.")
        self.plant.check_initial_state(self.x0)
        _check_controller(self.controller, self.plant.n_measured, self.plant.n_inputs)
        checks.require_per_channel("reference", self.reference, self.n_outputs, "tracked output")
        if self.controller.C is None and not checks.is_traced(self.reference) and np.any(self.reference):
            raise ValueError("reference must be 0 when the controller has no C, since it then regulates ξ to 0.")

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

    def __repr__(self) -> str:
        plant, controller, *task = summaries.arguments(self)
        lines = (
            textwrap.fill(part, 100, initial_indent="  ", subsequent_indent="    ")
            for part in (plant, controller, ", ".join(task))
        )
        return "Experiment(\n" + ",\n".join(lines) + "\n)"


def weight_sizes(experiment: Experiment) -> dict[parameters.Path, int]:
    """The parameters for which a scalar or a vector stands for a matrix, with its size."""
    n, m = experiment.plant.n_measured, experiment.plant.n_inputs
    sizes = experiment.controller._weight_sizes(n, m)
    return {("controller", name): size for name, size in sizes.items()}


def _init(controller: Controller, n_measured: int, n_inputs: int) -> Any:
    return controller.init(n_measured, n_inputs)


def _check_controller(controller: Controller, n_measured: int, n_inputs: int) -> None:
    """Raise whatever `init` has against these sizes, without computing anything."""
    eqx.filter_eval_shape(_init, controller, n_measured, n_inputs)
