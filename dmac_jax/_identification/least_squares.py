"""The paper's batch estimator: the least squared errors one step ahead."""

import numpy as np

from . import armax, excitation
from .estimate import Scaling, informative
from .problem import Request, Signals, Solution, require_rows

_WORTH = 0.15  # The share of the squared error that a constant must remove.


def solved(signals: Signals, request: Request) -> Solution:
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
    spare = require_rows(used, max(history, 1), sum(map(len, taps)))
    excitation.of_signals(used, False, signals.names)

    def solution(has_constant: bool) -> Solution:
        return Solution.of(armax.by_least_squares(used, max(history, 1), taps, has_constant), scaling, records)

    plain = solution(False)
    if request.about == "zero" or spare < 6:
        return plain
    affine, most = solution(True), 1 - max(_WORTH, 15 / (14 + spare))
    return affine if (affine.covariance.diagonal() + 1e-20 < most * plain.covariance.diagonal()).any() else plain
