"""What there is to tell the user of a controller with many sensors."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arguments.parameters import option
from .._arguments.warn import warn
from .._estimation.modes import reduced_to
from .._outcomes import faults
from .auto.controller import AutoDMAC, chosen_modes
from .dmac import DMAC
from .reduction import CURE

_MOST_WITHOUT_MODES = 50
_JUDGED = 2000  # The last samples, in which broken sensors are sought.


def has_modes(controller: Any, n: int, m: int) -> bool:
    """Whether it reduces n sensors."""
    if isinstance(controller, AutoDMAC):
        return bool(reduced_to(chosen_modes(controller, n, m), n))
    return isinstance(controller, DMAC) and bool(reduced_to(option(controller, "modes"), n))


def models_all_sensors(controller: Any, n: int, m: int) -> bool:
    return isinstance(controller, DMAC | AutoDMAC) and not has_modes(controller, n, m)


def warn_of_crawling(controller: Any, n: int, m: int) -> None:
    """Unless the user has asked for a mode for each sensor."""
    if n > _MOST_WITHOUT_MODES and models_all_sensors(controller, n, m) and option(controller, "modes") is None:
        warn(
            f"{type(controller).__name__} designs for a model of all {n:,} sensors at every step. That will crawl, "
            f"since its cost grows with the cube of their number. {CURE}"
        )


def broken_sensors(controller: Any, xi: np.ndarray) -> dict[int, str]:
    apart = option(controller, "measured_disturbances") if isinstance(controller, AutoDMAC) else None
    return faults.broken(xi[-_JUDGED:], apart or ())


def about_broken_sensors(controller: Any, xi: np.ndarray, names: Sequence[object]) -> list[str]:
    """A sentence, if these readings show that some sensors are broken."""
    found = broken_sensors(controller, xi)
    return [f"Check the sensors: {faults.in_words(found, names)}."] if found else []
