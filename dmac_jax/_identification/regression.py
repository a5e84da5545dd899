"""The model that a log supports: its point of rest, and how well it simulates unseen data.

`modelled` says which entries of ξ the model predicts. The others are measured disturbances, and only regressors.
"""

from typing import NamedTuple

import numpy as np

from .._estimation import batch
from .._estimation.history import History

_HELD_OUT = 0.3
_ROWS = 20_000  # Enough to judge a simulation.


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

    def regressors(self, past: History, resting: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """[z; a] and the next ξ for each row, and whether all of those are known."""
        measured = [self.xi, *(self.earlier(self.xi, lag, resting) for lag in range(1, past.samples))]
        inputs = [self.earlier(self.u, lag, resting) for lag in range(1, past.lags + 1)]
        phi = np.hstack([*measured, *inputs, self.u])[:-1]
        return phi, self.xi[1:], self.consecutive & np.isfinite(phi).all(1) & np.isfinite(self.xi[1:]).all(1)


def model(phi: np.ndarray, target: np.ndarray, modelled: np.ndarray) -> np.ndarray:
    """Θ by least squares. A measured disturbance is expected to stay where it is."""
    return np.where(modelled[:, None], batch.solve(phi, target), np.eye(len(modelled), phi.shape[1]))


def misfit(phi: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The sum of squared errors for each state, no lower than round-off."""
    return ((target - phi @ batch.solve(phi, target).T) ** 2).sum(0) + 1e-20 * (target**2).sum(0) + 1e-300


def affine(phi: np.ndarray) -> np.ndarray:
    return np.column_stack([phi - phi.mean(0), np.ones(len(phi))])


def gain_of_history(samples: Samples, modelled: np.ndarray) -> float:
    """By what factor the squared error falls if the model sees one more sample. Noise alone gives up to 2."""
    past = History.of(samples.xi.shape[1], samples.u.shape[1], 0, 0)
    phi, (richer, target, rows) = samples.regressors(past)[0], samples.regressors(past._replace(samples=2, lags=1))
    if rows.sum() < 2 * richer.shape[1]:
        return 1
    plain, rich = (misfit(affine(each[rows]), target[rows])[modelled].sum() for each in (phi, richer))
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
    constant, spare = np.c_[phi, np.ones(len(phi))], len(phi) - phi.shape[1] - 1
    if (
        spare < 5
        or not (own.all() and spread[n:].all())
        or (misfit(constant, target) > (1 - max(0.15, 15 / (15 + spare))) * misfit(phi, target)).all()
    ):
        return point
    theta = batch.solve(constant, target)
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
