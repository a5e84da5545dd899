"""The loss of many runs, and a gradient that survives their heavy tails."""

import functools
import math
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Scalar

from .. import _checks as checks
from .. import _parameters as parameters
from .._experiment import Experiment
from .._function import Function
from .._grid import Grid
from .._simulation import run
from .._status import Status
from .._studies import planning
from .._studies.kernel import Values
from .._trajectory import Trajectory
from . import coordinates
from .coordinates import Coordinate, Point


def default_loss(run: Trajectory) -> Scalar:
    """The mean over time of ‖y − r‖² + 0.01‖u‖²."""
    return jnp.mean(jnp.sum((run.y - run.r) ** 2, -1) + 0.01 * jnp.sum(run.u**2, -1))


class Score(NamedTuple):
    """Compares as a tuple: no gain in loss makes up for one more failed run."""

    failed: float  # The share of runs.
    loss: float  # The mean over the others.

    @classmethod
    def of(cls, losses: np.ndarray, failed: np.ndarray) -> "Score":
        return cls(float(failed.mean()), math.inf if failed.all() else float(losses[~failed].mean()))


class Objective(eqx.Module):
    experiment: Experiment
    coordinates: dict[str, Coordinate]
    loss: Function

    def of_run(self, point: Point, case: Values, seed: Array) -> tuple[Scalar, Array]:
        """The loss of one run, and whether the run failed."""
        values = case | coordinates.values(self.coordinates, point)
        trajectory = run(parameters.rebuild(self.experiment, values), seed)
        loss = self.loss(trajectory)
        if loss.shape != ():
            raise ValueError(f"loss(run) must return a scalar, got {checks.describe(loss.shape)}.")
        return loss, (trajectory.status != Status.OK) | ~jnp.isfinite(loss)


@functools.partial(jax.jit, static_argnames="gradient")
def _evaluate(objective: Objective, point: Point, cases: Values, seeds: Array, gradient: bool) -> tuple:
    def with_gradient(*args: Any) -> tuple:
        outcome, slope = jax.value_and_grad(objective.of_run, has_aux=True)(*args)
        return *outcome, ravel_pytree(slope)[0]

    return jax.vmap(with_gradient if gradient else objective.of_run, (None, 0, 0))(point, cases, seeds)


def evaluator(
    objective: Objective, start: Point, grid: Grid, seeds: int, pool: Executor, gradient: bool
) -> Callable[[Point, np.ndarray], list[np.ndarray]]:
    """Compile a function that gives, for each case and seed, loss, failure and perhaps gradient."""
    runs = grid.size * seeds
    # The reverse pass stores about as much as a trajectory with these signals.
    stored = ("x", "theta", "theta", "theta", "theta") if gradient else ("x",)
    size = planning.chunk_size(objective.experiment, stored, runs, planning.cores())
    chunks = np.resize(np.arange(runs), (math.ceil(runs / size), size))

    def arguments(chunk: np.ndarray, chosen: np.ndarray) -> tuple:
        return grid.cases(chunk // seeds), chosen[chunk % seeds]

    example = arguments(chunks[0], np.zeros(seeds, np.uint32))
    compiled = pool.submit(_evaluate.lower(objective, start, *example, gradient).compile)

    def evaluate(point: Point, chosen: np.ndarray) -> list[np.ndarray]:
        call = compiled.result()
        parts = pool.map(lambda chunk: jax.device_get(call(objective, point, *arguments(chunk, chosen))), chunks)
        return [np.concatenate(column)[:runs] for column in zip(*parts, strict=True)]

    return evaluate


def robust_mean(gradients: np.ndarray) -> np.ndarray:
    """The mean of the runs' gradients, each first clipped to their median norm, in units of that.

    While the model is being learned, a single run can have a gradient of 1e14. A failed run takes
    part with the gradient of its frozen trajectory.
    """
    gradients = np.where(np.isfinite(gradients).all(1, keepdims=True), gradients, 0).clip(-1e15, 1e15)
    norms = np.linalg.norm(gradients, axis=1, keepdims=True)
    if not norms.any():
        return np.zeros_like(gradients[0])
    return (gradients / np.maximum(norms, np.median(norms[norms > 0]))).mean(0)
