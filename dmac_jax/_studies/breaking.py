"""`breaking_point`: where a controller stops working."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._arguments import checks, distributions
from .._arguments.spelling import for_printing
from .._loop.experiment import Experiment
from .._outcomes import shares
from .sweep import sweep

_SCAN, _HALVINGS = 9, 7


@dataclasses.dataclass(frozen=True, repr=False)
class BreakingPoint:
    """The outcome of `breaking_point`.

    Attributes:
        name: The parameter.
        level: The share of runs that must track.
        value: Where the share first falls below the level, or NaN if it does not within the range.
        low: The lower end of its 95% interval. It is infinite if that lies outside the range.
        high: The upper end, likewise.
        study: All runs, along the parameter and `seed`.
    """

    name: str
    level: float
    value: float
    low: float
    high: float
    study: xr.Dataset

    def plot(self, ax: Any = None) -> Any:
        """Draw the share that tracks against the parameter, and return the axes."""
        from ..plotting._answers import crossing

        return crossing(self, ax)

    @for_printing
    def __repr__(self) -> str:
        if math.isnan(self.value):
            tried = self.study[self.name].to_numpy()
            span = f"from {tried.min():.4g} to {tried.max():.4g}"
            return f"At least {self.level:.0%} of runs track for {self.name} {span}"
        interval = f"95% interval {self.low:.4g} to {self.high:.4g}"
        return f"Fewer than {self.level:.0%} of runs track beyond {self.name} = {self.value:.4g} ({interval})"


def breaking_point(
    experiment: Experiment,
    name: str,
    between: tuple[float, float],
    level: float = 0.9,
    *,
    seeds: int = 256,
    grid: Mapping[str, Any] | None = None,
) -> BreakingPoint:
    """The value of one parameter at which the share of runs that track first falls below a level.

    Nine values are scanned on the same seeds, and the crossing is then halved down to a thousandth of
    the range. So are the crossings of both ends of the share's confidence interval, which give the value's.

    Args:
        experiment: What to run.
        name: The parameter, as in `Experiment.replace`.
        between: A value at which it works, and one to search towards, which may be lower.
        level: The share of runs that must track.
        seeds: Runs for each value.
        grid: Distributions of other parameters, as in `sweep`.
    """
    ends = np.asarray(checks.numbers("between", 1)(between), float)
    if ends.shape != (2,) or ends[0] == ends[1]:
        raise ValueError(f"between must be two different numbers, the first of which works; got {between!r}.")
    level, seeds = (
        float(checks.numbers("level", 0, "between 0 and 1", lambda x: (x > 0) & (x < 1))(level)),
        checks.integer("seeds")(seeds),
    )
    if seeds < (needed := math.ceil(math.log((1 - shares.CONFIDENCE) / 2) / math.log(level))):
        raise ValueError(f"To show that a share is above {level:g} takes at least {needed} seeds, got {seeds}.")
    if (
        not isinstance(grid, Mapping | None)
        or not all(map(distributions.is_distribution, (grid or {}).values()))
        or name in (grid or {})
    ):
        raise TypeError("grid may hold only SciPy distributions, of other parameters.")
    space = np.geomspace if ends.min() > 0 and ends.max() >= 30 * ends.min() else np.linspace
    values, studies, holds = space(ends[0], ends[1], (_SCAN - 1) * 2**_HALVINGS + 1), [], {}

    def run(places: list[int]) -> None:
        studies.append(sweep(experiment, {name: values[places], **(grid or {})}, seeds, progress=False))
        estimates = np.array(shares.share(shares.outcomes(studies[-1])["tracks"]))
        holds.update(zip(places, level <= estimates.T, strict=True))

    def brackets() -> list[tuple[int | None, int | None]]:
        """For the share and each end of its interval: the last place that holds, and the first that does not."""
        first = [min((at for at in holds if not holds[at][i]), default=None) for i in range(3)]
        return [(max((at for at in holds if bad is None or at < bad), default=None), bad) for bad in first]

    run(list(range(0, len(values), 2**_HALVINGS)))
    if not holds[0][0]:
        raise ValueError(
            f"Fewer than {level:.0%} of runs track already at {name} = {ends[0]:g}. Start from a value that works."
        )
    while middles := sorted({(a + b) // 2 for a, b in brackets() if a is not None and b is not None and b - a > 1}):
        run(middles)

    (_, crossing), (surely_works, _), (_, surely_fails) = brackets()
    beyond = math.copysign(math.inf, ends[1] - ends[0])
    low, high = sorted(
        [
            -beyond if surely_works is None else values[surely_works],
            beyond if surely_fails is None else values[surely_fails],
        ]
    )
    study = xr.concat(
        studies, name, data_vars="all", coords="minimal", compat="override", combine_attrs="override"
    ).sortby(name)
    return BreakingPoint(
        name, level, math.nan if crossing is None else float(values[crossing]), float(low), float(high), study
    )
