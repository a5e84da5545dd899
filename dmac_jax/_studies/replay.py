"""`replay`: from an entry of a study back to its run."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._arguments import checks
from .._arguments.warn import warn
from .._files import settings
from .._files.study import BUILT_IN
from .._loop.experiment import Experiment
from .._loop.simulation import simulate
from .._loop.trajectory import Trajectory
from .._outcomes.shares import finished, metric_names, outcomes
from ..plants._noisy import Noisy
from .collector import recent
from .grid import with_listed_plant


class Replay(NamedTuple):
    """One entry of a study.

    Attributes:
        experiment: The experiment with that entry's values.
        seed: Its seed.
        run: What `simulate(experiment, seed)` gives.
    """

    experiment: Experiment
    seed: int
    run: Trajectory


def replay(
    study: xr.Dataset,
    experiment: Experiment | None = None,
    grid: Mapping[str, Any] | None = None,
    *,
    worst: str = "final_error",
    plot: bool = True,
) -> Replay:
    """Run the worst entry of a study again, in full, and plot it. For another entry, pass `study.sel(...)`.

    Args:
        study: The result of `sweep`, or a selection from it.
        experiment: The experiment that was swept. A file holds no code, so this is needed if the study
            was loaded in another process and has functions or classes of yours in it.
        grid: With `experiment`, the grid that was swept, if it had named values.
        worst: The metric whose largest value is the worst. A failed run is worse still, and so is
            one that does not meet a condition.
        plot: Whether to draw the run.
    """
    flags = outcomes(study)
    if "settings" not in study.attrs or "varied" not in (recorded := json.loads(study.attrs["settings"])):
        raise TypeError("study must be the dataset that dmac.sweep returns, with its attributes.")
    checks.choose("metric in worst", worst, ["tracks", *metric_names(study)])
    if not finished(study).any():
        raise ValueError("None of these runs has finished yet.")
    badness = 1.0 - flags[worst] if worst in flags else study[worst]
    badness = badness.fillna(-np.finfo(float).max).where(study.status == 0, np.inf).where(finished(study), -np.inf)
    entry = study.isel(
        dict(zip(badness.dims, np.unravel_index(badness.to_numpy().argmax(), badness.shape), strict=True))
    )

    labels = {name: entry[name].item() for name in recorded.get("choices", {})}
    values = {
        name: entry[f"{name}_value" if f"{name}_value" in entry.coords else name].to_numpy()
        for name in recorded["varied"]
    }
    changed = _variant(study, recorded, labels, experiment, grid)
    if "plant" in values:  # One of a fit's plants, of which the study holds the model.
        changed = with_listed_plant(changed, grid or {})
        if not isinstance(changed.plant, Noisy):
            raise ValueError("The study is of a fit's plants. Pass the grid that was swept as well.")
        changed, labels = (
            changed.replace(**{recorded["varied"]["plant"]: values.pop("plant")}),
            labels | {"plant": entry.plant.item()},
        )
    changed = changed.replace(**values)
    run = simulate(changed, seed := int(entry.seed))
    if run.status != entry.status.item() or not np.isclose(
        run.metrics["rms_error"], entry.rms_error, 1e-3, equal_nan=True
    ):
        warn("This run differs from the study's: the experiment has changed, or it amplifies round-off.")
    if plot:
        shown = {name: f"{value:.4g}" for name, value in values.items() if not value.ndim}
        title = ", ".join(f"{name} = {value}" for name, value in (labels | shown | {"seed": seed}).items())
        run.plot()[0].figure.suptitle(title, fontsize="medium", parse_math=False)
    return Replay(changed, seed, run)


def _variant(
    study: xr.Dataset, recorded: dict, labels: dict[str, Any], experiment: Experiment | None, grid: Any
) -> Experiment:
    """The experiment with these named values in it."""
    if experiment is not None:
        # A count is its own label.
        named = {name: label for name, label in labels.items() if isinstance(label, str)}
        if missing := [name for name, label in named.items() if label not in (grid or {}).get(name, ())]:
            raise ValueError(f"The study has named values of {missing[0]}. Pass the grid that was swept as well.")
        return experiment.replace(**labels | {name: grid[name][label] for name, label in named.items()})
    choices = recorded.get("choices", {})
    number = (
        int(
            np.ravel_multi_index(
                [choices[n].index(label) for n, label in labels.items()], [*map(len, choices.values())]
            )
        )
        if labels
        else 0
    )
    encoded = recorded["variants"][number] if labels else recorded["experiment"]
    if (remembered := recent.recall(study.attrs["settings"], number, encoded)) is not None:
        return remembered
    if not settings.can_decode(encoded, BUILT_IN):
        raise ValueError(
            "The study's experiment has functions or classes that a file cannot hold. Pass it: "
            "replay(study, experiment)."
        )
    return settings.decode(encoded, BUILT_IN)
