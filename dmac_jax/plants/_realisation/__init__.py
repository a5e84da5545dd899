"""A transfer matrix as a minimal state-space system, whose states are about as large as its outputs."""

from typing import Any

import numpy as np
from jaxtyping import Float

from .forms import cascades, companions
from .reduction import minimal
from .system import System
from .transfer import Transfer

__all__ = ["System", "companions", "realised"]

_LEEWAY = 300  # A size within this factor of 1 needs no scaling.


def realised(system: Any, dt: float) -> tuple[System, Float[np.ndarray, " m"] | None]:
    """The realisation, and the gain from each input to the outputs, unless all of those are near 1."""
    transfer = Transfer.of(system, dt)
    smallest = minimal(cascades(transfer), transfer)
    sizes, gains = smallest.sizes(transfer)
    unusual = None if _near_one(gains) else gains
    # The textbook form, where it serves as well, has the states that a user expects in x0.
    textbook = companions(system)
    if textbook and len(textbook.A) == len(smallest.A) > 0 and _is_sound(textbook, transfer):
        return textbook, unusual
    return smallest.in_units(sizes), unusual


def _is_sound(system: System, transfer: Transfer) -> bool:
    try:
        error, (sizes, _) = system.error(transfer, floor=0), system.sizes(transfer)
    except np.linalg.LinAlgError:  # Round-off has swallowed the distance to its poles.
        return False
    return error < 1e-9 and _near_one(sizes.max()) and sizes.min() > _LEEWAY**-2


def _near_one(sizes: Float[np.ndarray, "..."]) -> bool:
    return bool(np.all((sizes > 1 / _LEEWAY) & (sizes < _LEEWAY)))
