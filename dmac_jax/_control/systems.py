"""What a controller has learned, as a linear model in the plant's units, also for SciPy or python-control."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .._arguments import checks
from .._estimation.history import History
from .._machine import single
from .._outcomes.record import Record, valid_part
from .reduction import Reduction, Sensors, sensors_of
from .units import OperatingPoint, scales


class Model(NamedTuple):
    """s⁺ = Θ[z; u] for changes about an operating point, where z is the `past` of s and u."""

    theta: Float[np.ndarray, "c z+m"]
    past: History
    shapes: Float[np.ndarray, "n c"] | None = None  # ξ = shapes @ s. Without them, s is ξ.
    fed_in: tuple[int, ...] = ()  # The entries of s that are measured disturbances, and so have no dynamics.

    @classmethod
    def of(cls, learned: Any, past: History, view: Reduction, chosen: Any, has_constant: bool = False) -> "Model":
        """From the scaled `theta` of a state, or the last one of a run. `chosen` is the controller's `modes`."""
        is_run = isinstance(learned, Record)
        theta = np.asarray(valid_part(learned).theta[-1] if is_run else learned.theta, float)
        shape = past.n, past.size + past.m + has_constant
        checks.require_shape("The model", theta, shape, "from a controller like this one")
        theta, fed_in = theta[:, : past.size + past.m], tuple(np.flatnonzero(view.declared).tolist())
        if not view.modes:
            return cls(unscaled(theta, view.units, past), past, None, fed_in)
        # A run does not record its modes, but its readings lead to them again.
        start, unread = (view.first(chosen), valid_part(learned).xi) if is_run else (learned.sensors, None)
        shapes = single.call(_shapes, None, view, start, unread)
        return cls(
            unscaled(theta, OperatingPoint(u_scale=view.units.u_scale), past), past, np.asarray(shapes), fed_in
        )

    def matrices(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A, B and C, from u to ξ."""
        A, B = np.hsplit(np.asarray(self.past.state_space(self.theta, np)), [self.past.size])  # pyright: ignore
        C = np.eye(self.past.n, self.past.size)
        return A, B, C if self.shapes is None else self.shapes @ C


@functools.singledispatch
def model_of(controller: Any, learned: Any) -> Model:
    """The model in a controller's state, or at the end of its run. Each kind that has one registers here."""
    raise TypeError(f"A {type(controller).__name__} has no model.")


def sizes_of(learned: Any) -> tuple[int, int]:
    """How many sensors and inputs a run or a state is for."""
    if isinstance(learned, Record):
        return learned.xi.shape[-1], learned.u.shape[-1]
    sensors = sensors_of(learned)
    return len(learned.theta) if sensors is None else sensors.basis.shapes.shape[1], len(learned.u)


def unscaled(theta: np.ndarray, units: OperatingPoint, past: History) -> np.ndarray:
    """A model over [z; a] in scaled units, for changes in the plant's units."""
    each = np.asarray(scales(units, past.n, past.m), float)
    return each[: past.n, None] * theta / past.per_column(each[: past.n], each[past.n :], np)


def to_system(controller: Any, learned: Any, dt: Any, library: str) -> Any:
    if getattr(learned, "theta", None) is None:
        raise TypeError(
            f"learned must be a Trajectory or an OnlineController's state, got a {type(learned).__name__}."
        )
    A, B, C = model_of(controller, learned).matrices()
    if dt is None and isinstance(learned, Record) and len(learned.t) > 1:
        dt = learned.t[1]
    return as_system(A, B, C, True if dt is None else float(checks.positive("dt")(dt)), library)


def as_system(A: np.ndarray, B: np.ndarray, C: np.ndarray, dt: float, library: str) -> Any:
    """Both libraries write True for a sample time that is not known."""
    D = np.zeros((len(C), B.shape[1]))
    if checks.choose("library", library, ("scipy", "control")) == "scipy":
        from scipy.signal import StateSpace

        return StateSpace(A, B, C, D, dt=dt)
    try:
        import control
    except ImportError:
        raise ImportError("library='control' needs python-control: pip install control") from None
    return control.ss(A, B, C, D, dt)


def _shapes(view: Reduction, sensors: Sensors, unread: Float[Array, "steps n"] | None) -> Float[Array, "n c"]:
    """Those of the sensors, once they have followed these readings."""
    if unread is not None:

        def following(now: Any, xi: Array) -> tuple[Any, None]:
            return view.read(now, xi, jnp.array(False), True).sensors, None

        sensors = lax.scan(following, sensors, unread)[0]
    return view.shapes(sensors.basis)
