"""Causes in time: the sample time, and the length of the run."""

import numpy as np

from .record import SLOW, TOLERANCE, Record, means

_ADVICE = "Aim at a tenth of its main time constant."
_LEARNING = 50  # Samples that a controller needs to learn a plant, or to reach a new set point.


def too_long(record: Record) -> str | None:
    """The output runs away within a few samples of the start, or leaps across its scale at every sample."""
    y = record.y[:, record.worst]
    size = np.abs(y - y[0])[record.near]
    start = max(int(np.flatnonzero(size < 0.3).max()), int(np.argmax(size > 0)))
    if record.lost and start < _LEARNING and size[-1] >= size[start] * 1.8 ** (len(size) - 1 - start):
        seen = "runs away in a few samples, before anything can be learned"
    elif len(y) >= _LEARNING and _leaps(y, record.y_noise[record.worst]):
        seen = "leaps across its scale from one sample to the next"
    else:
        return None
    return f"Output {record.worst} {seen}, so the sample time is far too long for the plant. {_ADVICE}"


def too_short(record: Record) -> str | None:
    """The input has made large moves, and the output has never moved quickly."""
    if len(record) < SLOW or record.crossings[record.sensors].min() < SLOW or np.ptp(record.a, axis=0).max() < 0.5:
        return None
    return (
        f"Output {record.worst} needs a hundred samples or more to move, so the sample time is far too short for "
        f"the plant. {_ADVICE}"
    )


def brief_run(record: Record) -> str | None:
    """The run ends while the controller is learning, or just after a new set point."""
    if len(record) < _LEARNING:
        calm = np.abs(record.error).max() < 3 * np.abs(record.error[0]) + 1
        return f"The run is too brief: {len(record)} samples leave no time to learn and settle." if calm else None
    if not len(record.changes):
        return None
    last = record.changes[-1]
    before = record.error[max(last - 20, 0) : last]
    held = (
        not np.isin(record.changes, range(last - 2 * _LEARNING, last)).any()
        and np.abs(before).mean() < 2 * TOLERANCE
    )
    if held and last > 0.9 * len(record) - _LEARNING / 2:
        return f"The run is too brief: the set point changed only {len(record) - last} samples before the end."
    return None


def still_settling(record: Record) -> str | None:
    """The error shrinks from each stretch to the next, at a pace that would soon end it."""
    since = record.error[max(record.changes.max(initial=0), len(record) // 2) :]
    if len(since) < 20:
        return None
    peaks = np.array([np.abs(part).max() for part in np.array_split(means(since, 3), 4)])
    if (peaks[1:] < 0.85 * peaks[:-1]).all() and peaks[-1] < 0.5:
        return f"Output {record.worst} is still closing in on its set point, so the run is too brief."
    return None


def _leaps(y: np.ndarray, noise: float) -> bool:
    """Whether y moves far in one sample, and not twice as far in two, as it would if it were resolved."""
    one, two = (np.median(np.abs(y[lag:] - y[:-lag])) for lag in (1, 2))
    return bool(one > max(0.6, 5 * noise) and two < 1.5 * one)
