"""`tune`: stochastic gradient descent, judged on validation seeds."""

import json
import math
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
import optax
import xarray as xr
from jaxtyping import Scalar

from .._arguments import checks, distributions, parameters
from .._arguments.warn import warn
from .._files import settings
from .._loop.experiment import Experiment
from .._loop.trajectory import Trajectory
from .._machine import memory, workers
from .._machine import progress as progress_bar
from .._numerics.randomness import as_int
from .._studies import grid as grids
from . import coordinates
from . import guard as guards
from .coordinates import Space
from .descent import PAIRS, FixedLoss, default_optimizer, noisy_gradient, searches_a_line
from .evaluation import evaluators, lineariser
from .objective import Objective, Score, default_loss
from .result import Tuned

_MOST = 10**6  # Iterations.
_VALIDATE_EVERY = 4
_UNKNOWN = Score(math.nan, math.nan, math.nan)


class _Iterate(NamedTuple):
    point: np.ndarray
    training: Score = _UNKNOWN
    validation: Score = _UNKNOWN
    shortfall: float = 0.0  # Of the margins.


def tune(
    experiment: Experiment,
    names: str | Iterable[str],
    loss: Callable[[Trajectory], Scalar] | None = None,
    *,
    optimizer: optax.GradientTransformation | None = None,
    iterations: int = 100,
    seeds: int = 32,
    validation_seeds: int = 512,
    smoothing: float = 2.0,
    grid: Mapping[str, Any] | None = None,
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    full: str | Iterable[str] = (),
    seed: int = 0,
    progress: bool | None = None,
    tail: float = 1.0,
    least_margins: Mapping[str, float] | None = None,
) -> Tuned:
    """Tune parameters by gradients through the closed loop. Ctrl-C returns the best so far.

    Each iteration draws fresh seeds, clips each run's gradient to the median, and corrects their
    mean with probes of the loss nearby, which see the jumps that no derivative can.

    The result is the best iterate on the validation seeds, the start included: the one with the
    fewest failed runs, and then the lowest loss. All seeds are at least 2³¹, so smaller ones are unseen.

    Args:
        experiment: Where to start.
        names: The parameters to tune, as in `Experiment.replace`. Positive ones move on a log scale. One may be
            a pytree, such as a network. It gets no probes.
        loss: A scalar function of one `Trajectory`. The default is the mean of ‖y − r‖² + 0.01‖u‖².
        optimizer: An optax optimiser. The default is Adam with a decaying step. One that searches along a
            line, such as `optax.lbfgs()`, gets the exact gradient on fixed seeds, and no probes.
        iterations: The number of gradient steps.
        seeds: Differentiated runs per iteration, for each case of `grid`. There are 8 probes for each.
        validation_seeds: Runs by which iterates are judged, for each case of `grid`.
        smoothing: How far the probes reach at first; 1 is a factor of e in a positive parameter. It
            shrinks to a tenth. With 0 there are no probes, and the descent is purely by gradients.
        grid: Lists or distributions of other parameters to average the loss over, for a design robust to them.
        bounds: `(lower, upper)` by name, where None is no bound. A weight's bounds hold for its diagonal.
        full: Weights to tune as full matrices. Others stay diagonal, unless they start out full.
        seed: Fixes the choice of all seeds.
        progress: Whether to show a progress bar. The default shows one in terminals and notebooks.
        tail: The share of runs, from the worst, whose mean loss is minimised. 0.1 is the worst tenth.
        least_margins: What the loop must keep, by the names in `Margins`, such as `{"phase": 45, "gain": 2}`. They
            hold at the end of 16 validation runs, in each case of `grid`, and count for more than the loss.
    """
    named, drawn, listed = grids.sorted_by_kind(grid)
    if named:
        raise ValueError(f"tune takes lists and distributions in grid, but {next(iter(named))} has named values.")
    names, full = checks.names("names", names), checks.names("full", full, empty=True)
    given, experiment = experiment, grids.with_listed_plant(experiment, listed)
    cases = grids.build(experiment, listed or None)
    parameters.require_independent(experiment, [*names, *listed, *drawn])
    iterations, seeds = checks.integer("iterations", most=_MOST)(iterations), checks.integer("seeds")(seeds)
    validation_seeds, tail = (
        checks.integer("validation_seeds")(validation_seeds),
        float(checks.fraction("tail")(tail)),
    )
    least = guards.demands(least_margins)
    reach = float(checks.non_negative("smoothing")(smoothing)) * np.geomspace(1, 0.1, iterations)
    runs = cases.size * max(2 * PAIRS * seeds, validation_seeds)
    memory.require(
        runs * 256 * (len(names) + len(drawn)), f"An iteration of {runs:,} runs", "Use fewer seeds or grid values."
    )
    random = np.random.default_rng(as_int("seed", seed))

    def some_seeds(low: int, high: int, count: int) -> np.ndarray:
        if not drawn:
            return random.integers(low, high, count, np.uint32)
        # Consecutive seeds from a round number get Sobol points that cover the distributions evenly.
        return (low + 2**20 * random.integers((high - low) // 2**20 - count // 2**20) + np.arange(count)).astype(
            np.uint32
        )

    held_out = some_seeds(2**31, 3 * 2**30, validation_seeds)
    cases, draws = grids.with_draws(cases, distributions.draw(drawn, held_out))
    space = coordinates.build(
        experiment, names, bounds or {}, full, dict(zip(cases.paths, cases.values, strict=True)) | draws
    )
    objective = Objective.of(cases, space, loss or default_loss)
    optimizer = optax.with_extra_args_support(optimizer or default_optimizer(1.0 if smoothing else 0.2, iterations))
    iterates, state = [_Iterate(space.start)], optimizer.init(checks.as_array(space.start))
    interrupted = False
    try:
        with (
            progress_bar.bar(progress, iterations, "step") as bar,
            workers.local(operator.call, workers.cores()) as pool,
        ):
            counts = min(len(held_out), 2 * PAIRS * seeds), seeds
            evaluate, differentiate = evaluators(objective, cases, drawn, counts, iterations, pool)
            watched, guard = held_out[: guards.SEEDS], None
            if least:
                guard = guards.Guard(least, lineariser(objective, cases, drawn, len(watched), pool), space, watched)
            fixed = (
                FixedLoss(differentiate, space, some_seeds(3 * 2**30, 2**32, seeds), tail)
                if searches_a_line(state)
                else None
            )
            for iteration in range(iterations + 1):
                point = iterates[-1].point
                if iteration % _VALIDATE_EVERY == 0 or iteration == iterations:
                    score = Score.of(*evaluate(point, held_out), tail)  # pyright: ignore
                    iterates[-1] = iterates[-1]._replace(
                        validation=score, shortfall=guard.shortfall(point) if guard else 0
                    )
                    bar.set_postfix_str(f"best loss {iterates[_best(iterates)].validation.loss:.4g}")
                if iteration == iterations:
                    break
                if fixed:
                    update, state, score = fixed.step(optimizer, state, point)
                else:
                    fresh = some_seeds(3 * 2**30, 2**32, PAIRS * seeds)
                    gradient, score = noisy_gradient(
                        differentiate, evaluate, space, point, fresh, reach[iteration], tail, random
                    )
                    update, state = optimizer.update(
                        checks.as_array(gradient), state, checks.as_array(point), value=score.loss
                    )
                iterates[-1] = iterates[-1]._replace(training=score)
                following = space.project(point + np.asarray(update))
                iterates.append(_Iterate(guard.restored(following, point) if guard else following))
                bar.update()
    except KeyboardInterrupt:
        interrupted = True
    if shortfall := iterates[_best(iterates)].shortfall:
        warn(
            f"No iterate had the least_margins {least}. The nearest falls {shortfall:.0%} short. "
            "Ask for less, tune other parameters too, or use more iterations."
        )
    return _conclude(given, names, space, iterates, interrupted)


def _best(iterates: list[_Iterate]) -> int:
    judged = [i for i, iterate in enumerate(iterates) if iterate.validation is not _UNKNOWN]
    return min(judged, key=lambda i: (iterates[i].shortfall, iterates[i].validation.rank), default=0)


def _conclude(
    start: Experiment, names: list[str], space: Space, iterates: list[_Iterate], interrupted: bool
) -> Tuned:
    recorded = json.dumps({"experiment": settings.encode(start), "tuned": names})
    history = xr.Dataset(coords={"iteration": np.arange(len(iterates))}, attrs={"settings": recorded})
    for field in Score._fields:
        history[field] = "iteration", [getattr(iterate.training, field) for iterate in iterates]
        history[f"validation_{field}"] = "iteration", [getattr(iterate.validation, field) for iterate in iterates]
    visited = [space.values(iterate.point) for iterate in iterates]
    paths = dict(zip(names, visited[0], strict=True))
    for name, path in paths.items():
        values = np.array([coordinates.entries_of(at[path]) for at in visited])
        history[f"{name}_value"] = ("iteration", *(f"{name}_axis{axis}" for axis in range(values.ndim - 1))), values

    best = _best(iterates)
    experiment = parameters.rebuild(start, visited[best]) if best else start
    chosen = {name: parameters.get(experiment, path) for name, path in paths.items()}
    chosen |= {name: np.asarray(x) for name, x in chosen.items() if eqx.is_array(visited[0][paths[name]])}
    return Tuned(experiment, start, chosen, history, best, interrupted)
