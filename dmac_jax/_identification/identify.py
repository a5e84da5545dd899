"""`identify`: from a recorded log to a `Fit`."""

import os
import warnings
from collections.abc import Sequence
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._arguments import checks
from .._control.auto import LONGEST
from .._estimation.history import History
from . import doubts, regression, stamps
from .columns import Options, matches
from .fit import Fit
from .log import read_log
from .regression import Samples


def identify(
    log: str | os.PathLike | pd.DataFrame,
    states: str | int | Sequence[str | int],
    inputs: str | int | Sequence[str | int],
    *,
    time: str | int | None = None,
    about: Literal["first", "mean", "zero"] = "first",
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    empty_rows: Literal["skip", "gap"] | None = None,
    history: int | None = 0,
    dead_time: int | Sequence[int] | None = None,
    dt: float | None = None,
    time_format: str | None = None,
    sheet: str | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    measured_disturbances: str | int | Sequence[str | int] | None = None,
) -> Fit:
    """Fit [A B] to a log by least squares. Each row holds ξₖ and the uₖ applied from then on.

    Whatever is skipped, found or in doubt is given as a warning, and kept in the fit's `notes`.

    Args:
        log: A file of at most 100 MB (delimited text, `.mat`, `.npz` or `.xlsx`), or a DataFrame.
        states: The columns of ξ, by name or by number from 0. Case, spaces and a unit in brackets do not matter.
        inputs: The columns of u.
        time: The column by which gaps are found. The default is the one that looks most like a clock.
        about: The point that the model's deviations are from. The first sample and the mean are
            moved to an equilibrium if the log shows that they are none. Zero is never moved.
        encoding: The file's encoding, where it is neither Unicode nor Windows-1252.
        decimal: The decimal mark, where the file leaves it unclear.
        empty_rows: Whether an empty row hides a sample, where there is no time column to tell.
        history: How many samples of ξ the model sees. 0 says that ξ is the whole state, and None chooses as
            `AutoDMAC` does.
        dead_time: The samples by which the inputs act late. The default is to look for up to 50.
        dt: The sample time, where the log does not show it.
        time_format: Where the time column is unclear: its unit, such as `"ms"`, or `"mm:ss"`, `"hh:mm"`,
            `"day-first"` or `"month-first"`.
        sheet: The sheet of a workbook, where several have these columns.
        missing: Numbers or words that stand for no reading in the states and inputs, such as `[-9999, "ERR"]`.
        measured_disturbances: The columns of signals that act on the plant, and that the inputs cannot move, such
            as the weather. They are part of ξ, after `states` unless listed there, but are not predicted.
    """
    states, modelled = _sensors(_columns("states", states), measured_disturbances)
    inputs = _columns("inputs", inputs)
    n, m = len(states), len(inputs)
    checks.choose("about", about, ("first", "mean", "zero"))
    checks.choose("decimal", decimal or ".", (".", ","))
    checks.choose("empty_rows", empty_rows or "gap", ("skip", "gap"))
    checks.choose("time_format", time_format or "s", stamps.FORMATS)
    past = History.of(n, m, checks.optional(checks.integer("history", 0, LONGEST))(history), 0)
    dt = None if dt is None else float(checks.positive("dt")(dt))
    time = None if time is None else str(time)
    options = Options(time, time_format, dt, encoding, decimal, empty_rows, sheet, _marks(missing))
    values, consecutive, dt, clock, remarks = read_log(log, [*states, *inputs], np.flatnonzero(modelled), options)
    for note in remarks:  # At once, as they may explain why no fit is found.
        warnings.warn(note, stacklevel=2)
    samples = Samples(values[:, :n], values[:, n:], consecutive)

    notes = []
    late = regression.find_dead_time(samples, past, modelled) if dead_time is None else _dead_time(dead_time, m)
    if dead_time is None and late.any():
        found = ", ".join(
            f"{name} by {checks.count(int(d), 'sample')}" for name, d in zip(inputs, late, strict=True) if d
        )
        notes.append(f"Found a dead time, and fitted the model with it: {found}. Set dead_time=0 to do without.")
    phi, target, known = samples.delayed(late).regressors(past)
    if late.any() and not np.ptp(phi[known][:, -m:], axis=0).all():  # A step at the very start, from rest.
        phi, target, known = samples.delayed(late, resting=True).regressors(past)
    if known.sum() < phi.shape[1]:
        raise ValueError(
            f"The log has {known.sum()} pairs of consecutive samples; a fit needs at least {phi.shape[1]}. "
            "Signals that were recorded at different times must first be resampled to one clock."
        )

    complete = values[np.isfinite(values).all(1)]
    point = {"first": complete[0], "mean": complete.mean(0), "zero": 0 * complete[0]}[about]
    simulated = regression.held_out_simulation(phi, target, known, past, point, about != "zero", modelled)
    missed = (simulated - target)[np.isfinite(simulated).all(1)]
    drivers = np.c_[target[:, ~modelled], phi[:, -m:]]
    caveats = doubts.about_held_out(drivers[known], target[known][:, modelled], simulated[known][:, modelled])
    if about != "zero":
        point = regression.point_of_rest(phi[known], target[known], past, point, modelled)
    phi, target = regression.deviations(phi, target, past, point)
    excitation = _excitation(np.hstack([phi[known, :n], phi[known, -m:]]), [*states, *inputs])
    theta = regression.model(phi[known], target[known], modelled)

    def rms(errors: np.ndarray) -> np.ndarray:
        return np.where(modelled, np.sqrt(np.mean(errors**2, 0)), np.nan)

    for note in notes:
        warnings.warn(note, stacklevel=2)
    A, B = np.hsplit(np.asarray(past.state_space(theta, np)), [past.size])  # pyright: ignore
    return Fit(
        A=A,
        B=B,
        xi_offset=point[:n],
        u_offset=point[n:],
        dt=dt,
        rms_error=rms((target - phi @ theta.T)[known]),
        excitation=excitation,
        information=phi[known].T @ phi[known],
        pairs=int(known.sum()),
        gaps=int((~samples.regressors(History.of(n, m, 0, 0))[2]).sum()),
        dead_time=late,
        history=past.lags,
        held_out_error=rms(missed) if len(missed) else None,
        notes=(*remarks, *notes, *caveats),
        names=(*states, *inputs),
        samples=samples,
        simulated=np.vstack([np.full(n, np.nan), simulated]),
        clock=clock,
        measured_disturbances=tuple(np.flatnonzero(~modelled).tolist()),
    )


def _columns(name: str, given: Any, empty: bool = False) -> list[str]:
    listed = checks.names(name, str(given) if isinstance(given, int | np.integer) else given, empty)
    return [str(each) for each in listed]


def _sensors(states: list[str], disturbances: Any) -> tuple[list[str], np.ndarray]:
    """The columns of ξ, and whether the model predicts each."""
    outside = [] if disturbances is None else _columns("measured_disturbances", disturbances, empty=True)
    names = [*states, *(name for name in outside if not matches(name, states))]
    modelled = ~np.isin(range(len(names)), [place for name in outside for place in matches(name, names)])
    if not modelled.any():
        raise ValueError("Every state is among the measured_disturbances. Name at least one that the inputs move.")
    return names, modelled


def _marks(given: Any) -> list[str]:
    marks = np.ravel(np.array([] if given is None else given, object))
    if not all(isinstance(mark, str | Real) for mark in marks):
        raise TypeError(f"missing must be a list of numbers or words, such as [-9999], got {given!r}.")
    return [str(mark).strip() for mark in marks]


def _dead_time(given: Any, n_inputs: int) -> np.ndarray:
    checks.require_per_channel("dead_time", checks.real("dead_time", given, 1), n_inputs, "input")
    return np.array(
        [checks.integer("dead_time", 0, 500)(each) for each in np.broadcast_to(given, n_inputs).tolist()]
    )


def _excitation(phi: np.ndarray, names: list[str]) -> float:
    lengths = np.linalg.norm(phi, axis=0)
    _, singular, directions = np.linalg.svd(phi / np.where(lengths > 0, lengths, 1), full_matrices=False)
    if singular[-1] < 1e-7:
        idle = [name for name, share in zip(names, directions[-1], strict=True) if abs(share) > 0.01]
        cause = f"{idle[0]} never changes" if len(idle) == 1 else f"{' and '.join(idle)} move in step"
        raise ValueError(
            f"The log does not determine the model, because {cause}. Record with independent excitation. "
            "For a step test whose signals were all zero before it, set about='zero'."
        )
    return float(singular[-1] ** 2)
