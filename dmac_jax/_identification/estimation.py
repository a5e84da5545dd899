"""From signals to their model, by either method."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from . import armax, excitation, wild
from .armax import Choice, Freedom, Records
from .estimate import Scaling, informative

Values = Float[np.ndarray, "rows count"]

LONGEST_DELAY = 500
_LATEST_DISTURBANCE = 12  # Samples. Its dead time takes as many of history.
_MOST_REFITS = 3
_EARLY = 12  # Rows.
_WORSE = np.log(2)  # Readings that spoil the misfit by this are not the plant's.


class Request(NamedTuple):
    """The arguments of `identify` that settle the model."""

    method: Literal["prediction_error", "least_squares"]
    history: int | None
    dead_time: Int[np.ndarray, " m"] | None
    about: str
    modes: int | Literal["auto"] | None


class Signals(NamedTuple):
    y: Values  # What is modelled.
    u: Values  # The inputs, and then the measured disturbances.
    consecutive: Bool[np.ndarray, " rows-1"]
    names: Sequence[str]  # Of y and u.
    n_inputs: int

    def point(self, about: str) -> Float[np.ndarray, " p+m"]:
        values = np.c_[self.y, self.u]
        if about == "first":
            return values[np.isfinite(values).argmax(0), np.arange(values.shape[1])]
        return np.nanmean(values, 0) * (about == "mean")

    def without(self, marks: wild.Marks) -> "Signals":
        y, u = np.hsplit(np.where(marks, np.nan, np.c_[self.y, self.u]), [self.y.shape[1]])
        return self._replace(y=y, u=u)


class Solution(NamedTuple):
    choice: Choice
    scaling: Scaling
    records: Records  # Of all rows.
    errors: Values  # One step ahead, scaled. NaN where there is none.
    wild: wild.Marks  # Over y and u.
    has_feedback: bool = False

    @classmethod
    def of(cls, choice: Choice, scaling: Scaling, records: Records) -> "Solution":
        joint = choice.joint
        errors = records.y - joint.predicted(records, np.zeros(len(joint.c)))
        errors[records.age < choice.unjudged_rows] = np.nan
        return cls(
            choice, scaling, records, errors, np.zeros((len(errors), errors.shape[1] + records.u.shape[1]), bool)
        )

    @property
    def covariance(self) -> Float[np.ndarray, "p p"]:
        errors, counts = np.nan_to_num(self.errors), np.maximum(np.isfinite(self.errors).sum(0), 1)
        return errors.T @ errors / np.sqrt(counts * counts[:, None])

    @property
    def misfit(self) -> float:
        """The mean log of the errors' variances, in the log's units."""
        return float(np.log((self.covariance.diagonal() + 1e-20) * self.scaling.y_scale**2).mean())


def solved(signals: Signals, request: Request) -> Solution:
    if request.method == "least_squares":
        return _least_squares(signals, request)
    # A step test that began with the log needs the row before it.
    is_step = request.about == "zero" and (np.nanmin(signals.u, 0) == np.nanmax(signals.u, 0)).any()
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

    best = tried(signals, far & False)
    if (marks := far & is_reading).any() and (other := tried(signals.without(marks), marks)):
        # In the first rows, a further state can take up anything.
        is_hidden = (
            best
            and np.isnan(best.errors[marks[:, :p]]).all()
            and best.choice.unjudged_rows > other.choice.unjudged_rows
        )
        best = other if best is None or is_hidden or other.misfit < best.misfit - _WORSE else best
    if far[:, p:].any():
        # The rows stay for the comparison, since a break would hide the answer to a real blow.
        clean = signals.without(far)
        u = Records(clean.u, clean.u, np.zeros(1, int)).bridged.y
        other = tried(clean._replace(u=np.where(far[:, p:], u, signals.u)), far)
        if other and (best is None or len(far) * (best.misfit - other.misfit) > 20):
            best = tried(clean, far) or other
    if best is None:
        raise refusals[0]
    return best


def _likeliest(signals: Signals, request: Request, is_step: bool) -> Solution:
    scaling = Scaling.of(signals.y, signals.u, signals.point("zero" if request.about == "zero" else "mean"))
    records = scaling.records(signals.y, signals.u, signals.consecutive)
    used = records.where(informative(records))
    _require_rows(used, 1, used.u.shape[1] + (request.about != "zero"))
    used = _after_zeros(used) if is_step else used
    p, m, longest = used.y.shape[1], signals.n_inputs, int(used.lengths.max())
    excitation.of_signals(_moves(used, request.about != "zero"), signals.names)
    feedback = excitation.of_inputs(used, signals.names[p:], m)

    sought = range(min(longest // 4, LONGEST_DELAY) + 1)
    delays = [sought] * m if request.dead_time is None else [range(d, d + 1) for d in request.dead_time]
    delays += [sought[: 1 + _LATEST_DISTURBANCE * (request.history is None)]] * (used.u.shape[1] - m)
    direct = [feedback.tolls[j] if j < m and each.start == 0 else np.inf for j, each in enumerate(delays)]
    freedom = Freedom(
        delays,
        direct,
        request.history,
        request.about != "zero",
        feedback.is_present,
        _begins_with_its_step(used, m),
    )
    choice = armax.chosen(used, freedom, may_part=request.history is None and request.modes is None)
    return Solution.of(choice if choice.records is used else choice.refitted(used), scaling, records)._replace(
        has_feedback=feedback.is_present
    )


def _least_squares(signals: Signals, request: Request) -> Solution:
    """About the point that was asked for, unless a constant shows clearly that it is no equilibrium."""
    is_whole = np.isfinite(np.c_[signals.y, signals.u]).all(1)
    is_next = signals.consecutive & is_whole[:-1] & np.isfinite(signals.y[1:]).all(1)
    if not is_whole.any():
        is_whole[:] = True
    point = signals._replace(y=signals.y[is_whole], u=signals.u[is_whole]).point(request.about)
    records = (scaling := Scaling.of(signals.y, signals.u, point)).records(signals.y, signals.u, is_next)
    used, history, m = records.where(informative(records)), request.history or 0, signals.n_inputs
    late = np.zeros(m, int) if request.dead_time is None else request.dead_time
    taps = [range(d + 1, d + history + 2) for d in late] + [range(1, max(history, 1) + 1)] * (used.u.shape[1] - m)
    spare = _require_rows(used, max(history, 1), sum(map(len, taps)))
    excitation.of_signals(_moves(used, False), signals.names)

    def solution(has_constant: bool) -> Solution:
        return Solution.of(armax.by_least_squares(used, max(history, 1), taps, has_constant), scaling, records)

    plain = solution(False)
    if request.about == "zero" or spare < 6:
        return plain
    affine, most = solution(True), 1 - max(0.15, 15 / (14 + spare))
    return affine if (affine.covariance.diagonal() + 1e-20 < most * plain.covariance.diagonal()).any() else plain


def _begins_with_its_step(records: Records, n_inputs: int) -> bool:
    """Then the log cannot show that the plant was at rest, and shows nothing unless it was."""
    is_late = records.age[1:] > _EARLY
    moves = np.abs(np.diff(records.u[:, :n_inputs], axis=0))
    return len(records.starts) == 1 and is_late.any() and moves[is_late].max(initial=0) < 0.1 * moves.max(initial=0)


def _moves(records: Records, is_centred: bool) -> Values:
    records = armax.liveliest(records, 100_000).bridged
    values = np.c_[records.y, records.u]
    return values - values[0] * is_centred


def _after_zeros(records: Records) -> Records:
    y, u = np.insert(records.y, records.starts, np.nan, 0), np.insert(records.u, records.starts, 0, 0)
    return Records(y, u, records.starts + np.arange(len(records.starts)))


def _require_rows(records: Records, depth: int, others: int) -> int:
    """How many more there are than the least."""
    pairs = int((~records.holes.all(1) & (records.age >= depth)).sum())
    if pairs < (least := depth * records.y.shape[1] + others):
        raise ValueError(
            f"The log has {pairs} pairs of consecutive samples; a fit needs at least {least}. "
            "Signals that were recorded at different times must first be resampled to one clock."
        )
    return pairs - least
