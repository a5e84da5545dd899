"""From time stamps to the sample time, and to which rows follow one another."""

from typing import NamedTuple

import numpy as np

_MOST_DROPPED = 5


class Cadence(NamedTuple):
    dt: float
    consecutive: np.ndarray  # Whether the next row is the next sample.
    note: str | None = None


def repeats(seconds: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The rows that were written again. Where rows with one stamp often differ, the stamps are merely coarse."""
    again, copy = np.flatnonzero(np.diff(seconds) == 0) + 1, np.zeros(len(seconds), bool)
    copy[again] = np.isclose(values[again], values[again - 1], 0, 0, equal_nan=True).all(1)
    return copy & (copy.sum() >= 0.95 * len(again))


def restarts(intervals: np.ndarray) -> bool:
    """Whether a clock that often runs back does so between records: each has a pair of rows at one steady pace."""
    forward = intervals[intervals > 0]
    return forward.size > 0 and bool((np.abs(forward / np.median(forward) - 1) < 0.1).sum() > (intervals < 0).sum())


def find(seconds: np.ndarray, dt: float | None) -> Cadence:
    intervals = np.diff(seconds)
    forward = intervals[intervals >= 0]
    if not (forward > 0).any() or ((intervals < 0).mean() > 0.25 and not restarts(intervals)):
        raise ValueError("The time column must increase from row to row. Sort the log, or name another as time.")
    tick = float(np.median(forward[forward > 0]))
    if dt is not None:  # The stamps may be coarser than that, or in another unit.
        step = dt if dt / 2 < tick <= 1.2 * dt else tick
        note = None if 0.8 < tick / dt < 1.25 else f"The stamps are {tick:.6g} apart, but dt is {dt:.6g} as given."
        return Cadence(dt, (intervals >= (0 if step > dt else step / 2)) & (intervals < 1.49 * step), note)
    coarse = (forward == 0).mean() > 0.1
    low, high = (0.0, tick) if coarse else np.quantile(forward, [0.08, 0.92], method="nearest")
    if rounded := _rounded(seconds, float(low), float(high)):
        return rounded
    if coarse:
        raise ValueError(
            "Several rows share each time stamp, and their number varies, so the sample time is unclear. "
            "Give it as dt, or name a finer time column."
        )
    median = float(np.quantile(forward, 0.5, method="lower"))
    consecutive = np.abs(intervals - median) < median / 2
    steady = intervals[consecutive]
    return Cadence(float(f"{steady.mean():.7g}") if np.ptp(steady) < 1e-3 * median else median, consecutive)


def dropped(seconds: np.ndarray, consecutive: np.ndarray) -> np.ndarray:
    """After each row, how many samples are missing, where that is a few and a whole number."""
    if consecutive.all() or not (intervals := np.diff(seconds))[consecutive].any():
        return np.zeros(len(consecutive), int)
    missing = np.nan_to_num(intervals / intervals[consecutive].mean() - 1).clip(0, _MOST_DROPPED + 1)
    return missing.round().astype(int) * (
        ~consecutive & (abs(missing - missing.round()) < 0.25) & (missing < _MOST_DROPPED + 0.5)
    )


def _rounded(seconds: np.ndarray, low: float, high: float) -> Cadence | None:
    """The cadence of a steady clock whose stamps are rounded, so that its intervals are either `low` or `high`."""
    intervals, tick = np.diff(seconds), high - low
    if tick <= 1e-3 * high or abs(low / tick - round(low / tick)) > 0.01:
        return None
    short, long = (np.abs(intervals - each) < 0.01 * tick for each in (low, high))
    stretch = np.append(0, np.cumsum(~(short | long)))

    def centred(x: np.ndarray) -> np.ndarray:
        return np.nan_to_num(x - (np.bincount(stretch, np.nan_to_num(x)) / np.bincount(stretch))[stretch])

    row, time = centred(np.arange(len(seconds), dtype=float)), centred(seconds - np.nanmin(seconds))
    dt = float(row @ time / (row @ row))
    if np.abs(time - dt * row).max() > 0.8 * tick or (short | long).mean() < 0.9:
        return None
    # Prefer a round sample time or rate, if the stamps cannot tell it from this one.
    rounder = [each for n in (1, 2, 3) for each in (float(f"{dt:.{n}g}"), 1 / float(f"{1 / dt:.{n}g}"))]
    dt = next((each for each in rounder if np.abs(time - each * row).max() <= 0.55 * tick), dt)
    note = f"The time stamps are rounded to {tick:.3g}, and fit a steady sample time of {dt:.6g}."
    doubt = f" If samples were dropped at regular turns instead, set dt to {low:.6g}." * (round(low / tick) == 1)
    return Cadence(dt, short | long, note + doubt)
