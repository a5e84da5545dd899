"""`sweep`: check, plan, run and label a study."""

from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import xarray as xr

from .. import _checks as checks
from .. import _grid, _progress
from .._experiment import Experiment
from .._randomness import as_seeds
from .._trajectory import SIGNALS
from . import dataset, planning
from .execution import as_finished
from .kernel import Kernel, Results, Values


def sweep(
    experiment: Experiment,
    grid: Mapping[str, Any] | None = None,
    seeds: int | Iterable[int] = 64,
    keep: str | Iterable[str] = (),
    *,
    paired: bool = False,
    chunk_size: int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Simulate every combination of parameter values and seeds, with one compilation.

    ```python
    study = dmac.sweep(dmac.examples.van_der_pol(), {"mu": [0.5, 1, 2]}, seeds=32)
    study.final_error.median("seed")
    ```

    Args:
        experiment: What to run.
        grid: Lists of values by parameter name, as in `Experiment.replace`. A value may be an array.
        seeds: How many seeds, counted from 0, or a list of them.
        keep: Names of `Trajectory` signals to store as well, such as `("y", "u")`.
        paired: Take the lists of `grid` side by side, along one dimension `case`.
        chunk_size: Runs per call of the kernel. The default suits the model's size.
        threads: Chunks computed at once. The default is the number of cores.
        progress: Whether to show a progress bar. The default shows one in terminals and notebooks.

    Returns:
        `status` and the metrics, over one dimension per entry of `grid` and then `seed`. Kept
        signals also have `time`. A failed run has a non-zero `status` and NaN metrics.
    """
    cases, keep = _grid.build(experiment, grid, paired), _signals(keep)
    dataset.require_free_names(cases, keep)
    seeds = _seeds(seeds, cases, keep)
    runs = cases.size * len(seeds)
    threads = planning.cores() if threads is None else checks.integer("threads")(threads)
    if chunk_size is None:
        chunk_size = planning.chunk_size(cases.experiment, keep, runs, threads)
    size = checks.integer("chunk_size")(chunk_size)

    def arguments(chunk: np.ndarray) -> tuple[Values, np.ndarray]:
        return cases.cases(chunk // len(seeds)), seeds[chunk % len(seeds)]

    results: Results = {}
    chunks = (np.arange(start, min(start + size, runs)) for start in range(0, runs, size))
    with _progress.bar(progress, runs, "run") as bar, ThreadPoolExecutor(threads) as pool:
        call = Kernel(cases.experiment, keep, size).compile(*arguments(np.arange(1)))
        for chunk, part in as_finished(lambda chunk: pool.submit(call, *arguments(chunk)), chunks, threads):
            for name, array in part.items():
                if name not in results:
                    results[name] = np.empty((runs, *array.shape[1:]), array.dtype)
                results[name][chunk] = array
            bar.update(len(chunk))
    return dataset.assemble(cases, seeds, keep, results)


def _signals(keep: str | Iterable[str]) -> tuple[str, ...]:
    return tuple(
        checks.choose("signal in keep", name, SIGNALS) for name in dict.fromkeys(checks.names("keep", keep, True))
    )


def _seeds(seeds: Any, cases: _grid.Grid, keep: tuple[str, ...]) -> np.ndarray:
    """The list of seeds, made only once the study is known to fit in memory."""
    if not np.iterable(seeds):
        seeds = range(checks.integer("seeds")(seeds))
    listed = seeds if isinstance(seeds, range | np.ndarray) else list(seeds)
    planning.require_memory(cases.experiment, keep, cases.size * len(listed))
    array = as_seeds("seeds", listed, 1)
    if len(np.unique(array)) < len(array):
        raise ValueError("seeds must all differ: a repeated seed repeats its run, and skews the statistics.")
    return array
