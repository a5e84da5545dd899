"""What a controller is given to start from a fit. Each kind that can registers how."""

import dataclasses
from collections.abc import Callable
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np

from .._estimation.history import History
from .units import OperatingPoint

VAGUE = 1e-3  # The information, in scaled units, on a coefficient that the log does not show.


class Scaled(NamedTuple):
    """A model of changes from `rest`, in a controller's own terms."""

    theta: np.ndarray
    information: np.ndarray
    past: History
    rest: np.ndarray  # [s; a]


class Seed(NamedTuple):
    xi_offset: np.ndarray
    u_offset: np.ndarray
    history: int
    dead_time: np.ndarray
    disturbances: tuple[int, ...]
    names: tuple[str, ...]  # Of ξ.
    with_modes: Callable[[Any], Any]  # Gives a controller the fit's shapes.
    # For a controller and its units, and whether it must do without history and dead time.
    scaled: Callable[[Any, OperatingPoint, bool], Scaled]


@singledispatch
def seeded(controller: Any, seed: Seed) -> Any:
    raise TypeError(f"A fit seeds a DMAC or an AutoDMAC, not a {type(controller).__name__}.")


def about(controller: Any, **point: Any) -> Any:
    """A copy with these changes to its operating point."""
    return dataclasses.replace(controller, operating_point=dataclasses.replace(controller.operating_point, **point))


def covariance(information: np.ndarray) -> np.ndarray:
    return ((P := np.linalg.inv(information)) + P.T) / 2
