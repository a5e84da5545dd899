"""What in a log may mislead."""

import numpy as np

from . import stamps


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
