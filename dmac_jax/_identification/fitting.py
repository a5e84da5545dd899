"""From a log to a `Fit`: of every sensor, or of a few modes of them."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float

from .._arguments import checks
from .._estimation.history import History
from .._logs import Log
from .._outcomes import faults
from . import armax, excitation, layout, snapshots, trial
from .estimate import Estimate
from .estimation import Request, Signals, Solution, Values, solved
from .fit import Fit
from .regression import Samples
from .snapshots import Basis

Note = Callable[[str], None]

_FEWEST_REDUCED, _MOST_WITHOUT_MODES = 6, 50  # Sensors.
_MOST_REGRESSORS = 5e6  # Numbers, for `information`.
_MOST_NAMED = 3


def fitted(log: Log, request: Request, note: Note) -> Fit:
    logged, (log, own_rows) = log, log.with_dropped()
    n, m = len(log.modelled), len(log.names) - len(log.modelled)
    field, outside = np.flatnonzero(log.modelled), np.flatnonzero(~log.modelled)
    drivers = np.r_[n : n + m, outside]
    if request.modes is None and len(field) > _MOST_WITHOUT_MODES:
        note(f"A model of all {n:,} sensors is too large to control with. Set modes='auto', or a count.")
    values, basis, signals, solution = _solved(log, field, drivers, request, note)
    choice, scaling = solution.choice, solution.scaling
    estimate = Estimate(
        choice.joint.settled(choice.records),
        solution.covariance,
        choice.rivals(),
        choice.records,
        scaling,
        basis,
        request.dead_time is None and request.method != "least_squares",
    )

    # s is ξ, or with modes their amplitudes and then the measured disturbances.
    p, has_modes = len(solution.covariance), request.modes is not None
    is_moving = np.arange(p + len(outside)) < p if has_modes else log.modelled
    back = np.diag(scaling.y_scale) if has_modes else estimate.shapes
    into = (np.eye(p) if has_modes or basis is None else basis.inverse) / scaling.y_scale[:, None]
    model = layout.of(estimate.joint, into, back, scaling.u_scale, is_moving, request.history, request.dead_time)
    past = History.of(len(is_moving), m, model.history, 0)
    A, B = np.hsplit(np.asarray(past.state_space(model.theta, np)), [past.size])  # pyright: ignore
    shapes = None
    if has_modes and basis is not None:
        shapes = np.zeros((n, len(is_moving)))
        shapes[field, :p], shapes[outside, p:] = basis.shapes, np.eye(len(outside))

    centre, scale = np.r_[scaling.y_centre, scaling.u_centre], np.r_[scaling.y_scale, scaling.u_scale]
    asked = (signals.point(request.about) - centre) / scale
    is_fixed = request.about == "zero" or not estimate.joint.c.any()
    rest = (
        asked * 0
        if is_fixed and request.method == "least_squares"
        else asked
        if is_fixed
        else layout.point_of_rest(estimate, asked, m)
    )
    offsets = np.empty(n + m)
    offsets[field], offsets[drivers] = estimate.readings(rest[:p]), (centre + scale * rest)[p:]

    broken = {int(field[i]): why for i, why in sorted(basis.broken.items())} if basis else {}
    readings = values[:, field] if len(outside) else values[:, :n]

    def rms(differences: Values) -> Float[np.ndarray, " n"]:
        found, is_known = np.full(n, np.nan), np.isfinite(differences)
        with np.errstate(all="ignore"):
            found[field] = np.sqrt(np.square(differences, out=differences).sum(0, where=is_known) / is_known.sum(0))
        found[list(broken)] = np.nan
        return found

    tried = trial.held_out(solution)
    is_judged = np.isfinite(tried.simulated).all(1)
    simulated = np.full((len(values), n), np.nan)
    simulated[np.ix_(is_judged, field)] = running = estimate.readings(tried.simulated[is_judged])
    simulated[np.ix_(is_judged, outside)] = values[np.ix_(is_judged, outside)]
    noise = rms(readings - estimate.readings(solution.records.y - solution.errors))
    missed = rms(running - readings[is_judged]) if is_judged.any() else None
    spread = rms(readings - estimate.readings(np.nanmean(solution.records.y, 0)))
    sizes = trial.Sizes(missed, noise, spread, rms(readings[is_judged] - estimate.readings(tried.naive)))
    verdict = trial.verdict(solution, tried, m, log.names, sizes)

    is_read = ~solution.records.holes.any(1)
    pairs = int((is_read[1:] & is_read[:-1] & (solution.records.age[1:] > 0)).sum())
    changes = _changes(choice.records, rest, back, scaling.u_scale, is_moving, past)
    phi, _, known = changes.delayed(model.dead_time, resting=True).regressors(past)
    return Fit(
        A=A,
        B=B,
        xi_offset=offsets[:n],
        u_offset=offsets[n:],
        dt=log.dt,
        rms_error=noise,
        excitation=excitation.independence(np.c_[changes.xi, changes.u][:-1][changes.consecutive]),
        information=phi[known].T @ phi[known],
        pairs=pairs,
        gaps=len(logged.values) - 1 - pairs,
        dead_time=model.dead_time,
        history=model.history,
        held_out_error=missed,
        notes=(tried.doubt,) if tried.doubt else (),
        names=tuple(log.names),
        samples=Samples(values[own_rows, :n], values[own_rows, n:], logged.consecutive),
        simulated=simulated[own_rows],
        clock=log.clock,
        measured_disturbances=tuple(outside.tolist()),
        shapes=shapes,
        broken_sensors=broken,
        order=choice.order,
        D=model.direct if shapes is None else shapes @ model.direct,
        verdict=verdict,
        estimate=estimate,
    )


def _solved(
    log: Log, field: np.ndarray, drivers: np.ndarray, request: Request, note: Note
) -> tuple[Values, Basis | None, Signals, Solution]:
    """Also gives the log's values without the wild ones. Those would bend the shapes, which are then found again."""
    values, wild, m = log.values, np.zeros(log.values.shape, bool), len(log.names) - len(log.modelled)
    for is_last in (False, False, True):
        readings = values[:, field] if len(field) < len(log.modelled) else values[:, : len(field)]
        basis = _basis(readings, request)
        y = readings if basis is None else basis.amplitudes(readings)
        own = [log.names[i] for i in field] if basis is None else [f"mode {i + 1}" for i in range(y.shape[1])]
        signals = Signals(y, values[:, drivers], log.consecutive, [*own, *(log.names[i] for i in drivers)], m)
        solution = solved(signals, request if basis is None else request._replace(modes=y.shape[1]))
        if not solution.wild.any():
            break
        in_y, wild[:, drivers] = solution.wild[:, : y.shape[1]], wild[:, drivers] | solution.wild[:, y.shape[1] :]
        wild[:, field] |= in_y if basis is None else in_y.any(1)[:, None] & np.isfinite(readings)
        values, signals = np.where(wild, np.nan, values), signals.without(solution.wild)
        if basis is None or is_last or not in_y.any():
            break

    if basis and basis.broken:
        note(f"Left out: {faults.in_words({int(field[i]): why for i, why in basis.broken.items()}, log.names)}.")
    if basis and request.modes == "auto" and basis.shapes.shape[1] == snapshots.MOST_FOUND:
        note(
            f"At least {snapshots.MOST_FOUND} modes stand out from the noise, and 'auto' takes no more. Give modes a count."
        )
    if wild.any():
        note(_passed_over(log, wild))
    return values, basis, signals, solution


def _basis(readings: Values, request: Request) -> Basis | None:
    """Unasked, many sensors are reduced only if a few modes clearly hold all that they show."""
    is_centred, weighs = request.about != "zero", request.method != "least_squares"
    if request.modes is not None:
        return snapshots.decomposed(
            readings, None if request.modes == "auto" else request.modes, is_centred, weighs
        )
    if not weighs or readings.shape[1] < _FEWEST_REDUCED or request.history == 0:
        return None
    basis = snapshots.decomposed(readings, None, is_centred, weighs)
    left = (readings - basis.centre - basis.amplitudes(readings) @ basis.shapes.T) * basis.weights
    is_noise = np.nansum(np.diff(left, axis=0) ** 2) > 1.8 * np.nansum(left**2)
    is_small = np.nansum(left**2) < 1e-12 * np.nansum(((readings - basis.centre) * basis.weights) ** 2)
    is_few = 2 * basis.shapes.shape[1] <= readings.shape[1]
    return basis if is_few and not basis.broken and (is_noise or is_small) else None


def _passed_over(log: Log, wild: Bool[np.ndarray, "rows signals"]) -> str:
    def named(row: int) -> str:
        first, count = int(wild[row].argmax()), int(wild[row].sum())
        which = repr(log.names[first]) + f" and {count - 1:,} more" * (count > 1)
        return f"{log.values[row, first]:.10g} in {which} at {log.place(row)}"

    rows = np.flatnonzero(wild.any(1)).tolist()
    more = f"; and in {checks.count(len(rows) - _MOST_NAMED, 'more row')}" * (len(rows) > _MOST_NAMED)
    return f"Passed over wild readings: {'; '.join(map(named, rows[:_MOST_NAMED]))}{more}."


def _changes(
    records: armax.Records,
    rest: np.ndarray,
    back: np.ndarray,
    u_scale: np.ndarray,
    is_moving: np.ndarray,
    past: History,
) -> Samples:
    """s and u from their point of rest."""
    records = armax.liveliest(records, int(_MOST_REGRESSORS / (past.size + past.m))).bridged
    p, s = records.y.shape[1], np.empty((len(records.y), past.n))
    u = (records.u - rest[p:]) * u_scale
    s[:, is_moving], s[:, ~is_moving] = (records.y - rest[:p]) @ back.T, u[:, past.m :]
    return Samples(s, u[:, : past.m], records.age[1:] > 0)
