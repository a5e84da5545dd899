"""A model's test on the end of its log, which it is not fitted to, and the verdict."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from . import armax
from .estimate import informative
from .problem import Solution, Values

_HELD_OUT, _MOST_ROWS, _LEAD = 0.3, 20_000, 10_000  # The share; enough rows to judge by, and to find the state.
_AT_NOISE, _GOOD, _FAIR, _NOTHING = 1.5, 0.3, 0.7, 0.9  # An error over the noise, and then over the spread.
_MANY = 8  # Sensors.
_LIKELY, _CLEAR = 5.0, 20.0  # Leads, in the units of −2 log(probability).

FLAT = "The last 30% of the log is nearly flat, so held_out_error shows nothing about the model's dynamics."
_LATE = "An input moves only in the last 30% of the log, so held_out_error shows nothing about this model."
_CURE = "Record steps of each input that move the sensors well beyond their noise, and hold each until they settle."


class Trial(NamedTuple):
    simulated: Values  # Scaled. NaN in the rows that were fitted to.
    naive: Float[np.ndarray, " p"]  # Each signal's last value before them or its mean, whichever does better.
    doubt: str | None = None  # Why it shows nothing.
    is_informed: bool = True  # Whether the inputs help to foretell the next sample.


def held_out(solution: Solution) -> Trial:
    records, simulated = solution.records, np.full(solution.records.y.shape, np.nan)
    known = np.flatnonzero(~records.holes.all(1) & (records.age > 0))
    count, rows = min(int(_HELD_OUT * len(known)), _MOST_ROWS), np.arange(len(simulated))
    if not count or len(known) - count < solution.choice.coefficients:
        return Trial(simulated, np.zeros(records.y.shape[1]))
    is_early, is_near = rows < known[-count], rows >= known[-count] - _LEAD
    early = solution.choice.refitted(records.where(is_early & informative(records)), is_thorough=False)
    joint, near = early.joint.settled(early.records), records.where(is_near)
    simulated[is_near] = joint.running_on(near, is_early[is_near])
    guesses = np.array([(y := records.bridged.y)[is_early][-1], y[is_early].mean(0)])
    naive = np.choose(np.abs(guesses - y[~is_early].mean(0)).argmin(0), guesses)

    signals = np.c_[records.u, records.bridged.y]
    whole, m = np.ptp(signals, axis=0), records.u.shape[1]
    judged = np.c_[records.u, simulated][np.isfinite(simulated).all(1)]
    if len(judged) and judged[:, m:].any() and joint.B.any() and (np.ptp(judged, axis=0) <= 0.1 * whole).all():
        return Trial(simulated, naive, FLAT)
    if (np.ptp(records.u[is_early], axis=0) < 0.01 * whole[:m]).any():
        return Trial(simulated, naive, _LATE)
    errors = np.nan_to_num(near.y - joint.predicted(near, np.zeros(len(joint.c))))[~is_early[is_near]]
    is_informed = armax.lead_over_the_past(records.where(~is_early), errors) > _LIKELY
    # The end alone may be too short or too quiet to tell, and a new load may spoil it.
    is_informed = is_informed or armax.lead_over_the_past(near, np.nan_to_num(solution.errors[is_near])) > _CLEAR
    return Trial(simulated, naive, None, is_informed)


class Verdict(NamedTuple):
    text: str
    is_useless: bool = False


class Sizes(NamedTuple):
    """Root mean squares for each sensor, in its unit."""

    missed: Float[np.ndarray, " n"] | None  # By the free run.
    noise: Float[np.ndarray, " n"]
    spread: Float[np.ndarray, " n"]
    naive: Float[np.ndarray, " n"]  # By a constant in the free run's place.


def verdict(solution: Solution, trial: Trial, n_inputs: int, names: Sequence[str], sizes: Sizes) -> Verdict:
    """Of the sensor that is foretold worst, or among many of a typical one."""
    missed, noise, spread, naive = sizes
    joint = solution.choice.joint
    if n_inputs and not joint.B[..., :n_inputs].any():
        return Verdict(f"The model foretells nothing: the log shows no effect of any input. {_CURE}", True)
    if missed is None:
        return Verdict("Untested: the log is too short to hold some of it out.")
    if trial.doubt:
        return Verdict(f"Untested: {trial.doubt[0].lower()}{trial.doubt[1:]}")

    judged = np.flatnonzero(np.isfinite(missed) & (spread > 0))
    if (
        moving := judged[noise[judged] < _NOTHING * spread[judged]]
    ).size:  # Of mere noise, nothing can be foretold.
        judged = moving
    if not judged.size:
        return Verdict("Untested: the end of the log has no readings.")
    shares = missed[judged] / spread[judged]
    is_many = len(judged) > _MANY
    is_at_noise = missed <= _AT_NOISE * noise + 1e-6 * spread
    order = np.lexsort((shares, ~is_at_noise[judged] & (not is_many)))
    i = int(judged[order[len(order) // 2 if is_many else -1]])
    which = ", a typical sensor," if is_many else ", its worst sensor," * (len(judged) > 1)
    beside = f"a noise of {noise[i]:.2g} and a spread of {spread[i]:.2g}"
    figures = (
        f"run freely on held-out data, the model misses {names[i]}{which} by {missed[i]:.2g}, beside {beside}."
    )
    if n_inputs and not trial.is_informed and ((missed > _FAIR * naive)[judged].all()):
        return Verdict(f"The model foretells nothing: {figures} {_CURE}", True)
    if is_at_noise[i] and missed[i] < _NOTHING * spread[i]:
        return Verdict(f"As good as the noise allows: {figures}")
    if missed[i] <= _FAIR * spread[i]:
        return Verdict(f"{'Good' if missed[i] <= _GOOD * spread[i] else 'Fair'}: {figures}")
    if joint.radius > 1 - 1 / len(trial.simulated):
        return Verdict(
            "Untested in a free run, since the plant integrates or is unstable. One step ahead, the model misses "
            f"{names[i]}{which} by {noise[i]:.2g}, beside a spread of {spread[i]:.2g}."
        )
    return Verdict(f"Poor: {figures} Something that the log lacks moves it too, or the plant is far from linear.")
