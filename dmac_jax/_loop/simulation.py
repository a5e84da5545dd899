"""`simulate`."""

from collections.abc import Hashable
from typing import Any

import jax
import numpy as np

from .._arguments import checks
from .._arguments.functions import closes_over_tracers, unchecked_copy
from .._machine import memory, roads, single
from .._machine.cache import uncollected
from .._machine.flat import split
from .._numerics.batching import for_lanes
from .._numerics.randomness import as_seeds
from .._outcomes.signals import SIGNALS
from . import cautions
from .experiment import Experiment, as_it_stands, labels_of
from .sizes import footprint, recorded_bytes
from .stepping import run
from .trajectory import Trajectory

_FEWER_STEPS = "Use fewer steps, or a sweep, which keeps only the metrics."


def simulate(experiment: Experiment, seed: Any = 0) -> Trajectory:
    """Run the closed loop once. Pure, so it works under `jit`, `vmap` and `grad`.

    ```python
    run = dmac.simulate(dmac.examples.van_der_pol(), seed=3)
    assert run.status == dmac.Status.OK
    ```

    Args:
        experiment: What to run.
        seed: An integer or a JAX key, possibly traced, that fixes x0 and all noise.
    """
    experiment, identity = as_it_stands(experiment)
    footprint(experiment)
    if closes_over_tracers((experiment, identity)):
        return _labelled(single.traced(run, identity, experiment, as_seeds("seed", seed, 0), True), experiment)
    if not (traced := checks.is_traced(experiment)):  # A transformation may drop the signals.
        memory.require(recorded_bytes(experiment, SIGNALS), f"A run of {experiment.steps:,} steps", _FEWER_STEPS)
    cautions.before(experiment)
    trajectory = single.call(run, identity, experiment, as_seeds("seed", seed, 0), traced, steps=experiment.steps)
    cautions.after(experiment, trajectory)
    return _labelled(trajectory, experiment)


def _labelled(trajectory: Trajectory, experiment: Experiment) -> Trajectory:
    return unchecked_copy(trajectory, {"tolerance": experiment.tolerance, "labels": labels_of(experiment)})


def within_kernel(experiment: Experiment, identity: Hashable, seed: Any, reversible: bool = False) -> Trajectory:
    """`simulate`, as part of a function that is being traced."""
    return single.traced(run, identity, experiment, seed, reversible)


def shapes_of_run(experiment: Experiment, identity: Hashable) -> Trajectory:
    """The shapes of what `simulate` returns. JAX keeps the trace for the kernel that follows."""
    arrays, static = split(experiment)
    with for_lanes(roads.closed() is None), uncollected():
        return jax.eval_shape(
            lambda arrays, seed: within_kernel(static.filled(arrays), identity, seed), arrays, np.uint32(0)
        )
