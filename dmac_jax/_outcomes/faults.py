"""Which of many sensors are broken, judged from a record of them all. Neighbours in ξ are taken to lie close."""

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Bool, Float
from numpy.lib.stride_tricks import sliding_window_view

Readings = Float[np.ndarray, "rows n"]
Each = Float[np.ndarray, " n"]
Mask = Bool[np.ndarray, " n"]

_FEWEST_ROWS, _FEWEST_SENSORS = 30, 8  # With fewer, only a reading that is no number can be told.
_FAR = 10.0  # Times what the sensors round it show.
_ROUND = 4  # The sensors to each side that are round it.


def broken(xi: Readings, apart: Sequence[int] = ()) -> dict[int, str]:
    """What is wrong with each broken sensor, by its index. Those `apart` from the field may read any number."""
    xi = xi[is_sample(xi)]
    missed = (~np.isfinite(xi)).sum(0)
    absent = {i: f"gave no number in {missed[i]:,} of {len(xi):,} samples" for i in _where(missed > 0)}
    field = np.delete(np.arange(xi.shape[1]), list(apart))
    wrong = {int(field[i]): why for i, why in misleading(xi[:, field]).items()}
    return dict(sorted((absent | wrong).items()))


def misleading(xi: Readings) -> dict[int, str]:
    """The same for those that give numbers, but wrong ones."""
    if len(xi) < _FEWEST_ROWS or xi.shape[1] < _FEWEST_SENSORS:
        return {}
    with np.errstate(all="ignore"):
        # A fault may have begun at any time, and stands out most once the field is calm.
        ends = [xi[-(len(xi) // 2**i) :] for i in range((len(xi) // _FEWEST_ROWS).bit_length())]
        found = dict.fromkeys(_where(np.any([_is_wild(end) for end in ends], 0)), "reads wildly")
        silent = np.any([_is_silent(end) for end in ends], 0)
        found |= dict.fromkeys(_where(silent), "shows only noise, while its neighbours move")
        return found | {i: f"is stuck at {xi[-1, i]:.6g}" for i in _where(_is_stuck(xi))}


def is_sample(xi: Readings) -> Bool[np.ndarray, " rows"]:
    """The rows in which most readings are numbers. The others are gaps, and no sensor's fault."""
    return 2 * np.isfinite(xi).sum(1) > xi.shape[1]


def in_words(found: Mapping[int, str], names: Sequence[object] = ()) -> str:
    """The first few, by index and by name."""
    each = [f"sensor {i}{f' [{names[i]}]' if names else ''} {why}" for i, why in sorted(found.items())[:5]]
    return "; ".join(each + [f"and {len(found) - 5:,} more are broken"] * (len(found) > 5))


def _is_wild(xi: Readings) -> Mask:
    """It is not smooth, and leaps much farther or more often than those round it, or lies far from them all."""
    jumps, high, low = np.abs(np.diff(xi, axis=0)), np.fmax.reduce(xi), np.fmin.reduce(xi)
    leap, usual, span = np.fmax.reduce(jumps), np.nansum(jumps, 0), high - low
    level = np.abs((middle := (high + low) / 2) - np.median(middle[np.isfinite(middle)]))
    typical = np.median(span[np.isfinite(span)])  # Less than this misleads nobody.
    leaps = (leap > typical / 2) & ((leap > _FAR * _round_each(leap)) | (usual > _FAR * _round_each(usual)))
    return (leap > span / 3) & (leaps | (level > _FAR * np.fmax(_round_each(level + span), typical)))


def _is_silent(xi: Readings) -> Mask:
    """It is no more than white noise, while its two neighbours move widely, and together."""
    size, noise = xi.std(0), np.diff(xi, axis=0).std(0) / np.sqrt(2)
    moved, least = np.minimum(size[:-2], size[2:]), _FAR * np.maximum(size[1:-1], _coarseness(xi))
    found = np.flatnonzero((size <= 1.3 * noise)[1:-1] & (moved > least))
    # Round a node they move against each other.
    together = (xi[:, found] + xi[:, found + 2]).std(0) / 2 > least[found]
    return np.isin(np.arange(len(size)), found[together] + 1)


def _is_stuck(xi: Readings) -> Mask:
    """It has repeated itself to the end, while those round it changed at nearly every sample."""
    changes = (np.diff(xi[-_FEWEST_ROWS:], axis=0) != 0).mean(0)
    return (changes == 0) & (_round_each(changes, _ROUND) > 0.8)


def _coarseness(xi: Readings) -> float:
    """The least step of a typical sensor."""
    steps = np.abs(np.diff(xi[:_FEWEST_ROWS], axis=0))
    return float(np.median(np.where(steps > 0, steps, np.inf).min(0)))


def _round_each(values: Each, rank: int = 2) -> Each:
    """For each sensor, the second largest value of those round it, since the largest may be broken too."""
    windows = sliding_window_view(np.pad(np.where(np.isnan(values), 0, values), _ROUND), 2 * _ROUND + 1)
    return np.sort(np.delete(windows, _ROUND, 1))[:, -rank]


def _where(mask: Mask) -> list[int]:
    return np.flatnonzero(mask).tolist()
