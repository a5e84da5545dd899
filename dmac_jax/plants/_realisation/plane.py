"""Distances in the s or z plane, and the points at which to look at a system."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float

from .roots import Roots, in_pairs

Points = Complex[np.ndarray, " points"]

MOST_DOUBT = 1e-6  # No larger relative change is put down to round-off.


class Plane(NamedTuple):
    """The s or z plane. A rate is a distance from the point where an integrator has its pole."""

    discrete: bool
    sampling: float  # The rate of one sample.
    pace: float  # The rate at which a controller is taken to move the poles that are all but integrators.

    @classmethod
    def of(cls, poles: Roots, discrete: bool, dt: float) -> "Plane":
        plane = cls(True, 1, 0.1) if discrete else cls(False, 1 / dt, np.clip(1, 1e-3 / dt, 1 / dt))
        return plane._replace(pace=plane.rates(poles[~plane.slow(poles)]).min(initial=plane.pace))

    @property
    def origin(self) -> float:
        return float(self.discrete)

    def rates(self, roots: Roots) -> Float[np.ndarray, " roots"]:
        return np.abs(roots - self.origin)

    def slow(self, roots: Roots) -> Bool[np.ndarray, " roots"]:
        return self.rates(roots) < 1e-4 * self.sampling

    def widths(self, roots: Roots) -> Float[np.ndarray, " roots"]:
        """The distance over which each root shapes the response: how far it is from being undamped."""
        damping = np.abs(np.abs(roots) - 1 if self.discrete else np.real(roots))
        return np.where(roots == self.origin, self.pace, np.maximum(damping, 1e-2 * self.rates(roots)))

    def around(self, poles: Roots, turn: float = 0) -> Points:
        """A point near each pole, at angles that never repeat."""
        return poles + 0.6 * self.widths(poles) * np.exp(1j * (1 + turn + 2.4 * np.arange(len(poles))))

    def resonances(self, poles: Roots) -> tuple[Points, Float[np.ndarray, " points"]]:
        """A point just beyond the stable region for each complex pole, and how much a step excites it."""
        poles = poles[np.imag(poles) > 0]
        beyond = np.pi * self.widths(poles)
        points = np.sign(poles) * (1 + beyond) if self.discrete else 1j * np.imag(poles) + beyond
        return points, beyond / self.rates(points)

    def merged(self, roots: Roots, doubt: float) -> Roots:
        """The roots, with those that round-off has scattered from one point put back on it."""

        def coincide(group: Roots, centre: complex) -> bool:
            offsets = (group - centre) / self.widths(np.array([centre]))
            return bool(np.abs(offsets).max() < 0.5 and np.abs(np.poly(offsets)[1:]).max() < doubt)

        given, roots, slowest = roots, roots.copy(), np.argsort(self.rates(roots))
        for count in range(1, self.slow(roots).sum() + 1):
            if coincide(roots[slowest[:count]], self.origin):
                roots[slowest[:count]] = self.origin
        for root in np.unique(roots):
            nearest = np.argsort(np.abs(roots - root))
            for group in (nearest[:count] for count in range((roots == root).sum() + 1, len(roots) + 1)):
                if coincide(roots[group], roots[group].mean()):
                    roots[group] = roots[group].mean()
        paired = in_pairs(roots)
        return paired if len(paired) == len(given) else given  # A group may have split a conjugate pair.

    def unshared(self, roots: Roots, others: Roots, doubt: float) -> tuple[Roots, Roots]:
        """The two lists, without the roots that are in both to within `doubt`."""
        own, every = [], np.append(roots, others)
        for root, width in zip(roots, self.widths(roots), strict=True):
            gaps = np.where(np.sign(np.imag(others)) == np.sign(root.imag), np.abs(others - root) / width, np.inf)
            # Round-off moves a root further if it has neighbours.
            distances = np.abs(every - root) / width
            crowding = np.minimum(distances[distances > MOST_DOUBT], 1).prod()
            if (gaps < doubt / max(crowding, min(doubt / MOST_DOUBT, 1))).any():
                others = np.delete(others, gaps.argmin())
            else:
                own.append(root)
        return np.array(own, complex), others
