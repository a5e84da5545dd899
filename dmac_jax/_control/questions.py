"""What the rest of the package asks of a controller, beyond its public methods.

Each question has an answer that suits any controller. A kind that knows better registers its own, in its own file.
`takeover`, `seeding` and `systems` hold further questions of that sort.
"""

from functools import singledispatch
from typing import Any, NamedTuple

from jaxtyping import Array, PyTree

from .._outcomes.metrics import Bounds
from .interface import Controller


class Sensing(NamedTuple):
    """How a controller that learns a model treats its sensors."""

    modes: int  # How many it reduces them to, or 0.
    is_chosen: bool  # Whether the user has said so.
    disturbances: tuple[int, ...] = ()


@singledispatch
def for_small_signals(controller: Controller, state: PyTree) -> tuple[Controller, PyTree]:
    """Both without what only large signals meet. A limit that happened to act would open the loop."""
    return controller, state


@singledispatch
def unwrapped(controller: Controller) -> Controller:
    """The controller that does the work."""
    return controller


@singledispatch
def bounds(controller: Controller) -> Bounds | None:
    """Its bounds on the measurements."""
    return None


@singledispatch
def sample_time(controller: Controller) -> Any:
    """The one that it was made for, if it knows. By default that of the log that seeded it."""
    return from_log(controller, "model_dt")


@singledispatch
def sensing(controller: Controller, n_measured: int, n_inputs: int) -> Sensing | None:
    """None if it learns no model."""
    return None


@singledispatch
def offered(controller: Controller, state: PyTree) -> dict[str, Array]:
    """Signals in its state that a run records only when asked."""
    return {}


def from_log(controller: Controller, note: str) -> Any:
    """What `Fit.seed` has noted in its operating point, if it has such a part."""
    return getattr(getattr(controller, "operating_point", None), note, None)
