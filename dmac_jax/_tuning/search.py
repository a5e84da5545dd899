"""`tune`: stochastic gradient descent, judged on validation seeds."""

import math
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
import optax
import xarray as xr
from jax.flatten_util import ravel_pytree
from jaxtyping import Scalar

from .. import _checks as checks
from .. import _grid, _progress
from .. import _parameters as parameters
from .._experiment import Experiment
from .._function import function
from .._studies import planning
from .._trajectory import Trajectory
from . import coordinates
from .coordinates import Coordinate, Point
from .objective import Objective, Score, default_loss, evaluator, robust_mean
from .result import Tuned

_VALIDATE_EVERY = 4
_UNKNOWN = Score(math.nan, math.nan)


class _Iterate(NamedTuple):
    point: Point
    training: Score = _UNKNOWN
    validation: Score = _UNKNOWN


def tune(
    experiment: Experiment,
    names: str | Iterable[str],
    loss: Callable[[Trajectory], Scalar] | None = None,
    *,
    optimizer: optax.GradientTransformation | None = None,
    iterations: int = 100,
    seeds: int = 32,
    validation_seeds: int = 256,
    grid: Mapping[str, Any] | None = None,
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    full: str | Iterable[str] = (),
    seed: int = 0,
    progress: bool | None = None,
) -> Tuned:
    """Tune parameters by gradients through the closed loop. Ctrl-C returns the best so far.

    Each iteration draws fresh seeds, and clips each run's gradient to the median. The result is the
    best iterate on the validation seeds, the start included: the one with the fewest failed runs,
    and among those the lowest loss. All seeds are at least 2³¹, so smaller ones are unseen.

    Args:
        experiment: Where to start.
        names: The parameters to tune, as in `Experiment.replace`. Positive ones move on a log scale.
        loss: A scalar function of one `Trajectory`. The default is the mean of ‖y − r‖² + 0.01‖u‖².
        optimizer: An optax optimiser. The default is Adam with a decaying step.
        iterations: The number of gradient steps.
        seeds: Runs per gradient, for each case of `grid`.
        validation_seeds: Runs by which iterates are judged, for each case of `grid`.
        grid: Values of other parameters to average the loss over, for a design robust to them.
        bounds: `(lower, upper)` by name, where None is no bound. A weight's bounds hold for its diagonal.
        full: Weights to tune as full matrices. Others stay diagonal, unless they start out full.
        seed: Fixes the choice of all seeds.
        progress: Whether to show a progress bar. The default shows one in terminals and notebooks.
    """
    cases = _grid.build(experiment, grid)
    names, full = ([given] if isinstance(given, str) else list(given) for given in (names, full))
    parameters.resolve_all(experiment, [*names, *cases.names])
    space, start = coordinates.build(experiment, names, bounds or {}, full)
    objective = Objective(cases.experiment, space, function("loss")(loss or default_loss))
    iterations, seeds = checks.integer("iterations")(iterations), checks.integer("seeds")(seeds)
    optimizer = optimizer or optax.adam(optax.cosine_decay_schedule(0.2, iterations, 0.1), b1=0.8, b2=0.95)

    random = np.random.default_rng(checks.integer("seed", 0)(seed))
    held_out = random.integers(2**31, 3 * 2**30, checks.integer("validation_seeds")(validation_seeds), np.uint32)
    iterates, interrupted, pool = [_Iterate(start)], False, ThreadPoolExecutor(planning.cores())
    try:
        with _progress.bar(progress, iterations, "step") as bar:
            validate = evaluator(objective, start, cases, len(held_out), pool, gradient=False)
            differentiate = evaluator(objective, start, cases, seeds, pool, gradient=True)
            step = _stepper(optimizer, space, start)
            for iteration in range(iterations + 1):
                point = iterates[-1].point
                if iteration % _VALIDATE_EVERY == 0 or iteration == iterations:
                    iterates[-1] = iterates[-1]._replace(validation=Score.of(*validate(point, held_out)))
                    bar.set_postfix_str(f"best loss {iterates[_best(iterates)].validation.loss:.4g}")
                if iteration < iterations:
                    *outcome, gradients = differentiate(point, random.integers(3 * 2**30, 2**32, seeds, np.uint32))
                    iterates[-1] = iterates[-1]._replace(training=Score.of(*outcome))
                    iterates.append(_Iterate(step(point, robust_mean(gradients), iterates[-1].training.loss)))
                    bar.update()
    except KeyboardInterrupt:
        interrupted = True
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    return _conclude(experiment, space, iterates, interrupted)


def _stepper(
    optimizer: optax.GradientTransformation, space: dict[str, Coordinate], start: Point
) -> Callable[[Point, np.ndarray, float], Point]:
    """A function that takes one optimiser step within the bounds, and keeps the optimiser's state."""
    extended = optax.with_extra_args_support(optimizer)
    state, unravel = extended.init(start), ravel_pytree(start)[1]

    def step(point: Point, gradient: np.ndarray, loss: float) -> Point:
        nonlocal state
        updates, state = extended.update(unravel(jax.numpy.asarray(gradient)), state, point, value=loss)
        moved: Any = optax.apply_updates(point, updates)
        return {name: coordinate.project(moved[name]) for name, coordinate in space.items()}

    return step


def _best(iterates: list[_Iterate]) -> int:
    judged = [i for i, iterate in enumerate(iterates) if iterate.validation is not _UNKNOWN]
    return min(judged, key=lambda i: iterates[i].validation, default=0)


def _conclude(start: Experiment, space: dict[str, Coordinate], iterates: list[_Iterate], interrupted: bool) -> Tuned:
    history = xr.Dataset(coords={"iteration": np.arange(len(iterates))})
    for field in Score._fields:
        history[field] = "iteration", [getattr(iterate.training, field) for iterate in iterates]
        history[f"validation_{field}"] = "iteration", [getattr(iterate.validation, field) for iterate in iterates]
    for name, coordinate in space.items():
        path = np.array([coordinate.value(iterate.point[name]) for iterate in iterates])
        history[f"{name}_value"] = ("iteration", *(f"{name}_axis{axis}" for axis in range(path.ndim - 1))), path

    best = _best(iterates)
    experiment = parameters.rebuild(start, coordinates.values(space, iterates[best].point)) if best else start
    values = {name: np.asarray(parameters.get(experiment, coordinate.path)) for name, coordinate in space.items()}
    return Tuned(experiment, start, values, history, best, interrupted)
