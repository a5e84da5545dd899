"""How likely a log is under a model, and the model of a given structure that makes it likeliest."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from . import lapack
from .model import Model, Structure, radius, times, within
from .records import Records, Recursion, Span, Stack, applied, impulses, quick_triangle

EXACT = 1e-20  # An error with this variance is round-off, since the signals are scaled to 1.
_VAST = 1e30
_ROUNDS, _ROUGH = 15, 0.03
SEARCHED = 24_000  # Readings: the most on which many structures are tried.
_MOST_WORK = 1e9  # In one round of the exact method: the readings times the square of the coefficients.


class Judged(NamedTuple):
    """A model with its errors of prediction, one step ahead."""

    model: Model
    misfit: float  # The log determinant of their covariance.
    covariance: Float[np.ndarray, "p p"]
    errors: Float[np.ndarray, "rows p"]  # Zero at a hole.
    y: Float[np.ndarray, "rows p"]  # With the model's prediction in each hole.
    recursion: Recursion
    first_states: Stack  # The errors that each would cause.
    span: Span


class Likelihood:
    """Of the models of one structure."""

    def __init__(self, records: Records, structure: Structure) -> None:
        taps = [records.earlier(u, lags) for u, lags in zip(records.u.T, structure.taps, strict=True)]
        self.taps = np.concatenate([np.zeros((0, len(records.u))), *taps])
        if structure.before == "rest":
            self.taps -= self.taps[:, :1]
        self.kept = structure.judged(records)
        if not self.kept.all():
            records, self.taps = records.where(self.kept), self.taps[:, self.kept]
        self.records, self.structure = records, structure
        is_linear = structure.noise == "equation" and not (
            records.has_holes or structure.colour or structure.before == "rest"
        )
        self.is_exact = is_affordable(records, structure) and not is_linear
        self.impulses = impulses(records, structure.free_rows * self.is_exact)
        self.is_free = records.age < structure.free_rows
        given = np.add.reduceat(~records.holes, records.starts, dtype=int) if len(records.y) else np.zeros((1, 1))
        self.rows = np.maximum(given - structure.free_rows, 0).sum(0)  # For each sensor, those that tell something.
        self.spare = np.maximum(self.rows - sum(structure.sizes), 1)
        self.limit = 1 + 2 / max(len(records.y), 1)  # A root of C beyond it would make the errors grow.

    def judge(self, model: Model, whitening: np.ndarray | None = None) -> Judged:
        records, A = self.records, times(model.D, model.A)
        level = model.c * (is_level := self.structure.before == "rest")
        y = records.known - level * ~records.holes if is_level else records.known
        drive = applied(A, y) - coloured(model.D, (model.B @ self.taps)).T - (model.c - level)
        drive[self.is_free] = 0
        recursion = Recursion(A, model.C, records)
        solved = recursion(np.concatenate([drive[None], self.impulses]))
        if records.has_holes:  # A and C take turns there, and may run away though each is stable.
            solved = np.nan_to_num(solved, nan=_VAST).clip(-_VAST, _VAST)
        felt = self._felt(solved, whitening)
        span = Span(felt[1:], records)
        span.correct(solved[:1], felt[:1], solved[1:])
        errors = solved[0]
        if records.has_holes:
            errors, y = errors * ~records.holes, y - errors * records.holes
        covariance = errors.T @ errors / np.sqrt(self.spare * self.spare[:, None])
        covariance.flat[:: len(covariance) + 1] += 1e-13 * covariance.diagonal() + EXACT
        misfit = np.log(covariance[0, 0]) if len(covariance) == 1 else np.linalg.slogdet(covariance)[1]
        return Judged(
            model, misfit if misfit < np.inf else np.inf, covariance, errors, y, recursion, solved[1:], span
        )

    def curvature(self, now: Judged) -> "Curvature":
        """Where the exact slopes are too many, C is left out of them. Then all sensors share one regression."""
        if self.is_exact:
            return Curvature.of(triangle(self.slopes(now)), np.ones((1, 1)))
        mix = np.linalg.cholesky(now.covariance)
        columns = np.concatenate([self._regressors(now), np.linalg.solve(mix, now.errors.T)])
        return Curvature.of(triangle(columns * ~self.is_free), mix)

    def _regressors(self, now: Judged) -> Float[np.ndarray, "count rows"]:
        """What each of a sensor's coefficients multiplies."""
        structure, model, rows = self.structure, now.model, len(now.y)
        readings = lagged(coloured(model.D, now.y.T), structure.depth)
        errors = lagged(now.errors.T, len(model.C) - 1)
        shared = [(errors - readings if structure.noise == "sensors" else -readings)[structure.used.ravel()]]
        shared += [coloured(model.D, self.taps), *[errors] * (structure.noise == "any")]
        return np.concatenate([*shared, np.ones((int(structure.has_constant), rows))])

    def slopes(self, now: Judged) -> Stack:
        """By how much the errors fall for each coefficient, and lastly the errors themselves. All are whitened."""
        structure, model, (rows, p), shared = self.structure, now.model, now.y.shape, self._regressors(now)
        drives = np.zeros((structure.size + 1, rows, p))
        by_sensor = drives[: p * len(shared)].reshape(p, -1, rows, p)
        for i in range(p):
            by_sensor[i, :, :, i] = shared
            if structure.before == "rest" and structure.has_constant:
                by_sensor[i, -1] = applied(times(model.D, model.A), ~self.records.holes * np.eye(p)[i])
        if structure.colour:
            wandering = applied(model.A, now.y).T - model.B @ self.taps
            drives[-1 - structure.colour : -1] = -lagged(wandering, structure.colour).reshape(-1, p, rows).mT
        drives[:, self.is_free] = 0
        drives = now.recursion(drives)
        drives[-1] = now.errors
        if p == 1:
            return now.span.remove(self._felt(drives, None)) / np.sqrt(now.covariance)
        white = whitening(now)
        return Span(self._felt(now.first_states, white), self.records).remove(self._felt(drives, white))

    def _felt(self, errors: Stack, whitening: np.ndarray | None) -> Stack:
        errors = errors * ~self.records.holes if self.records.has_holes else errors
        return (
            errors
            if whitening is None
            else (errors.reshape(-1, len(whitening)) @ whitening.T).reshape(errors.shape)
        )

    def sound(self, model: Model) -> Model | None:
        """The model, or one nearby, whose errors do not grow."""
        if self.structure.noise == "sensors":
            return model if radius(model.A) <= self.limit else None
        return model._replace(C=within(model.C, self.limit), D=within(model.D[:, None, None], 1).ravel())


def is_affordable(records: Records, structure: Structure) -> bool:
    """Whether the exact method is, on as many rows as a search takes."""
    return min(records.y.size, SEARCHED) * structure.size**2 <= _MOST_WORK


def whitening(now: Judged) -> np.ndarray | None:
    return None if len(now.covariance) == 1 else np.linalg.inv(np.linalg.cholesky(now.covariance))


def lagged(signals: Float[np.ndarray, "p rows"], count: int) -> Float[np.ndarray, "count*p rows"]:
    found = np.zeros((count, *signals.shape))
    for lag in range(1, count + 1):
        found[lag - 1, :, lag:] = signals[:, :-lag]
    return found.reshape(-1, signals.shape[1])


def coloured(D: np.ndarray, signals: Float[np.ndarray, "count rows"]) -> Float[np.ndarray, "count rows"]:
    total = signals if len(D) == 1 else signals.copy()
    for lag in range(1, len(D)):
        total[:, lag:] += D[lag] * signals[:, :-lag]
    return total


def triangle(columns: Float[np.ndarray, "count numbers"]) -> Float[np.ndarray, "count count"]:
    """R of their QR decomposition. The columns are overwritten."""
    columns, found = columns.reshape(len(columns), -1), np.zeros((len(columns), len(columns)))
    if (R := quick_triangle(columns, 1e-7)) is not None:
        return R
    R = lapack.dgeqrf(columns.T, overwrite_a=True)[0][: len(columns)]
    found[: len(R)] = R
    return np.triu(found)


class Curvature(NamedTuple):
    """How the misfit changes round a model, along independent directions of its coefficients."""

    sizes: Float[np.ndarray, " count"]  # One over the standard deviation along each.
    directions: Float[np.ndarray, "count count"]
    pull: Float[np.ndarray, "shares count"]  # How many of those deviations away the best model seems to be.
    mix: Float[np.ndarray, "shares shares"]  # From whitened sensors to real ones, if they share the directions.

    @classmethod
    def of(cls, R: Float[np.ndarray, "count+shares count+shares"], mix: np.ndarray) -> "Curvature":
        """From the triangle of the slopes and the errors."""
        R, errors = np.hsplit(np.nan_to_num(R[: -len(mix)], posinf=0, neginf=0), [-len(mix)])
        lengths = np.sqrt((R**2).sum(0))
        lengths[lengths <= 1e-14 * lengths.max()] = np.inf
        U, sizes, directions = np.linalg.svd(R / lengths)
        sizes[sizes < 1e-12] = np.inf
        return cls(sizes, directions / lengths, errors.T @ U * (sizes < np.inf), mix)

    def step(self, pull: Float[np.ndarray, "shares count"], damping: float = 0) -> Float[np.ndarray, " all"]:
        return (self.mix @ (pull / (self.sizes + damping / self.sizes)) @ self.directions).ravel()


def refined(likelihood: Likelihood, now: Judged, goal: float = np.inf, floor: float = np.inf) -> Judged:
    """By Levenberg and Marquardt's method. It gives up once the misfit shows no promise of falling to the goal.

    The `floor` is the misfit that the right structure would have. Far above that, a rough result will do.
    """
    rows, damping, slight = likelihood.rows.mean(), 0.0, max(0.1, likelihood.structure.size / 100)
    for done in range(_ROUNDS):
        if not np.log(2 * EXACT) * len(now.covariance) < now.misfit < np.inf:
            break
        curvature = likelihood.curvature(now)
        promise = -np.log1p(-min((curvature.pull**2).sum() / rows, 1 - 1e-12))
        if rows * promise < 2 * slight or now.misfit - 2 * promise - (6 if done < 2 else 2) / rows > goal:
            break
        least = curvature.sizes.min() ** 2
        for _ in range(8 if likelihood.is_exact else 1):
            model = likelihood.sound(now.model.moved(curvature.step(curvature.pull, damping)))
            if model is not None and (then := likelihood.judge(model, whitening(now))).misfit < now.misfit:
                break
            damping = max(max(10, least ** (-1 / 7)) * damping, least / 2)
        else:
            break
        now, gained, damping = then, now.misfit - then.misfit, damping / 10
        if rows * gained < slight or gained < _ROUGH * (now.misfit - floor - 0.3):
            break
    return now
