"""What `tune` returns."""

import dataclasses
import functools
from typing import Any

import pandas as pd
import xarray as xr

from .._arguments.reprs import describe
from .._arguments.spelling import for_printing
from .._loop.experiment import Experiment
from .._studies import sweep
from . import report


@dataclasses.dataclass(frozen=True, repr=False)
class Tuned:
    """The outcome of `tune`.

    Attributes:
        experiment: The experiment with the best values found.
        start: The experiment as it was given.
        values: The best values, by name.
        history: For each `iteration`: `loss`, and the shares `failed` and `tracks`, on its own
            fresh seeds; the same with the prefix `validation_`, where they were measured; and each
            parameter as `<name>_value`, with a pytree's numbers in a row.
            A loss is the mean over the runs that did not fail.
        best: The iteration that `experiment` is from. It is 0 if nothing beat the start.
        interrupted: Whether Ctrl-C ended the search.
    """

    experiment: Experiment
    start: Experiment
    values: dict[str, Any]
    history: xr.Dataset
    best: int
    interrupted: bool

    def plot(self, axes: Any = None) -> Any:
        """Draw the loss history, and output and input before and after, on three axes."""
        from .. import plotting

        return plotting.tuning(self, axes)

    def responses(self, seeds: int = 64) -> dict[str, xr.Dataset]:
        """Studies of the experiment `"before"` and `"after"`, with y, r and u, on seeds that the tuner
        never saw.
        """
        experiments = {"before": self.start, "after": self.experiment}
        return {
            name: sweep(each, seeds=seeds, keep=("y", "r", "u"), progress=False)
            for name, each in experiments.items()
        }

    @functools.cached_property
    def margins(self) -> pd.DataFrame:
        """The stability margins `before` and `after`: medians at the end of 16 runs that the tuner never saw."""
        return report.medians(self.start, self.experiment)

    @for_printing
    def __repr__(self) -> str:
        before, after = (self.history.sel(iteration=i) for i in (0, self.best))
        margins, thin = ["  margins           slow to find for so large a plant: ask for tuned.margins"], []
        try:
            if "margins" in vars(self) or report.are_quick(self.experiment):
                margins, thin = report.lines(self.margins, self.experiment)
        except (TypeError, ValueError, NotImplementedError, MemoryError) as error:  # The tuning itself stands.
            margins = [f"  margins           not found: {error}"]
        lines = [
            f"Tuned: best at iteration {self.best} of {self.history.sizes['iteration'] - 1}"
            + " (interrupted)" * self.interrupted,
            f"  validation loss   {before.validation_loss.item():.4g} → {after.validation_loss.item():.4g}",
            f"  failed runs       {before.validation_failed.item():.1%} → {after.validation_failed.item():.1%}",
            f"  tracking runs     {before.validation_tracks.item():.1%} → {after.validation_tracks.item():.1%}",
            *margins,
            *(f"  {name} = {describe(value)}" for name, value in self.values.items()),
        ]
        if after.validation_tracks < 0.9 * before.validation_tracks:
            lines.append("Fewer runs track than before. If that matters, use more steps or weigh late errors more.")
        return "\n".join(lines + thin)
