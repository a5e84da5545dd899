"""How much memory a run takes, known from shapes alone."""

import functools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._arguments import checks
from .._arguments.functions import a_key, floats, has_users_code
from .._control import questions
from .._control.interface import Controller, Decision, hook, output, settled
from .._control.reduction import CURE
from .._machine import flat, memory
from .._outcomes.metrics import DESCRIPTIONS, OPTIONAL
from .._outcomes.signals import SIGNALS
from ..plants._plant import Plant

_AXES = {"time", "status", "seed", "case", "run", *(axis for axes in SIGNALS.values() for axis in axes)}


class Sizes(NamedTuple):
    """How many numbers a controller keeps and records."""

    largest: int  # In an array of its state.
    theta: int
    K: int
    extras: dict[str, int]
    offered: tuple[str, ...]  # Those of the extras that are recorded only when asked for.


def of_controller(controller: Controller, plant: Plant) -> Sizes:
    """Raises whatever `init` has against the plant."""
    arrays, static = flat.split((controller, plant))
    return _traced(static, tuple((x.shape, x.dtype) for x in arrays))


def checked_extras(decision: Decision) -> dict[str, Array]:
    if not isinstance(extras := decision.extras or {}, dict) or not all(isinstance(name, str) for name in extras):
        raise TypeError(f"extras must be a dict from names to arrays, got {extras!r}.")
    for name in {*SIGNALS, *DESCRIPTIONS, *OPTIONAL, *_AXES}.intersection(extras):
        raise ValueError(f"A result uses the name {name!r} itself. Give that entry of extras another.")
    with checks.concerning("extras, whose entries must be arrays"):
        return {name: jnp.asarray(x) for name, x in extras.items()}


def kept(experiment: Any, keep: str | Iterable[str]) -> tuple[str, ...]:
    """The argument `keep`, checked."""
    if not (names := checks.names("keep", keep, True)):
        return ()
    known = [*SIGNALS, *of_controller(experiment.controller, experiment.plant).extras]
    return tuple(checks.choose("signal in keep", name, known) for name in dict.fromkeys(names))


def usual(experiment: Any) -> tuple[str, ...]:
    """The signals that `simulate` records unasked."""
    sizes = of_controller(experiment.controller, experiment.plant)
    return *SIGNALS, *(name for name in sizes.extras if name not in sizes.offered)


def recorded_bytes(experiment: Any, names: Iterable[str]) -> int:
    """About how much memory these signals of one run take."""
    plant, C = experiment.plant, experiment.controller.C
    n, m, p = plant.n_measured, plant.n_inputs, 0 if C is None else len(C)
    lengths = {"state": plant.n_states, "measured": n, "output": p or n, "input": m, "integrator": p}
    sizes = of_controller(experiment.controller, plant)
    own = {"theta": sizes.theta, "K": sizes.K} | sizes.extras
    per_step = sum(
        own[name] if name in own else math.prod(map(lengths.__getitem__, SIGNALS[name])) for name in names
    )
    return per_step * experiment.steps * jnp.result_type(float).itemsize


def footprint(experiment: Any) -> int:
    """The numbers in the largest array of a step. Refuses a model whose working arrays would not fit."""
    plant = experiment.plant
    own, signals = of_controller(experiment.controller, plant), plant.n_measured + plant.n_inputs
    what = f"A plant with {plant.n_states:,} states, {plant.n_measured:,} measured, and {plant.n_inputs:,} inputs"
    numbers = max(signals, plant.n_states, own.largest, own.theta, own.K)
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
        theta = getattr(source, "theta", getattr(controller, "theta0", None))
        extras = checked_extras(source) if isinstance(source, Decision) else {}
        return (state, theta, getattr(source, "K", None)), extras, questions.offered(controller, state)

    arrays = [jax.ShapeDtypeStruct(*each) for each in shapes]
    found, own, offered = jax.eval_shape(recorded, arrays, floats(static.filled(arrays)[1].n_measured), a_key())
    largest, theta, K = (max((leaf.size for leaf in jax.tree.leaves(part)), default=0) for part in found)
    extras = {name: x.size for name, x in (offered | own).items()}
    return Sizes(largest, theta, K, extras, tuple(offered.keys() - own.keys()))
