"""How much memory a run takes, known from shapes alone."""

import functools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from .._arguments.functions import a_key, floats, has_users_code
from .._control.interface import Controller, hook, output, settled
from .._control.reduction import CURE
from .._machine import flat, memory
from .._outcomes.signals import SIGNALS
from ..plants._plant import Plant


class Sizes(NamedTuple):
    """How many numbers a controller keeps and records."""

    largest: int  # In an array of its state.
    theta: int
    K: int


def of_controller(controller: Controller, plant: Plant) -> Sizes:
    """Raises whatever `init` has against the plant."""
    arrays, static = flat.split((controller, plant))
    return _traced(static, tuple((x.shape, x.dtype) for x in arrays))


def recorded_bytes(experiment: Any, names: Iterable[str]) -> int:
    """About how much memory these signals of one run take."""
    plant, C = experiment.plant, experiment.controller.C
    n, m, p = plant.n_measured, plant.n_inputs, 0 if C is None else len(C)
    lengths = {"state": plant.n_states, "measured": n, "output": p or n, "input": m, "integrator": p}
    own = of_controller(experiment.controller, plant)._asdict()
    per_step = sum(
        own[name] if name in own else math.prod(map(lengths.__getitem__, SIGNALS[name])) for name in names
    )
    return per_step * experiment.steps * jnp.result_type(float).itemsize


def footprint(experiment: Any) -> int:
    """The numbers in the largest array of a step. Refuses a model whose working arrays would not fit."""
    plant = experiment.plant
    own, signals = of_controller(experiment.controller, plant), plant.n_measured + plant.n_inputs
    what = f"A plant with {plant.n_states:,} states, {plant.n_measured:,} measured, and {plant.n_inputs:,} inputs"
    numbers = max(signals, plant.n_states, *own)
    memory.require(256 * numbers, what, CURE if own.theta > plant.n_measured**2 else "Use a smaller model.")
    return numbers


@functools.lru_cache(256)
def _traced(static: flat.Static, shapes: tuple) -> Sizes:
    def recorded(arrays: list, xi: Any, key: Any) -> tuple:
        controller, plant = static.filled(arrays)
        controller = hook(controller, "for_plant")(plant)
        source = state = controller.init(plant.n_measured, plant.n_inputs)
        if has_users_code(controller):  # Ours record what is in their state, which saves tracing a step.
            source = controller.step(settled(controller, state, len(xi)), xi, output(controller, xi), key)[1]
        return state, getattr(source, "theta", getattr(controller, "theta0", None)), getattr(source, "K", None)

    arrays = [jax.ShapeDtypeStruct(*each) for each in shapes]
    found = jax.eval_shape(recorded, arrays, floats(static.filled(arrays)[1].n_measured), a_key())
    return Sizes(*(max((leaf.size for leaf in jax.tree.leaves(part)), default=0) for part in found))
