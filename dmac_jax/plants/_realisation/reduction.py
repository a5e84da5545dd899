"""Remove the extra copies of the poles that several entries of a transfer matrix share."""

import numpy as np

from .plane import Points
from .system import System
from .transfer import Transfer


def minimal(system: System, transfer: Transfer) -> System:
    """The smallest system to be found within this one that still has this transfer matrix."""
    entries, plane, poles = transfer
    doubt, needed = max(entry.doubt(plane) for entry in entries.values()), np.zeros(0)
    for entry in entries.values():  # No fewer states will do than the least common denominator has roots.
        needed = np.append(needed, plane.unshared(plane.merged(entry.poles, doubt), needed, 1e-3)[0])
    if (least := len(needed)) == len(system.A):
        return system

    points = np.append(plane.around(poles), plane.around(poles, turn=2))
    system = system.in_units(system.sizes(transfer)[0])
    found = [system]
    for tolerance in doubt * np.array([1e-2, 1, 1e2, 1e4]):
        found += [_reduced(system, points, tolerance, least), _reduced(system.dual, points, tolerance, least).dual]
    errors = [each.error(transfer, floor=1) for each in found]
    allowed = max(np.clip(1e3 * doubt, 1e-7, 1e-4), errors[0])
    _, _, best = min((len(found[k].A), error, k) for k, error in enumerate(errors) if k == 0 or error <= allowed)
    return found[best]


def _reduced(system: System, points: Points, tolerance: float, least: int) -> System:
    """Without the states that the inputs cannot move, and then those that the outputs cannot see."""
    system = _reachable(system, points, tolerance, least)
    # The entries of one column have an output each, so all of their states are seen.
    return system if system.B.shape[1] == 1 else _reachable(system.dual, points, tolerance, least).dual


def _reachable(system: System, points: Points, tolerance: float, least: int) -> System:
    """Without the states that, whatever the inputs, are sums of the others.

    Such states show as dependent rows of (sI − A)⁻¹B. The others keep their meaning.
    """
    from scipy import linalg

    def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Round-off must not pass for a weak coupling."""
        return np.where(np.abs(left @ right) > 1e-2 * tolerance * np.abs(left) @ np.abs(right), left @ right, 0)

    X, units = np.hstack(list(system.states(points))), np.ones(len(system.A))
    for _ in range(20):  # Every state, input and point gets the same say.
        X /= np.where(X.any(0), np.abs(X).max(0), 1)
        largest = np.sqrt(np.where(X.any(1), np.abs(X).max(1), 1))
        X, units = X / largest[:, None], units * largest
    R, order = map(np.asarray, linalg.qr(np.hstack([np.real(X), np.imag(X)]).T, mode="r", pivoting=True))
    pivots = np.abs(np.diag(R) / R[0, 0])
    rank = max((pivots > tolerance).sum(), np.count_nonzero(pivots[:least]))
    T = np.empty((len(X), rank))  # x = T x[kept]
    T[order] = np.vstack([np.eye(rank), linalg.solve_triangular(R[:rank, :rank], R[:rank, rank:]).T])
    kept = np.sort(order[:rank])
    T = np.where(np.abs(T) > tolerance, T, 0)[:, np.argsort(order[:rank])] * units[:, None] / units[kept]
    return System(product(system.A[kept], T), system.B[kept], product(system.C, T), system.D)
