"""A model in scaled signals, with its uncertainty, and the way between those and a log's own."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from . import armax
from .armax import Joint, Records
from .snapshots import Basis

_FEWEST_SPARE = 3
_DRAWS = 600  # For an interval.
_LONGEST_HOLE = 50  # Rows without any reading. A longer hole ends a record.
_LONGEST_BRIDGE, _SMOOTH = 5, 0.25  # Rows without an input, and its largest change across them, in its spread.


class Scaling(NamedTuple):
    """Signals from their centres, in their spreads. Measured disturbances count as inputs, after the others."""

    y_centre: Float[np.ndarray, " p"]
    y_scale: Float[np.ndarray, " p"]
    u_centre: Float[np.ndarray, " m"]
    u_scale: Float[np.ndarray, " m"]

    @classmethod
    def of(cls, y: np.ndarray, u: np.ndarray, centre: np.ndarray) -> "Scaling":
        spread = np.sqrt(np.nanmean((np.c_[y, u] - centre) ** 2, 0))
        spread[~(spread > 0)] = 1
        return cls(centre[: y.shape[1]], spread[: y.shape[1]], centre[y.shape[1] :], spread[y.shape[1] :])

    def records(self, y: np.ndarray, u: np.ndarray, consecutive: np.ndarray) -> Records:
        """All rows. One without an input keeps the last, and ends its record unless that is a safe guess."""
        u, ends = (u - self.u_centre) / self.u_scale, np.append(~consecutive, True)
        for j in np.flatnonzero(np.isnan(u).any(0)):
            ends |= ~_bridge(u[:, j])
        return Records((y - self.y_centre) / self.y_scale, u, np.flatnonzero(np.roll(ends, 1)))


def _bridge(u: Float[np.ndarray, " rows"]) -> Bool[np.ndarray, " rows"]:
    """Fill the holes of an input in place, and say which rows can be trusted."""
    rows, known = np.arange(len(u)), np.flatnonzero(~np.isnan(u))
    is_smooth = np.nanmean(np.append(np.diff(u), 0) ** 2) < _SMOOTH**2 and len(known) > len(u) / 2
    place = np.searchsorted(known, rows)
    before, after = known[np.maximum(place - 1, 0)], known[np.minimum(place, len(known) - 1)]
    is_near = (before < rows) & (rows < after) & (after - before <= _LONGEST_BRIDGE + 1)
    is_trusted = ~np.isnan(u) | (is_near & (np.abs(u[after] - u[before]) <= _SMOOTH * is_smooth))
    u[:] = np.interp(rows, known, u[known])
    return is_trusted


def informative(records: Records) -> Bool[np.ndarray, " rows"]:
    """The rows that are neither alone in their record nor in a long hole."""
    is_read = ~records.holes.all(1)
    stretch = np.cumsum(is_read)
    return (is_read | (np.bincount(stretch)[stretch] <= _LONGEST_HOLE)) & np.repeat(
        records.lengths > 1, records.lengths
    )


class Estimate(NamedTuple):
    """What a `Fit` keeps in order to predict, and to draw plants."""

    joint: Joint
    covariance: Float[np.ndarray, "p p"]  # Of the errors one step ahead.
    rivals: list[list[armax.Rival]]
    records: Records  # That it was fitted to.
    scaling: Scaling
    basis: Basis | None  # The shapes whose amplitudes are modelled, if the sensors themselves are not.
    seeks_delays: bool

    def draws(self, count: int, seed: int) -> Iterator[Joint]:
        """Models as likely as the log makes them."""
        random = np.random.default_rng(seed)
        return (Joint.of(armax.drawn(self.rivals, random), self.records) for _ in range(count))

    @property
    def is_untested(self) -> bool:
        """Whether the log has too few rows to spare for its noise to be known."""
        structures = [group[0].model.structure for group in self.rivals]
        return any(
            (self.records.age >= each.free_rows).sum() < sum(each.sizes) + _FEWEST_SPARE for each in structures
        )

    @property
    def shapes(self) -> Float[np.ndarray, "sensors p"]:
        """The change of the readings for each of the model's signals."""
        return self.scaling.y_scale * (np.eye(len(self.covariance)) if self.basis is None else self.basis.shapes)

    def signals(self, readings: Float[np.ndarray, "rows sensors"]) -> Float[np.ndarray, "rows p"]:
        """Unscaled."""
        return readings if self.basis is None else self.basis.amplitudes(readings)

    def readings(self, y: Float[np.ndarray, "*rows p"]) -> Float[np.ndarray, "*rows sensors"]:
        """From scaled signals."""
        y = self.scaling.y_centre + self.scaling.y_scale * y
        return y if self.basis is None else self.basis.centre + y @ self.basis.shapes.T

    def gain_interval(self) -> tuple[Float[np.ndarray, "sensors m"], Float[np.ndarray, "sensors m"]]:
        """A gain passes through infinity where a slow mode turns unstable, so it has no bound on that side."""
        draws = [self.joint, *self.draws(_DRAWS, 0)]
        A, B = (np.array([getattr(each, name).sum(0) for each in draws]) for name in "AB")
        sides = np.sign(np.linalg.det(A))
        gains = self.shapes @ (np.linalg.pinv(A) @ B) / self.scaling.u_scale
        beyond = np.where(gains[0] == 0, 0, np.copysign(np.inf, gains[0]))
        gains = np.where((sides == sides[0])[:, None, None], gains, beyond)
        low, high = np.quantile(gains, [0.05, 0.95], 0, method="nearest")
        return np.minimum(low, gains[0]), np.maximum(high, gains[0])
