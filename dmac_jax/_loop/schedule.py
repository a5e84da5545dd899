"""Numbers of the plant or of the controller that change during a run."""

import contextlib
import functools
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, PyTree

from .._arguments import checks, parameters, signals
from .._arguments.functions import Function, a_key, floats, has_users_code
from .._arguments.parameters import Path
from .._arguments.signals import Signal
from .._control.interface import hook, output, settled
from .._machine import flat
from ..plants._dependence import depends_on_first
from ..plants._sampled import Sampled

Part = TypeVar("Part")

_FIXED = ("plant", "dt"), ("plant", "x0"), ("controller", "C"), ("controller", "modes")


def path_of(experiment: Any, name: str) -> Path:
    """A name that the plant has is the plant's."""
    with contextlib.suppress(ValueError):
        return "plant", *parameters.resolve(experiment.plant, name)
    parts: Any = {"plant": experiment.plant, "controller": experiment.controller}
    return parameters.resolve(parts, name)


def checked(experiment: Any, name: str, values: Signal) -> Signal:
    path = path_of(experiment, name)
    nominal = parameters.get(experiment, path)
    if path in _FIXED or not (eqx.is_array(nominal) or isinstance(nominal, float)):
        hint = " Give it a starting value." * (nominal is None)
        raise ValueError(f"{name} cannot change during a run, so it has no place in schedule.{hint}")
    if isinstance(experiment.plant, Sampled) and path == ("plant", "continuous"):
        raise ValueError(f"{name} is sampled once, before a run, so schedule the sampled A and B instead.")
    if path[0] == "controller":
        arrays, static = flat.split((experiment.controller, experiment.plant))
        is_start = path[-1] == "P0" and not has_users_code(experiment.controller)  # Later, it only bounds P.
        if is_start or not _is_read(static, tuple((x.shape, x.dtype) for x in arrays), path[1:]):
            kind = type(experiment.controller).__name__
            raise ValueError(
                f"This {kind} does not use {name} once it has started, so a schedule would do nothing."
            )
    if not isinstance(values, Function) and not checks.is_traced(values) and not np.shape(nominal):
        for extreme in (np.asarray(values).min(), np.asarray(values).max()):
            parameters.converter(experiment, path)(extreme)
    return signals.checked(f"schedule[{name!r}]", values, np.shape(nominal), experiment.steps)


def applied(experiment: Any, which: str, part: Part, k: Any, t: Any) -> Part:
    """The `"plant"` or the `"controller"`, with its scheduled numbers at their values for this sample."""
    for name, signal in experiment.schedule.items():
        if (path := path_of(experiment, name))[0] == which:
            shape = np.shape(parameters.get(part, path[1:]))
            value = signals.at(signal, shape, k, t)
            if which == "controller" and len(shape) == 2 and _is_scalar_weight(experiment, path, signal):
                value = value * np.eye(shape[0])
            part = parameters.put(part, path[1:], value)
    return part


def _is_scalar_weight(experiment: Any, path: Path, signal: Signal) -> bool:
    plant = experiment.plant
    weights = hook(experiment.controller, "weight_sizes")(plant.n_measured, plant.n_inputs)
    return path[-1] in weights and len(signal.code.shape if isinstance(signal, Function) else signal.shape) < 2


@functools.lru_cache(64)
def _is_read(static: flat.Static, shapes: tuple, path: Path) -> bool:
    """Whether the controller's step depends on the number at this path."""

    def step(value: Array, arrays: list, xi: Array, key: Array) -> PyTree:
        controller, plant = static.filled(arrays)
        controller = hook(controller, "for_plant")(plant)
        state = settled(controller, controller.init(len(xi), plant.n_inputs), len(xi))
        return parameters.put(controller, path, value).step(state, xi, output(controller, xi), key)

    arrays = [jax.ShapeDtypeStruct(*each) for each in shapes]
    controller, plant = static.filled(arrays)
    value = floats(*getattr(parameters.get(controller, path), "shape", ()))
    return depends_on_first(step, value, arrays, floats(plant.n_measured), a_key())
