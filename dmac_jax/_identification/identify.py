"""`identify`: from a recorded log to a `Fit`."""

import dataclasses
import functools
import os
import threading
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from .._arguments import checks
from .._arguments.warn import warn
from .._control.auto import LONGEST
from .._logs import TIME_FORMATS, Options, Wanted, read_log
from . import fitting
from .fit import Fit
from .prediction_error import LONGEST_DELAY
from .problem import Request
from .solving import METHODS

Source = str | os.PathLike | pd.DataFrame | Mapping[Any, Any]

_ONE_AT_A_TIME = threading.RLock()  # Calls that overlapped would restore the wrong number of threads.
_libraries = functools.cache(ThreadpoolController)


def identify(
    log: Source | Sequence[Source],
    states: str | int | Sequence[str | int],
    inputs: str | int | Sequence[str | int] | None = None,
    *,
    time: str | int | None = None,
    about: Literal["first", "mean", "zero"] = "first",
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    empty_rows: Literal["skip", "gap"] | None = None,
    history: int | None = None,
    dead_time: int | Sequence[int] | None = None,
    dt: float | None = None,
    time_format: str | None = None,
    sheet: str | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    measured_disturbances: str | int | Sequence[str | int] | None = None,
    modes: int | Literal["auto"] | None = None,
    trial: str | int | None = None,
    method: Literal["prediction_error", "least_squares"] = "prediction_error",
) -> Fit:
    """Fit a linear model to a log. Each row holds ξₖ and the uₖ applied from then on.

    The data choose the history, the dead times and any direct term. Noise and feedback do not bias the result.
    Whatever is skipped or in doubt is given as a warning, and kept in the fit's `notes`.

    Args:
        log: A file of at most 100 MB (delimited text, `.mat`, `.npz` or `.xlsx`), a DataFrame, a dict of arrays or
            an `xarray.Dataset`. A list of them gives one fit, in which no pair of samples spans two.
        states: The columns of ξ, by name or by number from 0. Case, spaces and a unit in brackets do not matter.
            A pattern such as `"T*"` stands for all that it matches, and the name of an array for all its columns.
        inputs: The columns of u. Without any, the fit gives the modes in which the plant moves by itself.
        time: The column by which gaps are found. The default is the one that looks most like a clock.
        about: The point near which the model's equilibrium is taken: the first sample or the mean. `"zero"` says
            that the plant rests where all signals are zero.
        encoding: The file's encoding, where it is neither Unicode nor Windows-1252.
        decimal: The decimal mark, where the file leaves it unclear.
        empty_rows: Whether an empty row hides a sample, where there is no time column to tell.
        history: How many samples of ξ the model may see. 0 says that ξ is the whole state.
        dead_time: The samples by which the inputs act late. The default is to look for up to 500, within a quarter
            of the log.
        dt: The sample time, where the log does not show it.
        time_format: Where the time column is unclear: its unit, such as `"ms"`, or `"mm:ss"`, `"hh:mm"`,
            `"day-first"` or `"month-first"`.
        sheet: The sheet of a workbook, where several have these columns.
        missing: Numbers or words that stand for no reading in the states and inputs, such as `[-9999, "ERR"]`.
        measured_disturbances: The columns of signals that act on the plant, and that the inputs cannot move, such
            as the weather. They are part of ξ, after `states` unless listed there, but are not predicted.
        modes: For many sensors: how many modes of them to model. `"auto"` takes those
            that stand out from the noise. Broken sensors are then left out, and single missing readings filled in.
        trial: The column that labels the trials within a log. The default is one named like `trial` or `run`.
        method: `"least_squares"` is the paper's batch estimator, and with `modes` plain DMD with control. It
            chooses nothing, so it has no history and no dead time unless you give them. Noise biases it.
    """
    states = _columns("states", states)
    outside = (
        [] if measured_disturbances is None else _columns("measured_disturbances", measured_disturbances, True)
    )
    checks.choose("about", about, ("first", "mean", "zero"))
    checks.choose("decimal", decimal or ".", (".", ","))
    checks.choose("empty_rows", empty_rows or "gap", ("skip", "gap"))
    checks.choose("time_format", time_format or "s", TIME_FORMATS)
    history = checks.optional(checks.integer("history", 0, LONGEST))(history)
    checks.choose("method", method, list(METHODS))
    modes = _modes(modes)
    dt = None if dt is None else float(checks.positive("dt")(dt))
    time, trial = (None if column is None else str(column) for column in (time, trial))
    options = Options(time, time_format, dt, encoding, decimal, empty_rows, sheet, _marks(missing), trial)
    wanted = Wanted(
        states, outside, _columns("inputs", [] if inputs is None else inputs, True), is_field=modes is not None
    )
    read = read_log(log, wanted, options)

    notes: list[str] = []

    def noting(note: str) -> None:
        notes.append(note)
        warn(note)  # At once, as it may explain why no fit is found.

    for note in read.notes:
        noting(note)
    late = None if dead_time is None else _dead_time(dead_time, len(read.names) - len(read.modelled))
    # A trial model may run away, and is then the worst. On matrices this small, threads only wait for each other.
    with np.errstate(all="ignore"), _ONE_AT_A_TIME, _libraries().limit(limits=1, user_api="blas"):
        fit = fitting.fitted(read, Request(method, history, late, about, modes), noting)
    return dataclasses.replace(fit, notes=(*notes, *fit.notes), reading=(wanted, options))


def _modes(modes: Any) -> Any:
    if modes is None or (isinstance(modes, str) and checks.choose("modes", modes, ["auto"])):
        return modes
    if np.ndim(modes):
        raise TypeError("modes must be a count or 'auto', since identify finds the shapes itself.")
    return checks.integer("modes")(modes)


def _columns(name: str, given: Any, empty: bool = False) -> list[str]:
    listed = checks.names(name, str(given) if isinstance(given, int | np.integer) else given, empty)
    return [str(each) for each in listed]


def _marks(given: Any) -> list[str]:
    marks = np.ravel(np.array([] if given is None else given, object))
    if not all(isinstance(mark, str | Real) for mark in marks):
        raise TypeError(f"missing must be a list of numbers or words, such as [-9999], got {given!r}.")
    return [str(mark).strip() for mark in marks]


def _dead_time(given: Any, n_inputs: int) -> np.ndarray:
    checks.require_per_channel("dead_time", checks.real("dead_time", given, 1), n_inputs, "input")
    return np.array(
        [checks.integer("dead_time", 0, LONGEST_DELAY)(each) for each in np.broadcast_to(given, n_inputs).tolist()],
        int,
    )
