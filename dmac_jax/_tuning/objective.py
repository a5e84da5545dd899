"""The loss of one run with its derivatives, and the score of many."""

import math
from collections.abc import Callable, Hashable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Scalar

from .._arguments import checks, parameters
from .._arguments.functions import Function, function
from .._loop.experiment import Experiment, as_it_stands
from .._loop.simulation import shapes_of_run, within_kernel
from .._loop.trajectory import Trajectory
from .._margins import Linearisation, at_end
from .._outcomes.status import Status
from .._studies.grid import Grid, Values
from .coordinates import Space


def default_loss(run: Trajectory) -> Scalar:
    """The mean over time of ‖y − r‖² + 0.01‖u‖²."""
    return jnp.mean(jnp.sum((run.y - run.r) ** 2, -1) + 0.01 * jnp.sum(run.u**2, -1))


def in_tail(losses: np.ndarray, failed: np.ndarray, tail: float) -> np.ndarray:
    """The runs that failed, and this share of the others, from the worst."""
    count = max(math.ceil(tail * (~failed).sum() - 1e-9), 1)
    return failed | (losses >= np.sort(np.where(failed, -np.inf, losses), None)[-count])


class Score(NamedTuple):
    failed: float  # The share of runs.
    loss: float  # The mean over the others, or over their tail.
    tracks: float  # The share of runs. It is only reported.

    @classmethod
    def of(cls, losses: np.ndarray, failed: np.ndarray, tracks: np.ndarray, tail: float = 1.0) -> "Score":
        loss = math.inf if failed.all() else float(losses[in_tail(losses, failed, tail) & ~failed].mean())
        return cls(float(failed.mean()), loss, float(tracks.mean()))

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better: no gain in loss makes up for one more failed run."""
        return self.failed, self.loss


class Objective(eqx.Module):
    experiment: Experiment
    space: Space
    loss: Function
    identity: Hashable = eqx.field(static=True)

    @classmethod
    def of(cls, grid: Grid, space: Space, loss: Callable) -> "Objective":
        experiment, identity = as_it_stands(parameters.rebuild(grid.experiment, space.values(space.start)))
        traced = function("loss")(loss).traced("loss(run)", shapes_of_run(experiment, identity))
        if traced.code.shape != ():
            raise ValueError(f"loss(run) must return a scalar, got {checks.describe(traced.code.shape)}.")
        return cls(experiment, space, traced, identity)


def value(objective: Objective, point: Array, case: Values, seed: Array, reversible: bool = False) -> tuple:
    """The loss of one run, and whether the run failed and whether it tracks."""
    experiment = parameters.rebuild(objective.experiment, case | objective.space.values(point))
    trajectory = within_kernel(experiment, objective.identity, seed, reversible)
    loss = objective.loss(trajectory)
    failed = (trajectory.status != Status.OK) | ~jnp.isfinite(loss)
    return loss, (failed, trajectory.metrics["true_final_error"] < experiment.tolerance)


def linearised(objective: Objective, point: Array, case: Values, seed: Array) -> Linearisation:
    """The loop at the end of one run."""
    experiment = parameters.rebuild(objective.experiment, case | objective.space.values(point))
    return at_end(experiment, seed, jnp.int32(experiment.steps))[0]


def value_and_gradient(objective: Objective, point: Array, case: Values, seed: Array) -> tuple:
    return jax.value_and_grad(value, 1, has_aux=True)(objective, point, case, seed, True)


def value_and_slope(objective: Objective, point: Array, case: Values, seed: Array, coordinate: Array) -> tuple:
    """With the derivative by one coordinate of the point."""
    direction = (jnp.arange(len(point)) == coordinate).astype(point.dtype)
    loss, slope, others = jax.jvp(lambda at: value(objective, at, case, seed), (point,), (direction,), has_aux=True)
    return loss, others, slope
