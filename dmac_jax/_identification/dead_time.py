"""How late each input of a log acts.

A delay can flatter a model that is too simple, so one is claimed only if a richer model has no use for the newer
inputs either. The constants were set on the random plants of `benchmarks/dead_times.py`.
"""

import numpy as np

from .._estimation.history import History
from .regression import Samples, affine, misfit

LONGEST_SOUGHT = 50  # Samples.
_ROWS, _STRETCH = 20_000, 1000  # Enough to find one, and the pieces in which they are chosen.
_RICHER = 3  # Samples of history more than the model's own.
_CHANCE = 20.0  # The most that an input is worth by chance: rows times the log of the factor on the squared errors.
_SHARP = 50.0  # An input that sets in at once is worth so many times its next newer value.


def find(samples: Samples, past: History, modelled: np.ndarray) -> np.ndarray:
    """The samples by which each input acts late."""
    samples = _liveliest(samples)
    found = _best_for_model(samples, past, modelled)
    for j in range(past.m):
        found[j] = _confirmed(samples, past, modelled, found, j)
    return found


def _best_for_model(samples: Samples, past: History, modelled: np.ndarray) -> np.ndarray:
    """For each input, the delay that fits best, if that at least halves the squared error."""

    def score(dead_time: np.ndarray) -> float:
        phi, target, known = samples.delayed(dead_time, resting=True).regressors(past)
        if known.sum() < 4 * (phi.shape[1] + 1):
            return np.inf
        return np.log(misfit(affine(phi[known]), target[known] - target[known].mean(0))[modelled]).sum()

    best, delays = np.zeros(past.m, int), range(min(LONGEST_SOUGHT, _longest(samples) // 4) + 1)
    for j in [*range(past.m)] * min(past.m, 2):
        scores = np.array([score(np.where(np.arange(past.m) == j, d, best)) for d in delays])
        best[j] = scores.argmin() if scores.min() < scores[0] + np.log(0.5) else 0
    return best


def _confirmed(samples: Samples, past: History, modelled: np.ndarray, found: np.ndarray, j: int) -> int:
    """The age of input j's newest value that a richer model needs. If its effect creeps in, at most that found."""
    width = past.lags + _RICHER
    ages = range(max(found[j], min(LONGEST_SOUGHT, _longest(samples) // 8)) + width + 1)
    others = samples.delayed(found, resting=True)
    rich = History(past.n, past.m - 1, past.samples + _RICHER - 1, width)
    base, target, known = others._replace(u=np.delete(others.u, j, 1)).regressors(rich, resting=True)
    inputs = np.hstack([samples.earlier(samples.u[:, [j]], age, resting=True) for age in ages])[:-1]
    known &= np.isfinite(inputs).all(1)
    if min(known.sum() - base.shape[1], _longest(samples)) < 2 * len(ages):
        return int(found[j]) * (found[j] > 2)  # These rows are too few to tell a short delay from a lag.

    # Before a record began, the inputs are taken to have rested. Where they did not, its first rows mislead.
    is_late = np.isfinite(samples.earlier(np.zeros((len(samples.u), 1)), found.max() + width))[:-1, 0]
    choices = (rows for rows in (known, known & is_late) if rows.sum() - base.shape[1] >= 2 * len(ages))
    return max(_onset(affine(base[rows]), inputs[rows], target[rows][:, modelled], found[j]) for rows in choices)


def _onset(base: np.ndarray, inputs: np.ndarray, target: np.ndarray, found: int) -> int:
    """The first column of `inputs` that is needed beside `base` and all later ones."""
    from_age = _log_misfits(base, inputs[:, ::-1], target)[::-1]
    worth = np.diff(from_age, axis=0).max(1) * (len(base) - base.shape[1] - inputs.shape[1])
    if not (needed := np.flatnonzero(worth > _CHANCE)).size:
        return 0
    onset = int(needed[0])
    is_sharp = worth[onset] > _SHARP * (worth[max(onset - 1, 0)] + 2)
    return onset if is_sharp else min(int(found), onset)


def _longest(samples: Samples) -> int:
    """The most rows in one record."""
    return int(np.diff(np.flatnonzero(np.r_[True, ~samples.consecutive, True])).max())


def _log_misfits(base: np.ndarray, more: np.ndarray, target: np.ndarray) -> np.ndarray:
    """For each target, the log of its squared errors by `base` and the first 0, 1, … columns of `more`."""
    target = target - target.mean(0)
    R = np.linalg.qr(np.hstack([base, more, target]), "r")[base.shape[1] :, -target.shape[1] :]
    left = np.cumsum(R[::-1] ** 2, 0)[::-1][: more.shape[1] + 1]
    return np.log(left + 1e-20 * (target**2).sum(0) + 1e-300)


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
