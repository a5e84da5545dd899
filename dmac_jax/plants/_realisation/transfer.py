"""A transfer matrix as zeros, poles and gains."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex

from ..._arguments import checks
from .plane import MOST_DOUBT, Plane, Points
from .roots import Polynomial, Roots, in_pairs, roots_of

Place = tuple[int, int]  # An output and an input.


class Entry(NamedTuple):
    """gain · Π(s − zeros) / Π(s − poles)."""

    zeros: Roots
    poles: Roots
    gain: float
    from_coefficients: bool

    def at(self, s: Points) -> Points:
        factors = 1 / (s[:, None] - self.poles)
        factors[:, : len(self.zeros)] *= s[:, None] - self.zeros
        return self.gain * factors.prod(1)

    def doubt(self, plane: Plane) -> float:
        """The relative change near the poles that round-off in the user's numbers can explain."""
        s = plane.around(np.where(plane.slow(self.poles), plane.origin, self.poles))[:, None]
        zeros, poles = ((np.abs(s) + np.abs(roots)) / np.abs(s - roots) for roots in (self.zeros, self.poles))
        combined = np.prod if self.from_coefficients else np.sum
        with np.errstate(over="ignore"):
            growth = (combined(zeros, 1) + combined(poles, 1)).max(initial=0)
        return float(np.clip(1e-14 * growth, 1e-12, MOST_DOUBT))

    def cancelled(self, plane: Plane) -> "Entry":
        """Without the factors that the numerator and the denominator share."""
        doubt = self.doubt(plane)
        zeros, poles = plane.unshared(plane.merged(self.zeros, doubt), plane.merged(self.poles, doubt), doubt)
        return self if len(poles) == len(self.poles) else self._replace(zeros=zeros, poles=poles)


_NOTHING = Entry(np.zeros(0, complex), np.zeros(0, complex), 0.0, False)


class Transfer(NamedTuple):
    """A transfer matrix whose entries are in their lowest terms."""

    entries: dict[Place, Entry]
    plane: Plane
    poles: Roots  # Of all entries, with integrators and multiple poles exactly in their places.

    @classmethod
    def of(cls, system: Any, dt: float) -> "Transfer":
        """From a transfer function of python-control or SciPy."""
        given = _entries(system)
        plane = Plane.of(np.concatenate([entry.poles for entry in given.values()]), bool(system.dt), dt)
        entries = {place: entry.cancelled(plane) for place, entry in given.items()}
        return cls(
            entries, plane, np.concatenate([plane.merged(x.poles, x.doubt(plane)) for x in entries.values()])
        )

    def at(self, s: Points) -> Complex[np.ndarray, "points p m"]:
        values = np.zeros((len(s), *np.add(max(self.entries), 1)), complex)
        for (i, j), entry in self.entries.items():
            values[:, i, j] = entry.at(s)
        return values

    def down_to(self, lowest: float) -> Points:
        """Points from the highest rate that matters down to this one, clear of resonances."""
        highest = self.plane.rates(self.poles).max(initial=self.plane.sampling)
        count = 2 + int(3 * np.log10(highest / lowest))
        return self.plane.origin + np.geomspace(highest, lowest, count) * np.exp(1j)


def polynomials(system: Any) -> dict[Place, tuple[Polynomial, Polynomial]]:
    """The numerator and the denominator of each entry."""
    if hasattr(system, "ninputs"):
        places = np.ndindex(system.noutputs, system.ninputs)
        return {(i, j): (system.num[i][j], system.den[i][j]) for i, j in places}
    system = system.to_tf()
    return {(i, 0): (row, system.den) for i, row in enumerate(np.atleast_2d(system.num))}


def _entries(system: Any) -> dict[Place, Entry]:
    if hasattr(system, "gain"):
        rows = np.atleast_2d(system.zeros)
        gains = np.broadcast_to(checks.real("The gain", np.real_if_close(system.gain), 1), len(rows))
        _require_finite(rows, system.poles, gains)
        entries = {
            (i, 0): Entry(_conjugate("zeros", zeros), _conjugate("poles", system.poles), float(gain), False)
            for i, (zeros, gain) in enumerate(zip(rows, gains, strict=True))
        }
    else:
        entries = {place: _from_coefficients(*pair) for place, pair in polynomials(system).items()}
    if any(entry.gain and len(entry.zeros) > len(entry.poles) for entry in entries.values()):
        raise ValueError("The transfer function is improper: it has more zeros than poles, so no plant obeys it.")
    return {place: entry if entry.gain else _NOTHING for place, entry in entries.items()}


def _from_coefficients(*pair: Polynomial) -> Entry:
    _require_finite(*pair)
    above, below = (np.trim_zeros(checks.real("A transfer function", x).astype(float), "f") for x in pair)
    return Entry(roots_of(above), roots_of(below), above[0] / below[0], True) if len(above) else _NOTHING


def _require_finite(*arrays: Any) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        raise ValueError("The transfer function has a NaN or an infinity in it.")


def _conjugate(name: str, roots: Any) -> Roots:
    roots = np.asarray(roots, complex)
    paired = in_pairs(roots)
    if len(paired) != len(roots) or not all(np.isclose(paired, root, 1e-9, 0).any() for root in roots):
        raise ValueError(f"The complex {name} of a transfer function must come in conjugate pairs, got {roots}.")
    return paired
