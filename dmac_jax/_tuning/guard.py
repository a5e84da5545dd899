"""Keeps the search where the stability margins are at least what was asked for.

This is gradient projection (Rosen, 1960). After each step, Newton's method on the margin that falls shortest leads
back to the border, so the search slides along it.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arguments import checks
from .._margins import Linearisation, of_runs
from .._outcomes.metrics import MARGINS
from .coordinates import Space
from .evaluation import Evaluate

SEEDS = 16
_NEWTON_STEPS, _HALVINGS = 6, 5
_DIFFERENCE, _LONGEST = 1e-3, 1.0  # In the coordinates of `Space`.
_AIM = 0.005  # This share inside the border.


def demands(least_margins: Any) -> dict[str, float]:
    if not isinstance(least_margins, Mapping | None):
        raise TypeError(f"least_margins must be a dict like {{'phase': 45, 'gain': 2}}, got {least_margins!r}.")
    found = {}
    for given, value in (least_margins or {}).items():
        name = checks.choose("margin in least_margins", str(given).removesuffix("_margin"), MARGINS.values())
        found[name] = least = float(checks.positive(f"least_margins[{given!r}]")(value))
        if (name == "gain" and least <= 1) or (name == "lower_gain" and least >= 1):
            raise ValueError(
                f"{name} is a factor, not decibels: gain must be above 1, and lower_gain below. Got {least:g}."
            )
    return found


class Guard:
    """Judges points by the worst of some fixed seeds, in every case of the grid."""

    def __init__(self, least: dict[str, float], linearise: Evaluate, space: Space, seeds: np.ndarray) -> None:
        self._least, self._linearise, self._space, self._seeds = least, linearise, space, seeds

    def shortfall(self, point: np.ndarray) -> float:
        """The largest share by which a margin is missed: 0 if none is, and 1 for an unstable loop."""
        return max(-self._room(point, self._seeds).min(), 0)

    def restored(self, point: np.ndarray, last: np.ndarray) -> np.ndarray:
        """A point near this one that has the margins, or else the best that was found on the way from `last`."""
        tried = []
        for _ in range(_HALVINGS):  # An unstable loop has no slope to follow.
            if (room := self._room(point, self._seeds)).min() > -1:
                break
            point = (point + last) / 2
        else:
            return point if self.shortfall(last) >= 1 else last
        for _ in range(_NEWTON_STEPS):
            tried.append((room.min(), point))
            if room.min() >= 0:
                return point
            point = self._newton_step(point, room)
            room = self._room(point, self._seeds)
        tried += (room.min(), point), (self._room(last, self._seeds).min(), last)
        return max(tried, key=lambda pair: min(pair[0], 0))[1]

    def _newton_step(self, point: np.ndarray, room: np.ndarray) -> np.ndarray:
        seed, case, margin = np.unravel_index(room.argmin(), room.shape)
        steps = _DIFFERENCE * np.eye(len(point))
        ahead = self._room(point + steps, np.repeat(self._seeds[seed], len(point)))[:, case, margin]
        slope = (ahead - room.min()) / _DIFFERENCE
        # A coordinate that rests on its bound cannot help.
        slope = np.where(self._space.project(point + _DIFFERENCE * np.sign(slope)) == point, 0, slope)
        if not (size := np.linalg.norm(slope)):
            return point
        return self._space.project(point + slope / size * min((_AIM - room.min()) / size, _LONGEST))

    def _room(self, points: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        """By seed, case and margin: the share by which it exceeds its least, from −1 to 1."""
        parts = self._linearise(points, seeds)
        found = of_runs(Linearisation._make(x.reshape(-1, *x.shape[2:]) for x in parts))
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = [
                np.log(found[name]) / np.log(least) if "gain" in name else found[name] / least
                for name, least in self._least.items()
            ]
        room = np.nan_to_num(np.transpose(shares)).clip(0, 2) - 1  # A failed run has no margin.
        return room.reshape(*parts[0].shape[:2], -1)
