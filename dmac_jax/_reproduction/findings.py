"""What a reproduction produces, and how large it is."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy.stats import binomtest

PUBLISHED, OPTIONS = "as published", "with options"


class Size(NamedTuple):
    seeds: dict[str, int]  # By example: for the nominal settings.
    grid_seeds: dict[str, int]  # By example: for each value of a sensitivity study, and for long runs.
    long_runs: bool


FULL = Size({"linear": 128, "van_der_pol": 512, "burgers": 256}, {"van_der_pol": 256, "burgers": 64}, True)
QUICK = Size({"linear": 16, "van_der_pol": 32, "burgers": 4}, {"van_der_pol": 16, "burgers": 2}, False)


class Exhibit(NamedTuple):
    """A figure and its data. The title says which settings were used."""

    name: str
    title: str
    figure: Figure
    data: xr.Dataset


class Claim(NamedTuple):
    """A statement, and whether it held in each run."""

    example: str
    statement: str
    settings: str
    held: Any

    def row(self) -> dict[str, Any]:
        successes, runs = int(np.sum(self.held)), int(np.size(self.held))
        low, high = binomtest(successes, runs).proportion_ci(method="wilson")
        labels = {"example": self.example, "claim": self.statement, "settings": self.settings}
        return labels | {"successes": successes, "runs": runs, "low": low, "high": high}
