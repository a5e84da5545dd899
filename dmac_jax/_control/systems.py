"""A learned model as a system of SciPy or python-control."""

from typing import Any

import numpy as np

from .._arguments import checks
from .._estimation.history import History
from .._outcomes.record import Record, valid_part
from .units import OperatingPoint, scales


def last_model(learned: Any, dt: Any) -> tuple[np.ndarray, float | bool]:
    """Θ and the sample time, from a run or a controller's state. Both libraries write True for an unknown one."""
    if getattr(learned, "theta", None) is None:
        raise TypeError(
            f"learned must be a Trajectory or an OnlineController's state, got a {type(learned).__name__}."
        )
    if isinstance(learned, Record):
        dt = learned.t[..., 1] if dt is None and learned.t.shape[-1] > 1 else dt
        theta = valid_part(learned).theta[-1]
    else:
        theta = learned.theta
    return np.asarray(theta, float), True if dt is None else float(checks.positive("dt")(dt))


def unscaled(theta: np.ndarray, units: OperatingPoint, past: History) -> np.ndarray:
    """A model over [z; a] in scaled units, for changes in the plant's units."""
    each = np.asarray(scales(units, past.n, past.m), float)
    return each[: past.n, None] * theta / past.per_column(each[: past.n], each[past.n :], np)


def state_space(theta: np.ndarray, past: History, dt: float | bool, library: str) -> Any:
    return as_system(*matrices(theta, past), dt, library)


def matrices(theta: np.ndarray, past: History) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A, B and C of a model over [z; u]."""
    A, B = np.hsplit(np.asarray(past.state_space(theta, np)), [past.size])  # pyright: ignore
    return A, B, np.eye(past.n, past.size)


def as_system(A: np.ndarray, B: np.ndarray, C: np.ndarray, dt: float | bool, library: str) -> Any:
    D = np.zeros((len(C), B.shape[1]))
    if checks.choose("library", library, ("scipy", "control")) == "scipy":
        from scipy.signal import StateSpace

        return StateSpace(A, B, C, D, dt=dt)
    try:
        import control
    except ImportError:
        raise ImportError("library='control' needs python-control: pip install control") from None
    return control.ss(A, B, C, D, dt)
