"""The objective over many runs: their losses, and their gradients by whichever mode is quicker."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._arguments import checks, distributions, fingerprint, parameters
from .._loop.sizes import footprint, recorded_bytes
from .._machine import memory, roads
from .._machine.flat import Flat, split
from .._machine.kernel import Kernel, Load
from .._machine.workers import Workers, cores
from .._numerics.batching import for_lanes
from .._studies.grid import Grid
from .objective import Objective, linearised, value, value_and_gradient, value_and_slope

Evaluate = Callable[[np.ndarray, np.ndarray], list[np.ndarray]]
"""From one point, or one for each seed, and the seeds, to the arguments of `Score.of` and perhaps gradients.

Each result has one row per seed and one column per case of the grid.
"""

# In lanes, each tuned number can have a run of its own that finds its derivative in forward mode. Up to this many,
# that gains more in compiling than it loses in running.
_FORWARD_UP_TO = 32


def evaluators(
    objective: Objective,
    grid: Grid,
    drawn: Mapping[str, Any],
    seeds: tuple[int, int],
    iterations: int,
    pool: Workers,
) -> tuple[Evaluate, Evaluate]:
    """One without gradients and one with them. Each is fastest for about its number of `seeds`."""
    values = _Evaluator(value, objective, grid, drawn, seeds[0], pool)
    forward = (
        values.road.name == "lanes" and len(objective.space.start) <= _FORWARD_UP_TO and not values.has_custom_vjp
    )
    gradients = _Evaluator(
        value_and_slope if forward else value_and_gradient, objective, grid, drawn, seeds[1], pool
    )
    roads.take(max(values.road, gradients.road), iterations * grid.size * sum(seeds) * objective.experiment.steps)
    return values, gradients


def lineariser(objective: Objective, grid: Grid, drawn: Mapping[str, Any], seeds: int, pool: Workers) -> Evaluate:
    """One whose results are the fields of a `Linearisation`."""
    return _Evaluator(linearised, objective, grid, drawn, seeds, pool)


class _Evaluator:
    def __init__(
        self,
        function: Callable,
        objective: Objective,
        grid: Grid,
        drawn: Mapping[str, Any],
        seeds: int,
        pool: Workers,
    ) -> None:
        experiment, start = objective.experiment, checks.as_array(objective.space.start)
        self._objective, self._grid, self._drawn, self._pool = objective, grid, drawn, pool
        self._paths = dict(zip(drawn, parameters.resolve_all(experiment, list(drawn)), strict=True))
        self._by_coordinate = function is value_and_slope
        self._shape = grid.size, *[len(start)] * self._by_coordinate  # The runs of one seed.

        # The reverse pass stores about as much as a trajectory with these signals.
        stored = recorded_bytes(
            experiment, ("x", "x", *["theta"] * 4) if function is value_and_gradient else ("x",)
        )
        memory.require(cores() * stored, f"Tuning over {experiment.steps:,} steps", "Use fewer steps.")
        first = {path: parameters.get(experiment, path) for path in (*grid.paths, *self._paths.values())}
        one = objective, start, first, np.uint32(0), *[np.int32(0)] * self._by_coordinate
        load = Load(seeds * math.prod(self._shape), experiment.steps, footprint(experiment), stored)
        self._kernel = Kernel(function, None, one, load)
        self.road, self._task = self._kernel.prepare(
            self._arguments(np.asarray(start), np.zeros(1, np.uint32))([0])
        )

    @property
    def has_custom_vjp(self) -> bool:
        flat = Flat(self._kernel.function, *split(self._kernel.args))
        with for_lanes(True):
            return fingerprint.has_custom_vjp(flat, *flat.shapes)

    def __call__(self, points: np.ndarray, seeds: np.ndarray) -> list[np.ndarray]:
        runs = len(seeds) * math.prod(self._shape)
        columns = self._kernel.spread(self._arguments(points, seeds), runs, self._task, self._pool)
        results = [x.reshape(len(seeds), *self._shape, *x.shape[1:]) for x in columns]
        return [*(x[..., 0] for x in results[:-1]), results[-1]] if self._by_coordinate else results

    def _arguments(self, points: np.ndarray, seeds: np.ndarray) -> Callable[[Any], tuple]:
        """A function from the numbers of some runs to the kernel's arguments for them."""
        objective, points = self._objective, np.broadcast_to(points, (len(seeds), points.shape[-1]))
        draws = {
            self._paths[name]: x.reshape(-1, *parameters.get(objective.experiment, self._paths[name]).shape)
            for name, x in distributions.draw(self._drawn, seeds).items()
        }

        def arguments(runs: Any) -> tuple:
            rows, cases, *coordinates = np.unravel_index(runs, (len(seeds), *self._shape))
            case = self._grid.cases(cases) | {path: x[rows] for path, x in draws.items()}
            return objective, points[rows], case, seeds[rows], *coordinates

        return arguments
