"""A model's polynomials as A and B over a history of samples, about a point of rest."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .._estimation.history import History
from .armax import Joint
from .estimate import Estimate

_FARTHEST = 0.1  # Spreads beyond the logged readings at which the plant may be said to rest.
_RELUCTANCE = 1e-3  # With which the readings move instead of the inputs.


class Layout(NamedTuple):
    """s⁺ = Θ[z; u], where s is what is modelled and the measured disturbances, less the direct term."""

    theta: Float[np.ndarray, "c z+m"]
    direct: Float[np.ndarray, "c m"]
    history: int
    dead_time: Int[np.ndarray, " m"]


def of(
    joint: Joint,
    into: Float[np.ndarray, "p moving"],
    back: Float[np.ndarray, "moving p"],
    u_scale: Float[np.ndarray, " drivers"],
    is_moving: np.ndarray,
    history: int | None,
    dead_time: Int[np.ndarray, " m"] | None,
) -> Layout:
    """`into` and `back` lead between the moving entries of s and the model's scaled signals."""
    c, m = len(is_moving), len(u_scale) - int((~is_moving).sum())
    A, B = joint.A, np.pad(joint.B, ((0, len(joint.A)), (0, 0), (0, 0)))
    B[: len(A)] -= A @ (direct := joint.B[0])
    acts = np.count_nonzero(B, 1) > 0  # By lag and driver.
    last = np.where(acts.any(0), len(B) - 1 - acts[::-1].argmax(0), 0)
    if dead_time is None:
        dead_time = np.where(direct.any(0), 0, np.maximum(np.argmax(acts, 0) - 1, 0))[:m]
    if history is None:
        samples, lags = max(len(A) - 1, last[m:].max(initial=0)), (last[:m] - dead_time - 1).max(initial=0)
        history = int(max(samples, lags)) if samples > 1 or lags > 0 else 0

    past = History.of(c, m, history, 0)
    B = back @ np.pad(B, ((0, past.samples + dead_time.max(initial=0) + 2), (0, 0), (0, 0))) / u_scale
    sensed = np.zeros((past.samples, len(back), c))
    sensed[: len(A) - 1][..., is_moving] = -back @ A[1:] @ into
    sensed[..., ~is_moving] = B[1 : past.samples + 1, :, m:]
    driven = [B[lag + 1 + dead_time, :, np.arange(m)].T for lag in (*range(1, past.lags + 1), 0)]
    theta, D = np.eye(c, past.size + m), np.zeros((c, m))
    theta[is_moving], D[is_moving] = np.hstack([*sensed, *driven]), (back @ direct / u_scale)[:, :m]
    return Layout(theta, D, history, dead_time)


def point_of_rest(
    estimate: Estimate, point: Float[np.ndarray, " p+drivers"], m: int
) -> Float[np.ndarray, " p+drivers"]:
    """The equilibrium near this scaled point: at its inputs if the log went there, and else at its readings."""
    joint, records, p = estimate.joint, estimate.records, len(estimate.covariance)
    balance = np.hstack([joint.A.sum(0), -joint.B.sum(0)])
    needed = joint.imbalance(records) - balance @ point
    if np.abs(needed).max() < 1e-12:
        return point
    y = point[:p] + np.linalg.lstsq(balance[:, :p], needed)[0]
    low, high = np.nanmin(records.y, 0) - _FARTHEST, np.nanmax(records.y, 0) + _FARTHEST
    if np.linalg.svdvals(balance[:, :p])[-1] > 1e-10 and ((low <= y) & (y <= high)).all():
        return np.r_[y, point[p:]]
    ease = np.r_[np.full(p, _RELUCTANCE), np.ones(m), np.zeros(len(point) - p - m)]
    return point + ease * np.linalg.lstsq(balance * ease, needed)[0]
