"""From a log to a `Fit`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from .._estimation.history import History
from .._logs import Log
from . import armax, excitation, layout, trial
from .estimate import Estimate
from .fit import Fit
from .problem import Request, Solution, Values
from .regression import Samples
from .solving import solved

_MOST_REGRESSORS = 5e6  # Numbers, for `information`.


class _Test(NamedTuple):
    simulated: Values
    sizes: trial.Sizes
    verdict: trial.Verdict
    doubt: str | None


def fitted(logged: Log, request: Request, note: Callable[[str], None]) -> Fit:
    log, own_rows = logged.with_dropped()
    n, m = len(log.modelled), len(log.names) - len(log.modelled)
    field, outside = np.flatnonzero(log.modelled), np.flatnonzero(~log.modelled)
    log, basis, signals, solution = solved(log, request, note)
    choice, scaling, records = solution.choice, solution.scaling, solution.choice.records
    seeks = request.dead_time is None and request.method != "least_squares"
    joint = choice.joint.settled(records)
    estimate = Estimate(joint, solution.covariance, choice.rivals(), records, scaling, basis, seeks)
    broken = {int(field[i]): why for i, why in sorted(basis.broken.items())} if basis else {}

    # s is ξ, or with modes their amplitudes and then the measured disturbances.
    p, shapes, is_moving, back = len(joint.c), None, log.modelled, estimate.shapes
    into = (np.eye(p) if basis is None else basis.inverse) / scaling.y_scale[:, None]
    if basis and request.modes is not None:
        is_moving, back, into = (
            np.arange(p + len(outside)) < p,
            np.diag(scaling.y_scale),
            np.diag(1 / scaling.y_scale),
        )
        shapes = np.zeros((n, len(is_moving)))
        shapes[field, :p], shapes[outside, p:] = basis.shapes, np.eye(len(outside))
    model = layout.of(joint, into, back, scaling.u_scale, is_moving, request.history, request.dead_time)
    past = History.of(len(is_moving), m, model.history, 0)
    A, B = np.hsplit(np.asarray(past.state_space(model.theta, np)), [past.size])  # pyright: ignore

    # Without a constant, the model rests at the centre of its scaling.
    centre, scale = np.r_[scaling.y_centre, scaling.u_centre], np.r_[scaling.y_scale, scaling.u_scale]
    asked = (signals.point(request.about) - centre) / scale
    rest = layout.point_of_rest(estimate, asked, m) if choice.has_constant else 0 * asked
    offsets = np.empty(n + m)
    offsets[field], offsets[np.r_[n : n + m, outside]] = estimate.readings(rest[:p]), (centre + scale * rest)[p:]
    changes = _changes(records, rest, back, scaling.u_scale, is_moving, past)
    phi, _, known = changes.delayed(model.dead_time).regressors(past)

    test = _tested(log, estimate, solution, list(broken))
    is_read = np.count_nonzero(solution.records.holes, 1) == 0
    pairs = int((is_read[1:] & is_read[:-1] & (solution.records.age[1:] > 0)).sum())
    return Fit(
        A=A,
        B=B,
        xi_offset=offsets[:n],
        u_offset=offsets[n:],
        dt=log.dt,
        rms_error=test.sizes.noise,
        excitation=excitation.independence(np.c_[changes.xi, changes.u][:-1][changes.consecutive]),
        information=phi[known].T @ phi[known],
        pairs=pairs,
        gaps=len(logged.values) - 1 - pairs,
        dead_time=model.dead_time,
        history=model.history,
        held_out_error=test.sizes.missed,
        notes=(test.doubt,) if test.doubt else (),
        names=tuple(log.names),
        samples=Samples(log.values[own_rows, :n], log.values[own_rows, n:], logged.consecutive),
        simulated=test.simulated[own_rows],
        clock=log.clock,
        measured_disturbances=tuple(outside.tolist()),
        shapes=shapes,
        broken_sensors=broken,
        order=choice.order,
        D=model.direct if shapes is None else shapes @ model.direct,
        verdict=test.verdict,
        estimate=estimate,
    )


def _tested(log: Log, estimate: Estimate, solution: Solution, broken: list[int]) -> _Test:
    """The trial on held-out data, in the sensors' own terms."""
    n, field, readings = len(log.modelled), np.flatnonzero(log.modelled), log.readings

    def rms(differences: Values) -> Float[np.ndarray, " n"]:
        found, is_known = np.full(n, np.nan), np.isfinite(differences)
        found[field] = np.sqrt(np.square(differences, out=differences).sum(0, where=is_known) / is_known.sum(0))
        found[broken] = np.nan
        return found

    tried, y = trial.held_out(solution), solution.records.y
    judged = np.flatnonzero(np.isfinite(tried.simulated).all(1))
    simulated = np.full((len(y), n), np.nan)
    simulated[judged] = log.values[judged, :n]
    simulated[np.ix_(judged, field)] = running = estimate.readings(tried.simulated[judged])
    sizes = trial.Sizes(
        missed=rms(running - readings[judged]) if len(judged) else None,
        noise=rms(readings - estimate.readings(y - solution.errors)),
        spread=rms(readings - estimate.readings(np.nanmean(y, 0))),
        naive=rms(readings[judged] - estimate.readings(tried.naive)),
    )
    return _Test(
        simulated, sizes, trial.verdict(solution, tried, len(log.names) - n, log.names, sizes), tried.doubt
    )


def _changes(
    records: armax.Records,
    rest: Float[np.ndarray, " p+drivers"],
    back: Float[np.ndarray, "moving p"],
    u_scale: Float[np.ndarray, " drivers"],
    is_moving: Bool[np.ndarray, " c"],
    past: History,
) -> Samples:
    """s and u from their point of rest."""
    records = armax.liveliest(records, int(_MOST_REGRESSORS / (past.size + past.m))).bridged
    p, s = records.y.shape[1], np.empty((len(records.y), past.n))
    u = (records.u - rest[p:]) * u_scale
    s[:, is_moving], s[:, ~is_moving] = (records.y - rest[:p]) @ back.T, u[:, past.m :]
    return Samples(s, u[:, : past.m], records.age[1:] > 0)
