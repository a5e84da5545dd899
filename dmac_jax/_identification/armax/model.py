"""The family of models: D(q)[A(q) y − B(q) u] = c + C(q) e, where q⁻¹ delays by a sample and e is white.

A and B are the plant. C and D say only what the noise is like, so that it can neither bias the plant nor add to
its order: C covers noise on the sensors and in the plant, and D a load or a reading that wanders.
"""

from itertools import accumulate, pairwise
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float

from . import lapack
from .records import Polynomial, Records


class Structure(NamedTuple):
    """Which coefficients a model has."""

    depths: tuple[int, ...]  # How many past readings of each sensor it uses. Their sum is the plant's order.
    taps: tuple[range, ...]  # The lags at which each input acts. 0 is a direct term.
    # C = I, as least squares assumes; C = A, which is noise on the sensors alone; or any C.
    noise: Literal["equation", "sensors", "any"] = "any"
    colour: int = 0  # The degree of D.
    # Before each record the plant was at rest; or only the inputs were; or nothing is known.
    before: Literal["rest", "held", "unknown"] = "held"
    has_constant: bool = True

    @property
    def depth(self) -> int:
        return max(self.depths)

    @property
    def order(self) -> int:
        return sum(self.depths)

    @property
    def is_whole_state(self) -> bool:
        """Whether the latest readings are all that the model needs to know of the past."""
        return set(self.depths) == {1} and all(len(taps) - (0 in taps) <= 1 for taps in self.taps)

    @property
    def delays(self) -> tuple[int, ...]:
        return tuple(max(each.start - 1, 0) if each else 0 for each in self.taps)

    @property
    def free_rows(self) -> int:
        """The rows of each record that its first state takes up."""
        return 0 if self.before == "rest" else self.depth + self.colour

    @property
    def lost_rows(self) -> int:
        """The rows before those, which answer to inputs that were not logged."""
        reach = max((each[-1] for each in self.taps if each), default=0)
        return max(reach - self.depth, 0) if self.before == "unknown" else 0

    @property
    def used(self) -> Bool[np.ndarray, "depth p"]:
        """Which past readings count, by lag and sensor."""
        return np.arange(self.depth)[:, None] < self.depths

    @property
    def sizes(self) -> tuple[int, int, int, int]:
        """How many coefficients each sensor has in A, B, C and c."""
        in_C = (self.depth + self.colour) * len(self.depths) * (self.noise == "any")
        return self.order, sum(map(len, self.taps)), in_C, int(self.has_constant)

    def judged(self, records: Records) -> Bool[np.ndarray, " rows"]:
        """The rows after those that are lost, and from the first reading on."""
        kept = records.age >= self.lost_rows
        is_late = records.has_holes and self.before != "rest" and self.has_constant
        return kept & np.maximum.accumulate(~records.holes.all(1)) if is_late else kept

    def at(self, depths: tuple[int, ...]) -> "Structure":
        """With these depths, and as many taps as go with them."""
        taps = tuple(
            range(each.start, each.start + max(depths) + (each.start == 0)) if each else each for each in self.taps
        )
        return self._replace(depths=depths, taps=taps)

    def with_taps(self, j: int, taps: range) -> "Structure":
        return self._replace(taps=(*self.taps[:j], taps, *self.taps[j + 1 :]))

    @property
    def size(self) -> int:
        return len(self.depths) * sum(self.sizes) + self.colour


class Model(NamedTuple):
    structure: Structure
    A: Polynomial
    B: Float[np.ndarray, "p taps"]
    C: Polynomial
    D: Float[np.ndarray, " lags"]
    c: Float[np.ndarray, " p"]  # After a rest, the readings at that rest instead.

    @classmethod
    def blank(cls, structure: Structure) -> "Model":
        """With every coefficient zero."""
        p = len(structure.depths)
        A, B = resized(np.eye(p)[None], structure.depth + 1), np.zeros((p, structure.sizes[1]))
        return cls(structure, A, B, A[:1], np.ones(1), np.zeros(p)).under(structure)

    def by_input(self) -> list[Float[np.ndarray, "p taps"]]:
        """The parts of B, as views."""
        ends = list(accumulate(map(len, self.structure.taps), initial=0))
        return [self.B[:, start:stop] for start, stop in pairwise(ends)]

    def moved(self, step: Float[np.ndarray, " count"]) -> "Model":
        """The step holds each sensor's coefficients in turn, and then those of D."""
        structure, p = self.structure, len(self.c)
        a, b, c, constant = structure.sizes
        rows = step[: len(step) - structure.colour].reshape(p, -1)
        A, C, D = self.A.copy(), self.C.copy(), self.D.copy()
        A[1:].transpose(1, 0, 2)[:, structure.used] += rows[:, :a]
        if c:
            C[1:] += rows[:, a + b : a + b + c].reshape(p, -1, p).transpose(1, 0, 2)
        D[1:] += step[rows.size :]
        C = A if structure.noise == "sensors" else C
        return Model(structure, A, self.B + rows[:, a : a + b], C, D, self.c + constant * rows[:, -1])

    @property
    def coefficients(self) -> Float[np.ndarray, " count"]:
        """In the order of a step."""
        structure, p = self.structure, len(self.c)
        A, C = self.A[1:].transpose(1, 0, 2)[:, structure.used], self.C[1:].transpose(1, 0, 2).reshape(p, -1)
        return np.append(
            np.hstack([A, self.B, C[:, : structure.sizes[2]], self.c[:, None][:, : structure.sizes[3]]]), self.D[1:]
        )

    def with_depths(self, structure: Structure) -> "Model":
        """For a structure that differs in its depths and its last taps: cut off, or filled up with zeros."""
        A, model = resized(self.A, structure.depth + 1), Model.blank(structure)
        A[1:] *= structure.used[:, None]
        for new, old in zip(model.by_input(), self.by_input(), strict=True):
            new[:] = resized(old.T, new.shape[1]).T
        return self._replace(structure=structure, A=A, B=model.B).under(structure)

    def under(self, structure: Structure) -> "Model":
        """A start for a nearby structure with the same depths."""
        D = resized(self.D, structure.colour + 1)
        C = {"equation": self.A[:1], "sensors": self.A, "any": resized(self.C, structure.depth + len(D))}[
            structure.noise
        ]
        model = Model(structure, self.A, np.zeros((len(self.c), structure.sizes[1])), C, D, self.c)
        for taps, b, old_taps, old in zip(
            structure.taps, model.by_input(), self.structure.taps, self.by_input(), strict=True
        ):
            if len(taps) == len(old_taps):
                b[:] = old
            elif taps:  # Each coefficient goes to the nearest lag.
                np.add.at(b.T, np.clip(np.array(old_taps, int) - taps.start, 0, len(taps) - 1), old.T)
        return model


def resized(polynomial: np.ndarray, length: int) -> np.ndarray:
    found = np.zeros((length, *polynomial.shape[1:]))
    found[: len(polynomial)] = polynomial[:length]
    return found


def times(scalar: Float[np.ndarray, " lags"], polynomial: np.ndarray) -> np.ndarray:
    """The product with a polynomial whose coefficients are numbers."""
    if len(scalar) == 1:
        return polynomial
    found = np.zeros((len(scalar) + len(polynomial) - 1, *polynomial.shape[1:]))
    for lag, factor in enumerate(scalar):
        found[lag : lag + len(polynomial)] += factor * polynomial
    return found


def roots(polynomial: Polynomial) -> Complex[np.ndarray, " roots"]:
    size = (len(polynomial) - 1) * (p := polynomial.shape[1])
    if size < 2:
        return -polynomial[1:].ravel()
    companion = np.eye(size, k=-p)
    companion[:p] = -polynomial[1:].transpose(1, 0, 2).reshape(p, size)
    real, imaginary, *_ = lapack.dgeev(companion, compute_vl=False, compute_vr=False)
    return real + 1j * imaginary


def radius(polynomial: Polynomial) -> float:
    if len(polynomial) == 1:
        return 0
    return float(np.abs(roots(polynomial)).max()) if np.isfinite(polynomial).all() else np.inf


def rings(polynomial: Polynomial) -> bool:
    """Whether a pair of its roots turns faster than it decays."""
    found = roots(polynomial)
    return bool((np.abs(np.angle(found)) > -np.log(np.abs(found) + 1e-300))[np.imag(found) != 0].any())


def within(polynomial: Polynomial, limit: float) -> Polynomial:
    """The polynomial, with any root beyond this radius brought inside."""
    if (largest := radius(polynomial)) <= limit or largest == np.inf:
        return polynomial
    if polynomial.shape[1] > 1:
        return (
            polynomial
            * (limit / largest * min(1, max(1 / largest, 0.9))) ** np.arange(len(polynomial))[:, None, None]
        )
    found = roots(polynomial)  # A mirrored root leaves the spectrum as it was.
    return np.poly(found / np.maximum(np.abs(found) / limit, 1) ** 2).real.reshape(polynomial.shape)
