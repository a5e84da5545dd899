"""A run's signals in scaled units, and whether they track."""

import dataclasses
import functools
from typing import Any

import numpy as np
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view

from ..._estimation.history import History
from ..limits import rate_of
from ..units import OperatingPoint
from . import regression
from .regression import Signal

TOLERANCE = 0.05  # Of an output's scale.
LOST = 20  # So many scales from its start, an output says nothing more about the plant near its set point.
SLOW = 100  # Samples for a crossing. A well sampled plant needs about ten.
_CHAOS = 0.6  # Jumps of this share of the scale in every sample are taken for the plant's own.
_HUGE = 1e12  # In scales. Its powers do not overflow.


@dataclasses.dataclass(frozen=True)
class Record:
    """One row for each sample. s, a, y and r are ξ, u, the outputs and their reference, scaled."""

    controller: Any
    xi: Signal
    u: Signal
    reference: Signal
    s: Signal
    a: Signal
    y: Signal
    r: Signal
    u_scale: Float[np.ndarray, " m"]
    xi_scale: Float[np.ndarray, " n"]
    y_scale: Float[np.ndarray, " p"]
    misjudged: float  # The factor by which these scales of ξ and y exceed the given ones.
    labels: list[str]  # What to call each sensor.

    @classmethod
    def of(
        cls, controller: Any, units: OperatingPoint, xi: Signal, u: Signal, reference: Signal, labels: list[str]
    ) -> "Record":
        """Where the run shows that `xi_scale` is far off, the set points give the scale."""
        C, n, m = np.asarray(controller.C, float), xi.shape[1], u.shape[1]
        offset, xi_scale, u_scale = (
            each(units.xi_offset, 0, n),
            each(units.xi_scale, 1, n),
            each(units.u_scale, 1, m),
        )
        xi = _without_spikes(np.clip(xi, offset - _HUGE * xi_scale, offset + _HUGE * xi_scale), xi_scale)
        y_scale = np.sqrt(((C * xi_scale) ** 2).sum(1) / (C**2).sum(1))
        s, y, r = (xi - offset) / xi_scale, (xi - offset) @ C.T / y_scale, (reference - offset @ C.T) / y_scale
        a, factor = np.clip((u - each(units.u_offset, 0, m)) / u_scale, -_HUGE, _HUGE), _misjudged(y, r)
        scaled = s / factor, a, y / factor, r / factor
        return cls(
            controller, xi, u, reference, *scaled, u_scale, xi_scale * factor, y_scale * factor, factor, labels
        )

    def __len__(self) -> int:
        return len(self.s)

    @functools.cached_property
    def noise(self) -> Float[np.ndarray, " n"]:
        """The deviation of each sensor's white noise, lately. What the past predicts is not noise."""
        s, a = self.s[len(self) // 2 :], self.a[len(self) // 2 :]
        predicted = regression.fit(s, regression.everything(np.hstack([s, a]), 4))
        noise = np.minimum(noise_of(s), np.sqrt(predicted.variance) if len(s) > 20 else np.inf)
        return noise * (np.delete(noise, self.declared).max() < _CHAOS)

    @property
    def C(self) -> Float[np.ndarray, "p n"]:
        return np.asarray(self.controller.C, float) * self.xi_scale / self.y_scale[:, None]

    @property
    def y_noise(self) -> Float[np.ndarray, " p"]:
        return np.linalg.norm(self.C * self.noise, axis=1)

    @functools.cached_property
    def misses(self) -> Float[np.ndarray, " p"]:
        """The largest error in the last tenth of the run that is surely not the sensors' noise."""
        last = (self.y - self.r)[len(self) * 9 // 10 :]
        sure = []
        for width in (2**k for k in range(len(last).bit_length())):
            # The peak and the root mean square of a running mean, less the most that noise alone would give.
            smooth, noise = means(last, width), self.y_noise / np.sqrt(width)
            sure.append(np.abs(smooth).max(0) - noise * np.sqrt(2 * np.log(5 * max(len(last), 100) / width)))
            power = (smooth**2).mean(0) - noise**2 * (1 + 3 * np.sqrt(width / 2 / len(last))) ** 2
            sure.append(np.sqrt(np.maximum(power, 0)))
        return np.stack(sure).max(0)

    @functools.cached_property
    def worst(self) -> int:
        """The output that misses most. The diagnosis is about it."""
        return int(self.misses.argmax())

    @functools.cached_property
    def error(self) -> Float[np.ndarray, " steps"]:
        return (self.y - self.r)[:, self.worst]

    @property
    def is_excerpt(self) -> bool:
        """Whether these are only a few of many sensors."""
        return self.labels != list(map(str, range(len(self.labels))))

    @property
    def late(self) -> slice:
        return slice(len(self) * 3 // 4, None)

    @functools.cached_property
    def near(self) -> slice:
        """The samples before the output was lost for good, if it was."""
        lost = np.abs(self.y - self.y[0])[:, self.worst] > LOST
        return slice(int(lost.argmax()) + 1 if lost[self.late].any() else len(self))

    @property
    def lost(self) -> bool:
        return self.near.stop < len(self)

    @functools.cached_property
    def crossings(self) -> Float[np.ndarray, " n"]:
        """The fewest samples in which each sensor has crossed its scale, or its range if that is less."""
        half, fewest = np.minimum(np.ptp(means(self.s, len(self) // 40 + 1), axis=0), 1) / 2, np.inf
        for lag in np.unique(np.geomspace(1, len(self) / 2, 30).astype(int)):
            smooth = means(self.s, width := lag // 3 + 1)
            moved = np.abs(smooth[lag:] - smooth[:-lag]).max(0) - 6 * self.noise / np.sqrt(width)
            fewest = np.minimum(fewest, np.where(moved > half, 2 * lag, np.inf))
        return np.asarray(fewest)

    @property
    def one_sided(self) -> bool:
        """Whether the output stays to one side of its reference, late in the run."""
        return bool(abs(np.sign(means(self.error[self.late], len(self) // 40 + 1)).mean()) > 0.9)

    @property
    def changes(self) -> np.ndarray:
        """The samples at which the reference changes."""
        return np.flatnonzero(np.diff(self.r, axis=0).any(1)) + 1

    @functools.cached_property
    def held_until(self) -> int:
        """The end of the last spell of 30 samples at the set point, or 0. It needs a move there, to learn from."""
        held = np.flatnonzero(means(1.0 * (np.abs(self.error) < TOLERANCE + 3 * self.y_noise[self.worst]), 30) == 1)
        return int(held[-1]) + 25 if len(held) and np.ptp(self.y[: held[-1] + 1, self.worst]) > 2 * TOLERANCE else 0

    def as_modelled(self, rows: slice) -> tuple[Signal, Signal]:
        """The regressors of the controller's own model: those from s with a constant, and those from a."""
        s, a, history = self.s[rows], self.a[rows], self.history
        own = np.column_stack([regression.past(s, tuple(range(history.samples + 1))), np.ones(len(s))])
        return own, regression.past(a, tuple(range(history.lags + 2)))

    @property
    def history(self) -> History:
        """What the controller's own model sees."""
        return History.of(self.s.shape[1], self.a.shape[1], self.controller.history, self.controller.dead_time)

    @property
    def declared(self) -> list[int]:
        return list(self.controller.measured_disturbances or ())

    @property
    def sensors(self) -> list[int]:
        """Those that make up the worst output."""
        return np.flatnonzero(np.asarray(self.controller.C)[self.worst]).tolist()

    @property
    def input_limits(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`u_min`, `u_max` and `u_rate` for each input, infinite where there is none."""
        limits, m = self.controller.limits, self.u.shape[1]
        return each(limits.u_min, -np.inf, m), each(limits.u_max, np.inf, m), each(rate_of(limits), np.inf, m)

    @property
    def resting(self) -> dict[int, tuple[str, float]]:
        """The inputs that rest on a limit late in the run, with its name and value."""
        ends = zip(("u_min", "u_max"), self.input_limits, strict=False)
        return {
            int(i): (name, end[i])
            for name, end in ends
            for i in np.flatnonzero(np.abs(self.u[self.late] - end).mean(0) < TOLERANCE * self.u_scale)
        }

    @functools.cached_property
    def model(self) -> regression.Model:
        return regression.Model.of(self.s[self.near], self.a[self.near])


def each(value: Any, default: float, size: int) -> np.ndarray:
    """A setting with one entry for each channel."""
    return np.broadcast_to(np.asarray(default if value is None else value, float), size)


def means(x: np.ndarray, width: int) -> np.ndarray:
    """The mean of every run of `width` samples."""
    sums = np.cumsum(np.concatenate([np.zeros_like(x[:1]), x]), axis=0)
    return (sums[width:] - sums[:-width]) / width


def noise_of(x: Signal) -> Float[np.ndarray, " channels"]:
    """The deviation of white noise. Third differences are blind to smooth motion, and their median to jumps."""
    if len(x) < 5:
        return np.zeros(x.shape[1])
    return np.median(np.abs(np.diff(x, 3, axis=0)), axis=0) / (0.6745 * np.sqrt(20))


def _without_spikes(xi: Signal, scale: np.ndarray) -> Signal:
    """Hampel's filter: a reading far from its neighbours, by their own standard, is replaced by their median."""

    def running_median(x: Signal, reach: int) -> Signal:
        return np.median(sliding_window_view(np.pad(x, [(reach, reach), (0, 0)], "edge"), 2 * reach + 1, 0), -1)

    usual = running_median(xi, 3)
    moves = running_median(np.abs(np.diff(xi, axis=0, prepend=xi[1:2])), 7)
    return np.where(np.abs(xi - usual) > 10 * moves + TOLERANCE * scale, usual, xi)


def _misjudged(y: Signal, r: Signal) -> float:
    """The size of the moves that are asked for and made, if that is out of all proportion to the scale. Else 1."""
    farthest = np.abs(r).max()
    asked = min(farthest, np.abs(r - y[0]).max())
    if asked > LOST and np.abs(y - y[0]).max() > asked / 4:
        return float(asked)
    return float(farthest) if max(30 * noise_of(y).max(), np.abs(y).max() / 5) < farthest < 0.01 else 1.0
