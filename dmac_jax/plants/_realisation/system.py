"""A state-space system, and how to judge it as a realisation of a transfer matrix."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from .plane import Points
from .transfer import Transfer


class System(NamedTuple):
    A: Float[np.ndarray, "n n"]
    B: Float[np.ndarray, "n m"]
    C: Float[np.ndarray, "p n"]
    D: Float[np.ndarray, "p m"]

    @classmethod
    def static(cls, gain: float) -> "System":
        return cls(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.full((1, 1), gain))

    @property
    def dual(self) -> "System":
        return System(self.A.T, self.C.T, self.B.T, self.D.T)

    def states(self, points: Points) -> Complex[np.ndarray, "points n m"]:
        """(sI − A)⁻¹B at each point."""
        return np.array([np.linalg.solve(s * np.eye(len(self.A)) - self.A, self.B) for s in points])

    def in_units(self, sizes: Float[np.ndarray, " n"]) -> "System":
        """With each state divided by the power of 2 nearest its size, which rounds nothing."""
        units = 2 ** np.round(np.log2(sizes))
        return System(self.A * units / units[:, None], self.B / units[:, None], self.C * units, self.D)

    def error(self, transfer: Transfer, floor: float) -> float:
        """How far this is from a transfer matrix, near its poles and at all rates.

        The error is relative to an entry's value there, plus the share `floor` of its peak.
        """
        sweep = transfer.down_to(transfer.plane.pace)
        points = np.append(sweep, transfer.plane.around(np.unique(transfer.poles), turn=4))
        X, wanted = self.states(points), transfer.at(points)
        peak, terms = np.abs(wanted[: len(sweep)]).max(0), np.abs(self.C) @ np.abs(X) + np.abs(self.D)
        scale = np.abs(wanted) + floor * peak + 1e-4 * terms
        # An entry that is zero has the scale of its output and its input.
        outputs, inputs = scale.max(2, keepdims=True), scale.max(1, keepdims=True)
        scale = np.where(peak > 0, scale, outputs * (inputs / inputs.max(2, keepdims=True)))
        return (np.abs(self.C @ X + self.D - wanted) / np.where(scale > 0, scale, 1)).max()

    def sizes(self, transfer: Transfer) -> tuple[Float[np.ndarray, " n"], Float[np.ndarray, " m"]]:
        """How large each state gets if a step brings the largest output to 1, and the gain of each input."""
        entries, plane, poles = transfer
        rates = plane.rates(np.concatenate([poles, *(entry.zeros for entry in entries.values())]))
        settled = 1e-2 * max(rates[rates > 0].min(initial=plane.pace), 1e-10 * plane.sampling)
        sizes, gains = [], []
        # A controller does not wait for slow poles to settle, and the states must suit both cases.
        for lowest in [plane.pace, settled] if plane.slow(poles).any() else [settled]:
            sweep, (peaks, shares) = transfer.down_to(lowest), plane.resonances(poles[plane.rates(poles) >= lowest])
            X = self.states(np.append(sweep, peaks))
            step = np.append(np.ones(len(sweep)), shares)[:, None, None]
            gain = np.abs(step * (self.C @ X + self.D)).max((0, 1))
            gains.append(np.where(gain > 0, gain, 1))
            sizes.append((np.abs(step * X).max(0) / gains[-1]).max(1))
        return np.stack(sizes).max(0), gains[0]
