"""`simulate`."""

import dataclasses
from collections.abc import Hashable, Iterable
from typing import Any

import jax
import numpy as np

from .._arguments import checks
from .._arguments.functions import closes_over_tracers, unchecked_copy
from .._arguments.warn import warn
from .._machine import memory, roads, single
from .._machine.cache import uncollected
from .._machine.flat import split
from .._numerics.batching import for_lanes
from .._numerics.randomness import as_seeds
from . import bursts, cautions
from .experiment import Experiment, as_it_stands, labels_of
from .sizes import footprint, kept, of_controller, recorded_bytes, usual
from .stepping import run
from .trajectory import Trajectory

_FEWER_STEPS = "Use fewer steps, or a sweep, which keeps only the metrics."


def simulate(experiment: Experiment, seed: Any = 0, *, keep: str | Iterable[str] = ()) -> Trajectory:
    """Run the closed loop once. Pure, so it works under `jit`, `vmap` and `grad`.

    ```python
    run = dmac.simulate(dmac.examples.van_der_pol(), seed=3)
    assert run.status == dmac.Status.OK
    ```

    Args:
        experiment: What to run.
        seed: An integer or a JAX key, possibly traced, that fixes x0 and all noise.
        keep: Signals that the controller gives only when asked, for `Trajectory.extras`. `DMAC`, `AutoDMAC` and
            `RCAC` offer their covariance, `"P"`.
    """
    experiment, identity = as_it_stands(experiment)
    footprint(experiment)
    seed, keep = as_seeds("seed", seed, 0), kept(experiment, keep)
    if closes_over_tracers((experiment, identity)):
        return _labelled(single.traced(run, identity, experiment, seed, True, keep), experiment)
    if not (traced := checks.is_traced(experiment)):  # A transformation may drop the signals.
        stored = recorded_bytes(experiment, {*usual(experiment), *keep})
        memory.require(stored, f"A run of {experiment.steps:,} steps", _FEWER_STEPS)
    cautions.before(experiment)
    trajectory = single.call(run, identity, experiment, seed, traced, keep, steps=experiment.steps)
    cautions.after(experiment, trajectory)
    cause = bursts.wind_up(
        experiment, trajectory, lambda other: single.call(run, identity, other, seed, False, keep)
    )
    if cause:
        warn(f"The run does not stay at its set point. {cause}")
    return _labelled(trajectory, experiment, cause)


def _labelled(trajectory: Trajectory, experiment: Experiment, cause: str = "") -> Trajectory:
    labels = dataclasses.replace(labels_of(experiment), cause=cause)
    return unchecked_copy(trajectory, {"tolerance": experiment.tolerance, "labels": labels})


def within_kernel(experiment: Experiment, identity: Hashable, seed: Any, reversible: bool = False) -> Trajectory:
    """`simulate`, as part of a function that is being traced. It has every extra, as the unused cost nothing."""
    offered = of_controller(experiment.controller, experiment.plant).offered
    return single.traced(run, identity, experiment, seed, reversible, offered)


def shapes_of_run(experiment: Experiment, identity: Hashable) -> Trajectory:
    """The shapes of what `simulate` returns. JAX keeps the trace for the kernel that follows."""
    arrays, static = split(experiment)
    with for_lanes(roads.closed() is None), uncollected():
        return jax.eval_shape(
            lambda arrays, seed: within_kernel(static.filled(arrays), identity, seed), arrays, np.uint32(0)
        )
