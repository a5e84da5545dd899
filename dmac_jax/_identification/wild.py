"""Readings that no plant gave, such as a logger's −9999."""

import numpy as np
from jaxtyping import Bool, Float

from .armax import Joint, Records

Signals = Float[np.ndarray, "rows count"]
Marks = Bool[np.ndarray, "rows count"]

_APART, _VAST = 5.0, 50.0  # How many times as far from the middle as all others a suspect value is.
_SPIKY = 4.0  # A sensor whose range is less than so many times that of its bulk has no far value.
_BRIEF = 0.05  # A share of the rows.
_SURPRISE, _CALM = 7.0, 4.5  # Standard deviations of an error that is wild, and of one that is not.
_AROUND, _AFTER, _LONGEST = 20, 3, 6  # Rows: that tell the usual error, that must be calm again, and of a burst.


def far(values: Signals) -> Marks:
    """The values that a wide gap parts from most others. They may be real, as a hammer's blow is."""
    found = np.zeros(values.shape, bool)
    for i, column in enumerate(values.T):
        known = column[np.isfinite(column)]
        if len(known) < 10:
            continue
        distance = np.sort(np.abs(known - (middle := np.median(known))))[len(known) // 2 :]
        # What lasts long is a level like any other, unless it is vastly far.
        ratio = np.where(np.arange(1, len(distance)) < (1 - 2 * _BRIEF) * len(distance), _VAST, _APART)
        if (is_gap := (distance[1:] > ratio * distance[:-1]) & (distance[:-1] > 0)).any():
            found[:, i] = np.abs(column - middle) > distance[is_gap.argmax()]
    return found


def answered(marks: Marks, records: Records, errors: Signals) -> Marks:
    """Of the readings that are far, those that the model foretold from a far input shortly before."""
    p, rows = errors.shape[1], np.arange(len(marks))
    is_pushed = marks[:, p:].any(1)
    since = rows - np.maximum.accumulate(np.where(is_pushed, rows, -2 * _AROUND))
    return marks[:, :p] & ((since > 0) & (since <= _AROUND))[:, None] & (np.abs(errors) < np.abs(records.y) / 5)


def alone(readings: Signals) -> Marks:
    """Among many sensors, the far values that few others share at the time."""
    found = np.zeros(readings.shape, bool)
    spiky = np.flatnonzero(np.fmax.reduce(readings) - np.fmin.reduce(readings) > _SPIKY * _spread(readings))
    found[:, spiky] = far(readings[:, spiky])
    return found & (found.mean(1, keepdims=True) < 0.25)


def _spread(readings: Signals) -> Float[np.ndarray, " count"]:
    """That of the bulk, from a few rows."""
    some = np.sort(readings[:: max(len(readings) // 64, 1)], axis=0)
    counts = np.isfinite(some).sum(0)
    low, high = (np.take_along_axis(some, (share * counts).astype(int)[None], 0)[0] for share in (0.15, 0.85))
    return high - low


def surprising(records: Records, joint: Joint, errors: Signals) -> Marks:
    """The readings that leap from what the model foretold, and after which it is right again without them."""
    y, found = records.y, np.zeros(records.y.shape, bool)
    usual = [np.quantile(known, 0.9) if len(known := np.abs(each[np.isfinite(each)])) else 0 for each in errors.T]
    least = np.maximum(np.array(usual) / 1.645, 1e-4)
    if not (np.abs(errors) > _SURPRISE * least).any():
        return found
    least = np.maximum(least, [_step(each) / 2 for each in y.T])

    def errors_without(marks: Marks) -> Signals:
        return y - joint.predicted(records.reading(np.where(marks, np.nan, y)), np.zeros(y.shape[1]))

    for _ in range(_LONGEST):
        sizes, more = np.nan_to_num(np.abs(errors) * ~found), np.zeros_like(found)
        for row, i in np.argwhere(sizes > _SURPRISE * least):
            around, end = sizes[max(row - _AROUND, 0) : row + _AROUND, i], row + 1
            is_first = not more[max(row - _AROUND // 2, 0) : row, i].any() and sizes[row, i] > 0.3 * around.max()
            if is_first:
                while end < len(y) and y[end, i] == y[row, i]:  # A false constant may last.
                    end += 1
                more[row:end, i] = True
        if not more.any():
            break
        errors = errors_without(found := found | more)

    sizes = np.nan_to_num(np.abs(errors))
    bridged = records.reading(np.where(found, np.nan, y)).bridged.y
    for i in np.flatnonzero(found.any(0)):
        edges = np.flatnonzero(np.diff(found[:, i], prepend=False, append=False)).reshape(-1, 2)
        for start, end in edges:
            around = np.r_[sizes[max(start - _AROUND, 0) : start, i], sizes[end + _AFTER : end + _AROUND, i]]
            usual = max(least[i], np.quantile(around, 0.75) / 1.15 if len(around) else 0)
            leaps = abs(y[start, i] - bridged[start, i]) > sizes[start, i] / 3 > _SURPRISE * usual / 3
            returns = sizes[end : end + _AFTER, i].max(initial=0) < max(_CALM * usual, sizes[start, i] / 10)
            is_framed = records.age[start] >= _AROUND // 2 and (end < len(y) or end - start <= _LONGEST)
            found[start:end, i] = leaps and returns and is_framed
    return found


def _step(y: np.ndarray) -> float:
    """The least change of a sensor, which is its resolution if it is coarse."""
    changes = np.abs(np.diff(y))
    return float(changes.min(initial=np.inf, where=changes > 0)) if (changes > 0).any() else 0.0
