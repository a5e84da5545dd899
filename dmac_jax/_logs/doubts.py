"""What in a log may mislead."""

import numpy as np
import pandas as pd

from . import stamps
from .columns import place

_USUAL_MARKS = ("9.99", "3.276", "6.553", "2.14748", "4.29496")  # Nines, and the ends of 16 and 32 bits.


def _strays(values: np.ndarray, is_input: bool) -> np.ndarray:
    """Up to eight values that a wide gap parts from all others."""
    distinct = np.unique(values[np.isfinite(values)])
    outward = distinct[np.argsort(np.abs(distinct - distinct[len(distinct) // 2]), kind="stable")]
    for i in range(max(1, len(outward) - 8), len(outward)):
        value, low, high = outward[i], outward[:i].min(), outward[:i].max()
        gap = max(value - high, low - value) / (high - low) if high > low else np.nan
        usual = abs(value) > 99 and (gap > 1e3 or abs(value) > 1e15 or f"{abs(value):e}".startswith(_USUAL_MARKS))
        if is_input:  # It may well start with a step, or be switched off.
            wide = gap > 10 and value != 0 and values[0] not in outward[i:]
        else:  # A fast state leaves its start in one leap, to the nearest of its other values.
            leaps = value == values[0] and values[(values != value).argmax()] == np.clip(value, low, high)
            wide = gap > (10 if leaps else 2)
        # Among a few levels that are each held for long, any may lie apart.
        if (usual and not gap < 1) or (wide and (i > 20 or np.isin(values, outward[i:]).mean() < 0.2)):
            return outward[i:]
    return outward[:0]


def about_marks(signal: pd.Series, is_input: bool) -> list[str]:
    """A note if a signal seems to hold numbers that stand for no reading, such as −9999."""
    found = signal[signal.isin(_strays(signal.to_numpy(), is_input))]
    if found.empty:
        return []
    marks, more = [f"{mark:.10g}" for mark in found.unique()], f", like {len(found) - 1} more" * (len(found) > 1)
    cure = f"If that is no reading, set missing=[{', '.join(marks)}]."
    return [f"{place(found)}: {marks[0]} is far from the other values{more}, and can spoil the fit. {cure}"]


def about_clock(clocks: list[stamps.Clock], dt: float) -> list[str]:
    """A note if a clock that is just as likely disagrees, or if the stamps speak against an assumed unit."""
    clock, *others = clocks
    own, *paces = (np.nanmedian(np.diff(each.seconds)) for each in clocks)
    for other, pace in zip(others, paces, strict=True):
        if pace > 0 and abs(pace - own) > 0.2 * pace and (clock.assumed or not other.assumed or not clock.name):
            return [f"The clock is {clock}, but {other.name!r} runs at another pace. Set time to choose."]
    # Slow plants are sampled in whole minutes. Other large steps are more often milliseconds or finer.
    fine_ticks = dt > 10 and round(dt) not in range(60, 3601, 60)
    odd = dt < 1 and abs(float(f"{dt:.2g}") - dt) > 1e-3 * dt
    dated = 2e4 < np.nanmedian(clock.seconds) < 3e6 and (odd or "date" in clock.name.lower())
    in_days = dated or np.isclose(86400 * dt, [1, 10, 30, 60, 300], rtol=1e-3).any()  # As spreadsheets count.
    if clock.assumed and clock.rank < stamps.COUNTER and (fine_ticks or in_days or stamps.units_in(clock.name)):
        cure = "Set time_format to its unit, such as 's', 'ms', 'ns' or 'days'."
        return [f"The clock is {clock}, which gives dt = {dt:.6g}. {cure}"]
    return []


def about_no_clock(unused: list[str]) -> list[str]:
    timed = [name for name in unused if stamps.rank_of_name(name) in (stamps.NAMED, stamps.HINTED)]
    return [f"The column {name!r} is empty or does not increase, so it is no clock. Give dt." for name in timed[:1]]
