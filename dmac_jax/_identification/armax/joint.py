"""One model of all sensors, made of those of their groups."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from .model import Model, radius, resized, rings, within
from .records import Polynomial, Records, Recursion, Span, impulses

_MOST_IN_FIRST_STATES = 2e6  # Numbers.


class Joint(NamedTuple):
    """D(q)[A(q) y − B(q) u] = c + C(q) e. Each sensor has a D of its own."""

    A: Polynomial
    B: Float[np.ndarray, "lags p m"]
    C: Polynomial
    D: Float[np.ndarray, "lags p"]
    c: Float[np.ndarray, " p"]
    lost_rows: int = 0  # At the start of a record, which answer to inputs that were not logged.

    @classmethod
    def of(cls, models: Sequence[Model], records: Records) -> "Joint":
        """From one model of all the sensors, or one of each."""
        p, m = records.y.shape[1], records.u.shape[1]
        reach = max((taps.stop for each in models for taps in each.structure.taps), default=1)
        A, C, D = (max(len(getattr(each, name)) for each in models) for name in "ACD")
        joint = cls(
            np.zeros((A, p, p)), np.zeros((max(reach, 1), p, m)), np.zeros((C, p, p)), np.zeros((D, p)), np.zeros(p)
        )
        for i, model in enumerate(models):
            own, structure = slice(i, i + len(model.c)), model.structure
            joint.A[: len(model.A), own, own], joint.C[: len(model.C), own, own] = model.A, model.C
            joint.D[: len(model.D), own], joint.c[own] = model.D[:, None], model.c
            for j, (taps, b) in enumerate(zip(structure.taps, model.by_input(), strict=True)):
                joint.B[taps.start : taps.stop, own, j] = b.T
            if structure.before == "rest":
                joint.c[own] = model.D.sum() * (model.A.sum(0) @ model.c - joint.B[:, own].sum(0) @ records.u[0])
        return joint._replace(lost_rows=max(each.structure.lost_rows for each in models))

    @staticmethod
    def alike(joints: Sequence["Joint"]) -> list["Joint"]:
        """With zeros added, so that all have the same shapes."""
        A, B, C, D = (max(len(getattr(each, name)) for each in joints) for name in "ABCD")
        return [Joint(resized(j.A, A), resized(j.B, B), resized(j.C, C), resized(j.D, D), j.c) for j in joints]

    @property
    def expanded(self) -> tuple[Polynomial, Float[np.ndarray, "lags p m"]]:
        """DA and DB."""
        A, B = (resized(each, len(each) + len(self.D) - 1) for each in (self.A, self.B))
        for lag in range(1, len(self.D)):
            A[lag : lag + len(self.A)] += self.D[lag, :, None] * self.A
            B[lag : lag + len(self.B)] += self.D[lag, :, None] * self.B
        return A, B

    def tamed(self, rows: int) -> "Joint":
        """With readings that wander back within about so many rows."""
        return self._replace(D=np.column_stack([within(D[:, None, None], 1 - 1 / rows).ravel() for D in self.D.T]))

    def in_a_loop(self) -> "Joint":
        """There a reading comes before the new input, so a direct term acts a sample later."""
        if not self.B[0].any():
            return self
        B = resized(self.B, max(len(self.B), len(self.A) + 1))
        B[: len(self.A)] -= (direct := self.A @ self.B[0])
        B[1 : len(self.A) + 1] += direct
        return self._replace(B=B)

    @property
    def radius(self) -> float:
        return radius(self.A)

    @property
    def rings(self) -> bool:
        return rings(self.A)

    def imbalance(self, records: Records) -> Float[np.ndarray, " p"]:
        """The constant in A y = B u + constant. Where the readings wander, it is their mean over these records."""
        if not self.D[1:].any():
            return self.c
        wandering = _sum(self.A, records.bridged.y, records) - _sum(self.B, records.u, records)
        # Without the taper, the noise in the first and last rows would count for more than all the rest.
        taper = np.sin(np.pi * (records.age + 0.5) / np.repeat(records.lengths, records.lengths)) ** 4
        taper *= records.age >= min(max(len(self.A), len(self.B)), records.lengths.max()) - 1
        return np.where(self.D[1:].any(0), taper @ wandering / taper.sum(), self.c)

    def settled(self, records: Records) -> "Joint":
        """With readings that wander about their mean in these records, and follow no trend."""
        return self._replace(c=self.imbalance(records) * self.D.sum(0))

    def running_on(self, records: Records, is_given: Bool[np.ndarray, " rows"]) -> Float[np.ndarray, "rows p"]:
        """A free run over the rows that are not given, and NaN in the others. A record's first rows always are."""
        is_given = is_given | (records.age < len(self.A) + len(self.D) - 2 + self.lost_rows)
        found = self.predicted(
            records.reading(np.where(is_given[:, None], records.y, np.nan)), np.zeros(len(self.c))
        )
        return np.where(is_given[:, None], np.nan, found)

    def predicted(self, records: Records, level: Float[np.ndarray, " p"]) -> Float[np.ndarray, "rows p"]:
        """Each reading, as the rows before it foretell it.

        The first state of a record is that which fits its readings best. As far as they leave it open, the plant
        stood at its first reading, or with none at this level.
        """
        (rows, p), holes = records.y.shape, records.holes
        A, B = self.expanded
        first = np.minimum.reduceat(np.where(holes, rows, np.arange(rows)[:, None]), records.starts)
        stood = np.vstack([records.y, level])[first, np.arange(p)]
        y = np.where(holes, np.repeat(stood, records.lengths, 0), records.y)
        with np.errstate(all="ignore"):  # An unstable model runs away in a long hole.
            drive = _sum(A, y, records) - _sum(B, records.u, records) - self.c
            recursion, drive = Recursion(A, self.C, records), drive[None]
            # The first states are fitted to as many of each record's rows as memory allows.
            count = len(A) - 1 + self.lost_rows
            is_early = records.age < _MOST_IN_FIRST_STATES / (count * p * p * len(records.starts))
            early = records if is_early.all() else records.where(is_early)
            if len(early.y):
                pushes = impulses(early, count)
                solved = (recursion if early is records else Recursion(A, self.C, early))(
                    np.concatenate([drive[:, is_early], pushes])
                )
                felt, own = np.where(early.holes | ~np.isfinite(solved), 0, solved), drive[:, is_early]
                Span(felt[1:], early).correct(own, felt[:1], pushes)
                drive[:, is_early] = own
            solved = recursion(drive)
            return np.nan_to_num(y - solved[0], nan=1e100).clip(-1e100, 1e100)


def _sum(polynomial: np.ndarray, signal: np.ndarray, records: Records) -> Float[np.ndarray, "rows p"]:
    """The polynomial times a signal that had its first value before each record began."""
    rows, total = np.arange(len(signal)), np.zeros((len(signal), polynomial.shape[1]))
    for lag in np.flatnonzero(polynomial.any((1, 2))):
        total += signal[np.maximum(rows - lag, records.first)] @ polynomial[lag].T
    return total
