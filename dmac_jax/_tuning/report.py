"""What tuning did to the stability margins, in words."""

import numpy as np
import pandas as pd

from .._loop.experiment import Experiment
from .._margins import over_seeds

SEEDS = 16
# How each is printed, and the rule of thumb for when it is thin. The delay is compared in samples.
_ROWS = {
    "gain": ("×{:.3g}", 1.5),
    "lower_gain": ("×{:.3g}", 1 / 1.5),
    "phase": ("{:.3g}°", 30),
    "delay": ("{:.3g}", 1.5),
    "stability": ("{:.3g}", 0.3),
    "disk": ("{:.3g}", 0.3),
}


def medians(before: Experiment, after: Experiment) -> pd.DataFrame:
    """Each margin's median over the runs that did not fail."""
    runs = {"before": over_seeds(before, SEEDS), "after": over_seeds(after, SEEDS)}
    # Of two middle values it takes one, since their mean would be NaN for two infinite ones.
    return pd.DataFrame(
        {
            label: {
                name: np.quantile(x, 0.5, method="lower")
                if len(x := found[name][~np.isnan(found[name])])
                else np.nan
                for name in _ROWS
            }
            for label, found in runs.items()
        }
    )


def lines(table: pd.DataFrame, experiment: Experiment) -> tuple[list[str], list[str]]:
    """The rows of the summary, and a warning if a margin has become thin."""
    rows, thin = [], []
    for name, (style, limit) in _ROWS.items():
        before, after = table.loc[name]
        if (name == "lower_gain" and not before and not after) or (
            name == "disk" and experiment.plant.n_inputs == 1
        ):
            continue
        label = name.replace("_", " ") + " margin"
        shown = [
            "unlimited" if x == np.inf else "unknown" if np.isnan(x) else style.format(x) for x in (before, after)
        ]
        rows.append(f"  {label:<17} {' → '.join(shown)}")
        sign, unit = -1 if name == "lower_gain" else 1, float(experiment.plant.dt) if name == "delay" else 1
        if sign * after < sign * limit * unit and not sign * after >= sign * before:
            thin.append(f"the {label} ({shown[1]}{f', or {after / unit:.2g} samples' * (name == 'delay')})")
    advice = "Keep room by tune(..., least_margins={'phase': 45}), or the like."
    return rows, [f"Warning: tuning has made {' and '.join(thin)} thin. {advice}"] * bool(thin)
