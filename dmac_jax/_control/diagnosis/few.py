"""A loop with many sensors as one with a few, since the tests of causes grow with the cube of their number."""

from typing import Any

import numpy as np

from ..._arguments.functions import unchecked_copy
from ..units import OperatingPoint
from .record import each
from .regression import Signal

_BOUNDED = 4


def chosen(controller: Any, units: OperatingPoint, xi: Signal) -> tuple[Any, OperatingPoint, Signal, list[str]]:
    """The same for the outputs and the few sensors that end nearest a bound, and what to call each of those."""
    C, n = np.asarray(controller.C, float), xi.shape[1]
    low, high, scale = (
        each(controller.xi_min, -np.inf, n),
        each(controller.xi_max, np.inf, n),
        each(units.xi_scale, 1, n),
    )
    last = np.where(np.isfinite(xi[-1]), xi[-1], np.nan)
    room = np.fmin(last - low, high - last) / scale
    near = [int(i) for i in np.argsort(room)[:_BOUNDED] if np.isfinite(room[i])]
    mixes = np.vstack([C, np.arange(n) == np.array(near)[:, None]])
    own = [np.flatnonzero(row) for row in C]
    labels = [str(used[0]) if len(used) == 1 else f"of output {row}" for row, used in enumerate(own)]

    def bounds(ends: np.ndarray, none: float) -> np.ndarray:
        return np.r_[np.full(len(C), none), ends[near]]

    changes = {"C": np.eye(len(C), len(mixes)), "xi_min": bounds(low, -np.inf), "xi_max": bounds(high, np.inf)}
    scaled = {
        "xi_offset": mixes @ each(units.xi_offset, 0, n),
        "xi_scale": np.sqrt(((mixes * scale) ** 2).sum(1) / (mixes**2).sum(1)),
    }
    return (
        unchecked_copy(controller, changes | {"measured_disturbances": None, "history": None}),
        unchecked_copy(units, scaled),
        np.column_stack([xi[:, row != 0] @ row[row != 0] for row in mixes]),
        [*labels, *map(str, near)],
    )
