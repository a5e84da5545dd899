"""`sweep`: plan, run, collect."""

import contextlib
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._arguments import checks
from .._loop.experiment import Experiment
from .._loop.trajectory import Trajectory
from .._machine import progress as progress_bar
from .._machine import roads, workers
from . import plan as plans
from .collector import Collector, frame
from .plan import Plan
from .runner import Results, Runner, Runners
from .store import Store

_CLUSTER_TASK = 256  # Runs. Sending a task costs about as much as a few of them.
_REPEATED = 32  # Stored runs that are computed again before a study resumes.


def sweep(
    experiment: Experiment,
    grid: Mapping[str, Any] | None = None,
    seeds: int | Iterable[int] = 64,
    keep: str | Iterable[str] = (),
    *,
    paired: bool = False,
    store: str | os.PathLike | None = None,
    client: Any = None,
    chunk_size: int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    metrics: Mapping[str, Callable[[Trajectory], Any] | str] | Sequence[str] | None = None,
) -> xr.Dataset:
    """Simulate every combination of parameter values and seeds.

    ```python
    study = dmac.sweep(dmac.examples.van_der_pol(), {"mu": [0.5, 1, 2]}, seeds=32)
    study.final_error.median("seed")
    ```

    Args:
        experiment: What to run.
        grid: By parameter name, as in `Experiment.replace`: a list of values, which may be arrays; a
            dict of named values, such as controllers; or a SciPy distribution, which adds no dimension
            and gives each seed its own value. Each count of `modes`, `history` or `dead_time` is compiled anew.
        seeds: How many seeds, counted from 0, or a list of them.
        keep: Names of `Trajectory` signals to store as well, such as `("y", "u")`, or of the controller's extras,
            such as `"P"`.
        paired: Take the lists of `grid` side by side, along one dimension `case`.
        store: A folder to write finished runs to. The same call resumes from it after a crash or Ctrl-C.
        client: A Dask `distributed.Client` to run on, in place of this machine.
        chunk_size: Runs that a thread, or a device, takes at a time. The default suits the model's size.
        threads: Chunks computed at once. The default is the number of cores.
        progress: Whether to show a progress bar. The default shows one in terminals and notebooks.
        metrics: Your own metrics by name, each a scalar function of a `Trajectory`. One that is true or
            false is summarised as a share. In a function's place, or as a plain list, you may name margins:
            `["gain_margin", "phase_margin"]`. They are those of `margins`, for each run.

    Returns:
        `status` and the metrics, over one dimension per entry of `grid` and then `seed`. Kept
        signals also have `time`. A failed run has a non-zero `status` and NaN metrics.
    """
    plan = plans.build(experiment, grid, seeds, keep, paired, metrics)
    width = None if chunk_size is None else min(checks.integer("chunk_size")(chunk_size), plan.runs)
    threads = checks.integer("threads", most=workers.MOST_THREADS)(
        workers.default_threads() if threads is None else threads
    )
    threads = threads if client is None else workers.cluster_threads(client)
    share = plan.runs // len(plan.variants)
    runners = Runners(
        Runner(each.experiment, identity, own, (*each.paths, *drawn), plan.keep, share, width, plan.margins)
        for each, drawn, identity, own in plan.variants
    )

    folder = None if store is None else Store(store)
    collector = Collector(folder.claim(frame(plan)) if folder else frame(plan))
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(
            workers.local(runners, threads) if client is None else workers.cluster(runners, client)
        )

        taken: set[roads.Road] = set()

        def size(runs: np.ndarray) -> int:
            """Compiling here means that Ctrl-C and errors need not cross threads."""
            variant, *arguments = plan.arguments(runs[:1])
            return runners[variant].prepare(*arguments)[1] if client is None else width or _CLUSTER_TASK  # pyright: ignore

        def run(runs: np.ndarray) -> Iterator[tuple[np.ndarray, Results]]:
            parts = stack.enter_context(contextlib.closing(pool.map(_tasks(plan, runs, size, threads))))
            for some, (road, part) in parts:
                taken.add(road)
                roads.take(max(taken), plan.runs * experiment.steps)  # Of several variants, a plain one shows.
                yield some, collector.wanted(part)

        if folder:
            folder.read_into(collector)
            stack.callback(folder.flush)
            if len(done := np.flatnonzero(collector.done)):
                sample = done[np.unique(np.linspace(0, len(done) - 1, _REPEATED).astype(int))]
                runs, parts = zip(*run(sample), strict=True)
                names = collector.results.keys() - set(plan.keep)
                folder.require_same_results(
                    {name: collector.results[name][np.concatenate(runs)] for name in names},
                    {name: np.concatenate([part[name] for part in parts]) for name in names},
                    finished=bool(collector.done.all()),
                )

        missing = np.flatnonzero(~collector.done)
        bar = stack.enter_context(progress_bar.bar(progress, plan.runs, "run", initial=plan.runs - len(missing)))
        for runs, part in run(missing):
            collector.add(runs, part)
            if folder:
                folder.add(runs, part)
            bar.update(len(runs))
    return collector.dataset()


def _tasks(
    plan: Plan, runs: np.ndarray, size: Callable[[np.ndarray], int], threads: int
) -> Iterator[tuple[np.ndarray, tuple]]:
    """The runs in pieces of one variant each, small enough for every thread to get some."""
    variants = plan.variant_of(runs)
    for group in (runs[variants == variant] for variant in np.unique(variants)):
        length = min(size(group), math.ceil(len(group) / threads))
        for start in range(0, len(group), length):
            yield group[start : start + length], plan.arguments(group[start : start + length])
