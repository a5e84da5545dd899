"""What there is to tell the user of a controller with many sensors."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arguments.warn import warn
from .._outcomes import faults
from .questions import sensing
from .reduction import CURE

_MOST_WITHOUT_MODES = 50
_JUDGED = 2000  # The last samples, in which broken sensors are sought.


def has_modes(controller: Any, n: int, m: int) -> bool:
    """Whether it reduces n sensors."""
    return (found := sensing(controller, n, m)) is not None and found.modes > 0


def models_all_sensors(controller: Any, n: int, m: int) -> bool:
    return (found := sensing(controller, n, m)) is not None and not found.modes


def warn_of_crawling(controller: Any, n: int, m: int) -> None:
    """Unless the user has asked for a mode for each sensor."""
    if n > _MOST_WITHOUT_MODES and (found := sensing(controller, n, m)) and not (found.modes or found.is_chosen):
        warn(
            f"{type(controller).__name__} designs for a model of all {n:,} sensors at every step. That will crawl, "
            f"since its cost grows with the cube of their number. {CURE}"
        )


def broken_sensors(controller: Any, xi: np.ndarray) -> dict[int, str]:
    found = sensing(controller, xi.shape[1], 1)
    return faults.broken(xi[-_JUDGED:], found.disturbances if found else ())


def about_broken_sensors(controller: Any, xi: np.ndarray, names: Sequence[object]) -> list[str]:
    """A sentence, if these readings show that some sensors are broken."""
    found = broken_sensors(controller, xi)
    return [f"Check the sensors: {faults.in_words(found, names)}."] if found else []
