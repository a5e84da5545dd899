"""The default method: the likeliest model, without the readings that no plant gave."""

import numpy as np

from . import armax, excitation, wild
from .armax import Freedom, Records
from .estimate import Scaling, informative
from .problem import Request, Signals, Solution, require_rows

LONGEST_DELAY = 500
_LATEST_DISTURBANCE = 12  # Samples. Its dead time takes as many of history.
_MOST_REFITS = 3
_EARLY = 12  # Rows in which a step comes too soon to show what went before.
_WORSE = np.log(2)  # Readings that spoil the misfit by this are not the plant's.
_CLEAR = 20.0  # Nor are inputs without which the cost falls by this.


def solved(signals: Signals, request: Request) -> Solution:
    # A step test that began with the log needs the row before it.
    is_step = request.about == "zero" and _is_held(signals)
    solution = _plausible(signals, request, is_step)
    for _ in range(_MOST_REFITS):
        marks = solution.wild.copy()
        marks[:, : signals.y.shape[1]] |= wild.surprising(solution.records, solution.choice.joint, solution.errors)
        if (marks == solution.wild).all():
            break
        solution = _likeliest(signals.without(marks), request, is_step)._replace(wild=marks)
    return solution


def _plausible(signals: Signals, request: Request, is_step: bool) -> Solution:
    """Values far from all others stay if the plant's answer bears them out."""
    p, far = signals.y.shape[1], wild.far(np.c_[signals.y, signals.u])
    if not far.any():
        return _likeliest(signals, request, is_step)
    refusals, is_reading = [], np.arange(far.shape[1]) < p

    def tried(signals: Signals, marks: wild.Marks) -> Solution | None:
        try:
            return _likeliest(signals, request, is_step)._replace(wild=marks)
        except ValueError as refusal:
            refusals.append(refusal)

    if (best := tried(signals, far & False)) and (answered := wild.answered(far, best.records, best.errors)).any():
        far = far & np.append(~answered.any(0), np.zeros(far.shape[1] - p, bool))
    if (marks := far & is_reading).any() and (other := tried(signals.without(marks), marks)):
        # In the first rows, a further state can take up anything.
        is_unjudged = best is not None and np.isnan(best.errors[marks[:, :p]]).all()
        is_hidden = best is not None and is_unjudged and best.choice.unjudged_rows > other.choice.unjudged_rows
        best = other if best is None or is_hidden or other.misfit < best.misfit - _WORSE else best
    if far[:, p:].any():
        # The rows stay for the comparison, since a break would hide the answer to a real blow.
        clean = signals.without(far)
        u = Records(clean.u, clean.u, np.zeros(1, int)).bridged.y
        other = tried(clean._replace(u=np.where(far[:, p:], u, signals.u)), far)
        if other and (best is None or len(far) * (best.misfit - other.misfit) > _CLEAR):
            best = tried(clean, far) or other
    if best is None:
        raise refusals[0]
    return best


def _likeliest(signals: Signals, request: Request, is_step: bool) -> Solution:
    scaling = Scaling.of(signals.y, signals.u, signals.point("zero" if request.about == "zero" else "mean"))
    records = scaling.records(signals.y, signals.u, signals.consecutive)
    used = records.where(informative(records))
    require_rows(used, 1, used.u.shape[1] + (request.about != "zero"))
    used = _after_zeros(used) if is_step else used
    p, m, longest = used.y.shape[1], signals.n_inputs, int(used.lengths.max())
    excitation.of_signals(used, request.about != "zero", signals.names)
    feedback = excitation.of_inputs(used, signals.names[p:], m)

    sought = range(min(longest // 4, LONGEST_DELAY) + 1)
    delays = [sought] * m if request.dead_time is None else [range(d, d + 1) for d in request.dead_time]
    delays += [sought[: 1 + _LATEST_DISTURBANCE * (request.history is None)]] * (used.u.shape[1] - m)
    tolls = [feedback.tolls[j] if j < m and each.start == 0 else np.inf for j, each in enumerate(delays)]
    freedom = Freedom(
        delays,
        tolls,
        request.history,
        request.about != "zero",
        feedback.is_present,
        _begins_with_its_step(used, m),
    )
    choice = armax.chosen(used, freedom, may_part=request.history is None and request.modes is None)
    excitation.require_plant(choice.joint, choice.records, signals.names[p:], tolls)
    return Solution.of(choice if choice.records is used else choice.refitted(used), scaling, records)


def _begins_with_its_step(records: Records, n_inputs: int) -> bool:
    """Then the log cannot show that the plant was at rest, and shows nothing unless it was."""
    is_late = records.age[1:] > _EARLY
    moves = np.abs(np.diff(records.u[:, :n_inputs], axis=0))
    is_over = moves[is_late].max(initial=0) < 0.1 * moves.max(initial=0)
    return bool(len(records.starts) == 1 and is_late.any() and is_over)


def _is_held(signals: Signals) -> bool:
    """Whether an input never moves within a record."""
    moves = np.nan_to_num(np.diff(signals.u[:, : signals.n_inputs], axis=0))[signals.consecutive]
    return not np.count_nonzero(moves, 0).all()


def _after_zeros(records: Records) -> Records:
    y, u = np.insert(records.y, records.starts, np.nan, 0), np.insert(records.u, records.starts, 0, 0)
    return Records(y, u, records.starts + np.arange(len(records.starts)))
