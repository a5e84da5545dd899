"""From a log to the solution of either method: for every sensor, or for a few modes of them."""

from collections.abc import Callable

import numpy as np

from .._arguments import checks
from .._logs import Log
from .._outcomes import faults
from . import least_squares, prediction_error, snapshots
from .problem import Request, Signals, Solution, Values
from .snapshots import MOST_FOUND, Basis
from .wild import Marks, alone

METHODS = {"prediction_error": prediction_error.solved, "least_squares": least_squares.solved}
_FEWEST_REDUCED, _MOST_WITHOUT_MODES = 6, 50  # Sensors.
_MOST_NAMED, _MOST_BASES = 3, 3


def solved(log: Log, request: Request, note: Callable[[str], None]) -> tuple[Log, Basis | None, Signals, Solution]:
    """The log comes back without its wild readings. Those bend the shapes, which are then found again."""
    n, field, clean = len(log.modelled), np.flatnonzero(log.modelled), log
    drivers, wild = np.r_[n : len(log.names), np.flatnonzero(~log.modelled)], np.zeros(log.values.shape, bool)
    if request.modes is None and len(field) > _MOST_WITHOUT_MODES:
        note(f"A model of all {n:,} sensors is too large to control with. Set modes='auto', or a count.")
    if request.method != "least_squares" and len(field) >= _FEWEST_REDUCED:
        wild[:, field] = alone(log.readings)
        clean = log._replace(values=np.where(wild, np.nan, log.values)) if wild.any() else log
    bases = 0
    while True:
        readings = clean.readings
        basis, bases = _basis(readings, request), bases + 1
        y = readings if basis is None else basis.amplitudes(readings)
        p = y.shape[1]
        own = [log.names[i] for i in field] if basis is None else [f"mode {i + 1}" for i in range(p)]
        names = [*own, *(log.names[i] for i in drivers)]
        signals = Signals(y, clean.values[:, drivers], log.consecutive, names, len(log.names) - n)
        solution = METHODS[request.method](signals, request if basis is None else request._replace(modes=p))
        in_y, in_drivers = np.hsplit(solution.wild, [p])
        if solution.wild.any():
            wild[:, field] |= in_y if basis is None else in_y.any(1, keepdims=True) & np.isfinite(readings)
            wild[:, drivers] |= in_drivers
            clean, signals = log._replace(values=np.where(wild, np.nan, log.values)), signals.without(solution.wild)
        if basis is None or not in_y.any() or bases == _MOST_BASES:
            break

    if basis and basis.broken:
        note(f"Left out: {faults.in_words({int(field[i]): why for i, why in basis.broken.items()}, log.names)}.")
    if request.modes == "auto" and p == MOST_FOUND:
        note(f"At least {p} modes stand out from the noise, and 'auto' takes no more. Give modes a count.")
    if wild.any():
        note(_passed_over(log, wild))
    return clean, basis, signals, solution


def _basis(readings: Values, request: Request) -> Basis | None:
    """Unasked, many sensors are reduced only if a few modes clearly hold all that they show."""
    is_centred, weighs = request.about != "zero", request.method != "least_squares"
    if request.modes is not None:
        count = None if request.modes == "auto" else request.modes
        return snapshots.decomposed(readings, count, is_centred, weighs)
    if not weighs or readings.shape[1] < _FEWEST_REDUCED or request.history == 0:
        return None
    basis = snapshots.decomposed(readings, None, is_centred, weighs)
    left = (readings - basis.centre - basis.amplitudes(readings) @ basis.shapes.T) * basis.weights
    is_noise = np.nansum(np.diff(left, axis=0) ** 2) > 1.8 * np.nansum(left**2)
    is_small = np.nansum(left**2) < 1e-12 * np.nansum(((readings - basis.centre) * basis.weights) ** 2)
    is_few = 2 * basis.shapes.shape[1] <= readings.shape[1]
    return basis if is_few and not basis.broken and (is_noise or is_small) else None


def _passed_over(log: Log, wild: Marks) -> str:
    def named(row: int) -> str:
        first, count = int(wild[row].argmax()), int(wild[row].sum())
        which = repr(log.names[first]) + f" and {count - 1:,} more" * (count > 1)
        return f"{log.values[row, first]:.10g} in {which} at {log.place(row)}"

    rows = np.flatnonzero(wild.any(1)).tolist()
    more = f"; and in {checks.count(len(rows) - _MOST_NAMED, 'more row')}" * (len(rows) > _MOST_NAMED)
    return f"Passed over wild readings: {'; '.join(map(named, rows[:_MOST_NAMED]))}{more}."
