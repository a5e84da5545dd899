"""What tuning did to the stability margins, in words."""

import numpy as np
import pandas as pd

from .._loop.experiment import Experiment
from .._margins import over_seeds

SEEDS = 16
_QUICK_UP_TO = 16  # States, and sensors.
# How each is printed, and the rule of thumb for when it is thin. The delay is compared in samples.
_ROWS = {
    "gain": ("×{:.3g}", 1.5),
    "lower_gain": ("×{:.3g}", 1 / 1.5),
    "phase": ("{:.3g}°", 30),
    "delay": ("{:.3g}", 1.5),
    "stability": ("{:.3g}", 0.3),
    "disk": ("{:.3g}", 0.3),
}


def are_quick(experiment: Experiment) -> bool:
    """Whether a summary may find the margins unasked."""
    return max(experiment.plant.n_states, experiment.plant.n_measured) <= _QUICK_UP_TO


def medians(before: Experiment, after: Experiment) -> pd.DataFrame:
    """Each margin's median over the runs that did not fail."""
    runs = {"before": over_seeds(before, SEEDS), "after": over_seeds(after, SEEDS)}
    return pd.DataFrame({label: {name: _median(found[name]) for name in _ROWS} for label, found in runs.items()})


def _median(values: np.ndarray) -> float:
    """Of two middle values it takes one, since their mean would be NaN for two infinite ones."""
    known = values[~np.isnan(values)]
    return float(np.quantile(known, 0.5, method="lower")) if len(known) else np.nan


def lines(table: pd.DataFrame, experiment: Experiment) -> tuple[list[str], list[str]]:
    """The rows of the summary, and a warning if a margin has become thin."""
    rows, thin, least = [], [], {}
    for name, (style, limit) in _ROWS.items():
        before, after = table.loc[name].to_numpy(float)
        if {"lower_gain": not before and not after, "disk": experiment.plant.n_inputs == 1}.get(name):
            continue
        label = name.replace("_", " ") + " margin"
        shown = [
            "unlimited" if x == np.inf else "unknown" if np.isnan(x) else style.format(x) for x in (before, after)
        ]
        rows.append(f"  {label:<17} {' → '.join(shown)}")
        sign, unit = -1 if name == "lower_gain" else 1, float(experiment.plant.dt) if name == "delay" else 1
        if sign * after < sign * limit * unit and not sign * after >= sign * before:
            thin.append(f"the {label} ({shown[1]}{f', or {after / unit:.2g} samples' * (name == 'delay')})")
            least[name] = float(f"{limit * unit:.2g}")
    advice = f"Keep room by tune(..., least_margins={least})."
    return rows, [f"Warning: tuning has made {' and '.join(thin)} thin. {advice}"] * bool(thin)
