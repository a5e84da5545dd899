"""Whether a run of `DMAC` bursts because its covariance has wound up.

A load or a change of the plant can look the same, so the cause is named only if the run is cured by bounding P.
"""

from collections.abc import Callable

import numpy as np

from .._arguments import checks
from .._arguments.functions import unchecked_copy
from .._arguments.parameters import option
from .._control.dmac import DMAC, estimator_of
from .._estimation.recursive import RLS, as_limit
from .._outcomes.record import Record
from .experiment import Experiment

_QUIET, _BURST = 100, 300  # Samples within the tolerance before a burst, and those in which it peaks.
_CURED = 3  # The factor by which the cure must shrink it.
_LIMITS = 1.0, 0.01  # To try after P0, which may itself be too high.


def wind_up(experiment: Experiment, run: Record, again: Callable[[Experiment], Record]) -> str:
    """The cause and its cure, or nothing. `again` repeats the run for other settings."""
    dmac = experiment.controller
    if not isinstance(dmac, DMAC) or checks.is_traced((experiment, run)):
        return ""
    rls = estimator_of(dmac)
    if not isinstance(rls, RLS) or float(rls.forgetting) == 1 or int(run.valid_steps) <= _QUIET:
        return ""
    error, tolerance = _errors(run), float(experiment.tolerance)
    if not len(onsets := _onsets(error, np.asarray(run.r), tolerance)):
        return ""

    P0 = np.asarray(rls.P0)
    first = float(f"{(np.diag(P0) if P0.ndim == 2 else P0).mean():.3g}")
    for limit in (first, *(x for x in _LIMITS if x < first)):
        if limit >= float(rls.covariance_limit):
            continue
        bounded = {"covariance_limit": as_limit(limit)}
        changes = bounded if option(dmac, "estimator") is None else {"estimator": unchecked_copy(rls, bounded)}
        twin = again(unchecked_copy(experiment, {"controller": unchecked_copy(dmac, changes)}))
        if not float(twin.metrics["true_final_error"]) < tolerance:
            continue
        calm = _errors(twin)
        for k in onsets:
            # What comes from outside disturbs both runs.
            if calm[k - _QUIET : k + _BURST].max() < min(tolerance, error[k : k + _BURST].max() / _CURED):
                return (
                    f"It bursts at step {k:,} through wind-up of P: at rest the data teach little, so forgetting "
                    f"inflates the covariance until the model jumps. With covariance_limit={limit:g} it does not."
                )
    return ""


def _errors(run: Record) -> np.ndarray:
    return np.abs(np.asarray(run.true_y) - np.asarray(run.r))[: int(run.valid_steps)].max(1)


def _onsets(error: np.ndarray, reference: np.ndarray, tolerance: float) -> np.ndarray:
    """The steps at which the error passes the tolerance, after a quiet spell at one set point."""
    is_out = ~(error < tolerance)
    events = np.flatnonzero(is_out | (np.diff(reference, axis=0, prepend=np.nan) != 0).any(1)[: len(error)])
    after_quiet = events[1:][np.diff(events) > _QUIET]
    return after_quiet[(reference[after_quiet] == reference[after_quiet - 1]).all(1)]
