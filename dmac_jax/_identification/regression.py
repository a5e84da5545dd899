"""The model that a log supports: its dead time, its point of rest, and how well it simulates unseen data.

`modelled` says which entries of ξ the model predicts. The others are measured disturbances, and only regressors.
"""

from typing import NamedTuple

import numpy as np

from .._estimation import batch
from .._estimation.history import History

LONGEST_SOUGHT = 50  # Samples of dead time.
_HELD_OUT = 0.3
_ROWS = 20_000  # Enough to find a dead time, or to judge a simulation.
_STRETCH = 1000


class Samples(NamedTuple):
    """A log in the plant's units, with one row per sample."""

    xi: np.ndarray
    u: np.ndarray
    consecutive: np.ndarray

    def earlier(self, values: np.ndarray, lag: int, resting: bool = False) -> np.ndarray:
        """Each row's value `lag` samples before.

        Before a record began it is NaN, or if `resting` its first value.
        """
        rows = np.arange(len(values))
        start = np.maximum.accumulate(np.where(np.append(False, self.consecutive), 0, rows))
        found = values[np.maximum(rows - lag, start)]
        return found if resting else np.where((rows - lag >= start)[:, None], found, np.nan)

    def delayed(self, dead_time: np.ndarray, resting: bool = False) -> "Samples":
        return self._replace(
            u=np.hstack([self.earlier(self.u[:, [j]], d, resting) for j, d in enumerate(dead_time)])
        )

    def regressors(self, past: History) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """[z; a] and the next ξ for each row, and whether all of those are known."""
        measured = [self.xi, *(self.earlier(self.xi, lag) for lag in range(1, past.samples))]
        phi = np.hstack([*measured, *(self.earlier(self.u, lag) for lag in range(1, past.lags + 1)), self.u])[:-1]
        return phi, self.xi[1:], self.consecutive & np.isfinite(phi).all(1) & np.isfinite(self.xi[1:]).all(1)


def model(phi: np.ndarray, target: np.ndarray, modelled: np.ndarray) -> np.ndarray:
    """Θ by least squares. A measured disturbance is expected to stay where it is."""
    return np.where(modelled[:, None], batch.solve(phi, target), np.eye(len(modelled), phi.shape[1]))


def _misfit(phi: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The sum of squared errors for each state, no lower than round-off."""
    return ((target - phi @ batch.solve(phi, target).T) ** 2).sum(0) + 1e-20 * (target**2).sum(0) + 1e-300


def _affine(phi: np.ndarray) -> np.ndarray:
    return np.column_stack([phi - phi.mean(0), np.ones(len(phi))])


def _liveliest(samples: Samples) -> Samples:
    """The stretches in which each input changes most, since an idle one shows no dead time."""
    xi, u, consecutive = samples
    changes = np.nan_to_num(np.diff(u, axis=0) ** 2) * (consecutive & np.isfinite(xi[1:]).all(1))[:, None]
    keep = np.full(len(u), len(u) < 2 * _STRETCH)
    for activity in np.add.reduceat(changes, np.arange(0, len(changes), _STRETCH)).T:
        best = np.argsort(-activity)[: 1 + _ROWS // (_STRETCH + 4 * LONGEST_SOUGHT) // u.shape[1]]
        for start in _STRETCH * best[activity[best] >= 0.01 * activity.max()]:
            keep[max(0, start - 2 * LONGEST_SOUGHT) : start + _STRETCH + 2 * LONGEST_SOUGHT] = True
    rows = np.flatnonzero(keep)
    return Samples(xi[rows], u[rows], consecutive[rows[:-1]] & (np.diff(rows) == 1))


def find_dead_time(samples: Samples, past: History, modelled: np.ndarray) -> np.ndarray:
    """For each input, the delay that at least halves the error, and does as well as a model of higher order."""
    samples = _liveliest(samples)

    def misfit(dead_time: np.ndarray) -> np.ndarray:
        phi, target, known = samples.delayed(dead_time, resting=True).regressors(past)
        if known.sum() < 4 * (phi.shape[1] + 1):
            return np.full(past.n, np.inf)
        return _misfit(_affine(phi[known]), target[known] - target[known].mean(0))[modelled] / known.sum()

    best = np.zeros(past.m, int)
    if not np.isfinite(misfit(best)).all():
        return best
    for j in [*range(past.m)] * min(past.m, 2):
        trials = [
            np.where(np.arange(past.m) == j, d, best) for d in range(min(LONGEST_SOUGHT, len(samples.u) // 4) + 1)
        ]
        scores = np.array([np.log(misfit(trial)).sum() for trial in trials])
        best = trials[int(scores.argmin()) if scores.min() < scores[0] + np.log(0.5) else 0]
    return best if best.max() > 2 or not _is_higher_order(samples, past, best, modelled) else 0 * best


def _is_higher_order(samples: Samples, past: History, dead_time: np.ndarray, modelled: np.ndarray) -> bool:
    """An unmeasured lag looks like a short dead time, but one more sample of history explains it better."""
    phi, target, known = samples.delayed(dead_time).regressors(past)
    richer, _, known_too = samples.regressors(past._replace(samples=past.samples + 1, lags=past.lags + 1))
    rows = known & known_too
    if rows.sum() < 2 * richer.shape[1]:
        return True
    gain = _misfit(_affine(phi[rows]), target[rows]) / _misfit(_affine(richer[rows]), target[rows])
    return bool(np.log(gain[modelled]).sum() > np.log(1.5))


def gain_of_history(samples: Samples, modelled: np.ndarray) -> float:
    """By what factor the squared error falls if the model sees one more sample. Noise alone gives up to 2."""
    past = History.of(samples.xi.shape[1], samples.u.shape[1], 0, 0)
    phi, (richer, target, rows) = samples.regressors(past)[0], samples.regressors(past._replace(samples=2, lags=1))
    if rows.sum() < 2 * richer.shape[1]:
        return 1
    plain, rich = (_misfit(_affine(each[rows]), target[rows])[modelled].sum() for each in (phi, richer))
    return float(plain / rich)


def deviations(
    phi: np.ndarray, target: np.ndarray, past: History, point: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    return phi - past.per_column(point[: past.n], point[past.n :], np), target - point[: past.n]


def point_of_rest(
    phi: np.ndarray, target: np.ndarray, past: History, point: np.ndarray, modelled: np.ndarray
) -> np.ndarray:
    """`point`, as [ξ; u], or the nearest equilibrium if the data show clearly that it is none."""
    n, spread = past.n, np.r_[target.std(0) * modelled, phi[:, -past.m :].std(0)]  # A disturbance is not moved.
    phi, target = deviations(phi, target, past, point)
    target, own = target[:, modelled], spread[:n][modelled]
    affine, spare = np.c_[phi, np.ones(len(phi))], len(phi) - phi.shape[1] - 1
    if (
        spare < 5
        or not (own.all() and spread[n:].all())
        or (_misfit(affine, target) > (1 - max(0.15, 15 / (15 + spare))) * _misfit(phi, target)).all()
    ):
        return point
    theta = batch.solve(affine, target)
    # At rest every lag is alike, so the columns of one signal add up.
    signal = past.per_column(np.arange(n), n + np.arange(past.m), np)
    summed = theta[:, :-1] @ (signal[:, None] == np.arange(len(point)))
    balance = (summed - np.eye(n, len(point))[modelled]) * spread / own[:, None]
    needed = -theta[:, -1] / own
    # Move ξ alone if that is enough. An integrator rests only at one input.
    if np.linalg.svdvals(balance[:, :n])[-1] * 20 > np.linalg.norm(needed):
        balance[:, n:] = 0
    return point + spread * np.linalg.lstsq(balance, needed)[0]


def held_out_simulation(
    phi: np.ndarray,
    target: np.ndarray,
    known: np.ndarray,
    past: History,
    point: np.ndarray,
    movable: bool,
    modelled: np.ndarray,
) -> np.ndarray:
    """For each row, the next ξ by a fit to the earlier rows that runs freely on the inputs and the disturbances.

    NaN in those rows.
    """
    rows, simulated = np.flatnonzero(known), np.full(target.shape, np.nan)
    fitted, judged = np.split(rows, [len(rows) - min(int(_HELD_OUT * len(rows)), _ROWS)])
    if len(fitted) < phi.shape[1]:
        return simulated
    point = point_of_rest(phi[fitted], target[fitted], past, point, modelled) if movable else point
    phi, target = deviations(phi, target, past, point)
    AB = np.asarray(past.state_space(batch.solve(phi[fitted], target[fitted]), np))  # pyright: ignore
    z, previous = phi[0, : past.size], -2
    for row in judged:
        z = z if row == previous + 1 else phi[row, : past.size]
        z = np.clip(AB @ np.append(z, phi[row, past.size :]), -1e100, 1e100)
        z[: past.n] = np.where(modelled, z[: past.n], target[row])
        simulated[row], previous = z[: past.n], row
    return simulated + point[: past.n]
