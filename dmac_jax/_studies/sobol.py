"""`sobol_indices`: which parameter matters."""

from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
import xarray as xr

from .._arguments import checks
from .._arguments import distributions as random
from .._arguments.warn import warn
from .._loop.experiment import Experiment, built_in_metrics, require_experiment
from .._machine import memory
from .._machine import progress as progress_bar
from .._numerics.randomness import as_int
from .._outcomes.metrics import MARGINS
from .._outcomes.shares import CONFIDENCE, outcomes, stored_as
from . import plan as plans
from .sweep import sweep

_RESAMPLES = 200


def sobol_indices(
    experiment: Experiment,
    distributions: Mapping[str, Any],
    metric: str | Callable = "rms_error",
    *,
    samples: int = 4096,
    seed: int = 0,
    client: Any = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """The share of a metric's variance that each parameter explains, by SciPy's estimator (Saltelli, 2010).

    The run's own seed counts as one more uncertain input, which is not listed: what it explains is
    missing from the sum of the first-order indices. A run that fails, or whose metric is infinite,
    counts as the largest value among the others, with a warning.

    Args:
        experiment: What to run.
        distributions: Independent SciPy distributions by parameter name.
        metric: The name of a metric, `"tracks"`, or a scalar function of a `Trajectory`.
        samples: A power of two. There are `samples` × (parameters + 2) runs.
        seed: Fixes the points and the runs' seeds.
        client: A Dask client, as in `sweep`.
        progress: Whether to show a progress bar.

    Returns:
        `first_order` (the parameter alone) and `total_order` (with all its interactions) along
        `parameter`, each with a 95% bootstrap interval as `<index>_low` and `<index>_high`.
    """
    from scipy import stats

    require_experiment(experiment)
    if not isinstance(distributions, Mapping) or not distributions:
        raise TypeError(
            f"distributions must be a dict like {{'mu': scipy.stats.norm(1, 0.1)}}, got {distributions!r}."
        )
    n, names = checks.integer("samples", 2, 2**24)(samples), list(distributions)
    if n & (n - 1):
        raise ValueError(f"samples must be a power of two, such as {2 ** n.bit_length()}; got {n}.")
    name = (
        stored_as("metric", names)
        if callable(metric) or metric in list(MARGINS)
        else checks.choose("metric", metric, ["tracks", *built_in_metrics(experiment), *MARGINS])
    )
    own = {name: metric} if callable(metric) or metric in MARGINS else None
    for each in names:
        if random.quantile(each, distributions[each], 0.5).ndim:
            raise ValueError(f"The distribution of {each} must be of one number.")
    memory.require(n * 64 * (len(names) + 2), f"{n:,} samples", "Use fewer.")

    generator = np.random.default_rng(as_int("seed", seed))
    points = stats.qmc.Sobol(2 * len(names), rng=generator).random(n) + 2.0**-31
    A, B = (
        {each: random.quantile(each, distributions[each], half[:, i]) for i, each in enumerate(names)}
        for half in np.hsplit(points, 2)
    )
    first = int(generator.integers(2**32 - 2 * n))
    ours, others = range(first, first + n), range(first + n, first + 2 * n)
    designs = [(A, ours), (B, others), *((A | {each: B[each]}, ours) for each in names)]
    designs = [({each: random.PerSeed(x) for each, x in values.items()}, seeds) for values, seeds in designs]
    for grid, seeds in designs:
        plans.build(experiment, grid, seeds, (), False, own)  # Any bad value is found before anything runs.

    rows = []
    with progress_bar.bar(progress, len(designs) * n, "run") as bar:
        for grid, seeds in designs:
            study = sweep(experiment, grid, seeds, metrics=own, client=client, progress=False)
            flags = outcomes(study)
            rows.append((flags[name] if name in flags else study[stored_as(name, names)]).to_numpy())
            bar.update(n)
    values, failed = _finite(np.array(rows, float))

    def estimate(values: np.ndarray) -> np.ndarray:
        # SciPy fails on a single parameter, so it is given a spare one that changes nothing.
        mixed = np.vstack([values[2:], values[:1]])[:, None]
        found = stats.sobol_indices(func={"f_A": values[:1].copy(), "f_B": values[1:2].copy(), "f_AB": mixed}, n=n)
        return np.reshape([found.first_order, found.total_order], (2, -1))[:, :-1]

    resampled = [estimate(values[:, generator.integers(n, size=n)]) for _ in range(_RESAMPLES)]
    low, high = np.quantile(resampled, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2], 0)
    ends = {"": estimate(values), "_low": low, "_high": high}
    found = {
        f"{order}_order{end}": ("parameter", x[i])
        for i, order in enumerate(("first", "total"))
        for end, x in ends.items()
    }
    label = getattr(metric, "__name__", name).replace("<lambda>", "your metric")
    return xr.Dataset(found, {"parameter": names}, {"metric": label, "runs": values.size, "failed_runs": failed})


def _finite(values: np.ndarray) -> tuple[np.ndarray, int]:
    finite = np.isfinite(values)
    if not finite.any() or np.ptp(values[finite]) == 0:
        cause = "is the same in every run that has one" if finite.any() else "has no value in any run"
        raise ValueError(f"The metric {cause}, so there is no variance to explain.")
    if (spread := np.ptp(values[finite])) < 100 * np.finfo(jnp.result_type(float)).eps * max(
        np.abs(values[finite]).max(), 1
    ):
        warn(
            f"The metric varies by only {spread:.1g}, which may be nothing but round-off. "
            "If so, these indices mean nothing."
        )
    if failed := int((~finite).sum()):
        warn(
            f"{failed:,} of {values.size:,} runs failed or have no finite metric, and count as the "
            "largest value of the "
            "others. To see what makes runs fail, use metric='tracks'."
        )
    return np.where(finite, values, values[finite].max()), failed
