"""From samples to a `Fit`: of every sensor, or of a few modes of them."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._arguments import checks
from .._control.auto import SAMPLES_OF_MODES
from .._estimation.history import History
from .._outcomes import faults
from . import doubts, regression, snapshots
from .dead_time import find as find_dead_time
from .fit import Fit
from .regression import Samples

Note = Callable[[str], None]


class Fitted(NamedTuple):
    fit: Fit
    errors: np.ndarray  # One step ahead, for each row but the first. NaN where no pair was fitted.


def of_signals(
    samples: Samples,
    names: Sequence[str],
    modelled: np.ndarray,
    history: int | None,
    dead_time: np.ndarray | None,
    about: str,
    note: Note,
) -> Fitted:
    n, m = samples.xi.shape[1], samples.u.shape[1]
    past = History.of(n, m, history, 0)
    late = find_dead_time(samples, past, modelled) if dead_time is None else dead_time
    phi, target, known = samples.delayed(late).regressors(past)
    if late.any() and not np.ptp(phi[known][:, -m:], axis=0).all():  # A step at the very start, from rest.
        phi, target, known = samples.delayed(late, resting=True).regressors(past)
    if known.sum() < phi.shape[1]:
        raise ValueError(
            f"The log has {known.sum()} pairs of consecutive samples; a fit needs at least {phi.shape[1]}. "
            "Signals that were recorded at different times must first be resampled to one clock."
        )

    complete = (values := np.c_[samples.xi, samples.u])[np.isfinite(values).all(1)]
    point = {"first": complete[0], "mean": complete.mean(0), "zero": 0 * complete[0]}[about]
    simulated = regression.held_out_simulation(phi, target, known, past, point, about != "zero", modelled)
    missed = (simulated - target)[np.isfinite(simulated).all(1)]
    drivers = np.c_[target[:, ~modelled], phi[:, -m:]]
    caveats = doubts.about_held_out(drivers[known], target[known][:, modelled], simulated[known][:, modelled])
    if about != "zero":
        point = regression.point_of_rest(phi[known], target[known], past, point, modelled)
    phi, target = regression.deviations(phi, target, past, point)
    excitation = _excitation(np.hstack([phi[known, :n], phi[known, -m:]]), names)
    theta = regression.model(phi[known], target[known], modelled)
    errors = np.where(known[:, None], target - phi @ theta.T, np.nan)

    def rms(errors: np.ndarray) -> np.ndarray:
        return np.where(modelled, np.sqrt(np.mean(errors**2, 0)), np.nan)

    if dead_time is None and late.any():
        each = (f"{name} by {checks.count(int(d), 'sample')}" for name, d in zip(names[n:], late, strict=True) if d)
        note(f"Found a dead time, and fitted the model with it: {', '.join(each)}. Set dead_time=0 to do without.")
    if history == 0 and regression.gain_of_history(samples.delayed(late), modelled) > 10:
        note("The sensors do not show the whole state, as when they see positions but no rates. Set history=None.")
    A, B = np.hsplit(np.asarray(past.state_space(theta, np)), [past.size])  # pyright: ignore
    fit = Fit(
        A=A,
        B=B,
        xi_offset=point[:n],
        u_offset=point[n:],
        dt=None,
        rms_error=rms(errors[known]),
        excitation=excitation,
        information=phi[known].T @ phi[known],
        pairs=int(known.sum()),
        gaps=int((~samples.regressors(History.of(n, m, 0, 0))[2]).sum()),
        dead_time=late,
        history=past.lags,
        held_out_error=rms(missed) if len(missed) else None,
        notes=tuple(caveats),
        names=tuple(names),
        samples=samples,
        simulated=np.vstack([np.full(n, np.nan), simulated]),
        measured_disturbances=tuple(np.flatnonzero(~modelled).tolist()),
    )
    return Fitted(fit, errors)


def of_modes(
    samples: Samples,
    names: Sequence[str],
    modelled: np.ndarray,
    count: int | None,
    history: int | None,
    dead_time: np.ndarray | None,
    about: str,
    note: Note,
) -> Fit:
    """The same fit, to the amplitudes of so many modes and to the measured disturbances."""
    n, field, outside = len(modelled), np.flatnonzero(modelled), np.flatnonzero(~modelled)
    found = snapshots.decomposed(samples.xi[:, field] if outside.size else samples.xi, count, about != "zero")
    broken, k = {int(field[i]): why for i, why in sorted(found.broken.items())}, found.shapes.shape[1]
    if broken:
        note(f"Left out: {faults.in_words(broken, names)}.")
    if count is None and k == snapshots.MOST_FOUND:
        note(f"At least {k} modes stand out from the noise, and 'auto' takes no more. Give modes a count.")
    centre, shapes = np.zeros(n), np.zeros((n, k + len(outside)))
    centre[field], shapes[field, :k], shapes[outside, k:] = found.centre, found.shapes, np.eye(len(outside))

    reduced = samples._replace(xi=np.c_[found.amplitudes, samples.xi[:, outside]])
    own = [*(f"mode {i + 1}" for i in range(k)), *(names[int(i)] for i in outside), *names[n:]]
    moves = np.arange(shapes.shape[1]) < k
    fit, errors = of_signals(
        reduced, own, moves, SAMPLES_OF_MODES if history is None else history, dead_time, about, note
    )

    def rms(errors: np.ndarray) -> np.ndarray:
        """For each sensor, with what the modes leave out."""
        rows = np.isfinite(errors).all(1)
        missed = samples.xi[1:][rows] - centre - (reduced.xi[1:] - errors)[rows] @ shapes.T
        squares = np.nansum(missed**2, 0) / np.maximum(np.isfinite(missed).sum(0), 1)
        return np.where(modelled & ~np.isin(np.arange(n), list(broken)), np.sqrt(squares), np.nan)

    assert fit.simulated is not None
    with np.errstate(over="ignore"):
        return dataclasses.replace(
            fit,
            xi_offset=centre + shapes @ fit.xi_offset,
            rms_error=rms(errors),
            held_out_error=None if fit.held_out_error is None else rms((reduced.xi - fit.simulated)[1:]),
            names=tuple(names),
            samples=samples,
            simulated=centre + fit.simulated @ shapes.T,
            measured_disturbances=tuple(outside.tolist()),
            shapes=shapes,
            broken_sensors=broken,
        )


def _excitation(phi: np.ndarray, names: Sequence[str]) -> float:
    lengths = np.linalg.norm(phi, axis=0)
    _, singular, directions = np.linalg.svd(phi / np.where(lengths > 0, lengths, 1), full_matrices=False)
    if singular[-1] < 1e-7:
        idle = [name for name, share in zip(names, directions[-1], strict=True) if abs(share) > 0.01]
        if len(idle) > 8:
            raise ValueError(
                f"{len(idle):,} of the signals move in step, as sensors of a few modes do. Set modes='auto'."
            )
        cause = f"{idle[0]} never changes" if len(idle) == 1 else f"{' and '.join(idle)} move in step"
        raise ValueError(
            f"The log does not determine the model, because {cause}. Record with independent excitation. "
            "For a step test whose signals were all zero before it, set about='zero'."
        )
    return float(singular[-1] ** 2)
