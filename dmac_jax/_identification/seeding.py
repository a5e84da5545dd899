"""From a fit to a controller that starts with its model."""

import dataclasses
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arguments import checks, parameters
from .._control import OperatingPoint, seeding
from .._control.reduction import Reduction
from .._control.seeding import VAGUE, Scaled, Seed
from .._control.units import scales
from .._estimation.history import History
from .._estimation.modes import reduced_to
from .._outcomes import faults
from . import printing, regression, snapshots
from .regression import Samples

if TYPE_CHECKING:
    from .fit import Fit


def seeded(fit: "Fit", controller: Any) -> Any:
    n, late = len(fit.xi_offset), np.broadcast_to(fit.dead_time, len(fit.u_offset))
    facts = fit.xi_offset, fit.u_offset, fit.history, late, fit.measured_disturbances, fit.names[:n]
    controller = seeding.seeded(controller, Seed(*facts, partial(_with_modes, fit), partial(_scaled, fit)))
    names = fit.names[:n], fit.names[n:], printing.time_unit(fit)
    return seeding.about(controller, model_dt=fit.dt, model_names=names)


def _with_modes(fit: "Fit", controller: Any) -> Any:
    n = len(fit.xi_offset)
    if fit.shapes is None:
        if reduced_to(parameters.option(controller, "modes"), n):
            raise ValueError("The controller has modes, and this fit is of every sensor. Give identify modes too.")
        return controller
    C = np.zeros((0, n)) if controller.C is None else np.abs(controller.C)
    checks.require_shape("C", C, (len(C), n), "one column for each sensor of the fit")
    controller.operating_point.check(n, len(fit.u_offset))
    blind = 2 * C[:, list(fit.broken_sensors)].sum(1) >= C.sum(1)
    if tracked := {i: why for i, why in fit.broken_sensors.items() if C[blind, i].any()}:
        raise ValueError(f"C tracks what the log does not show: {faults.in_words(tracked, fit.names)}.")
    return dataclasses.replace(
        controller, modes=fit.shapes[:, : len(fit.shapes.T) - len(fit.measured_disturbances)]
    )


def _scaled(fit: "Fit", controller: Any, units: OperatingPoint, late: np.ndarray) -> Scaled:
    """The fit itself if it is of the controller's signals and has this dead time, and else a new one to its log."""
    n, m = len(fit.xi_offset), len(fit.u_offset)
    each = np.asarray(scales(units, n, m), float)
    s, a = (np.asarray(x, float) for x in (units.scale_state(fit.xi_offset), units.scale_input(fit.u_offset)))  # pyright: ignore
    if fit.samples is None or (fit.shapes is None and (late == fit.dead_time).all()):
        past = History.of(n, m, fit.history, 0)
        columns = past.per_column(each[:n], each[n:], np)
        theta = np.hstack([fit.A, fit.B])[:n] * columns / each[:n, None]
        return Scaled(theta, fit.information / np.outer(columns, columns), past, np.r_[s, a])

    chosen = parameters.option(controller, "modes")
    view = Reduction.of(chosen, controller.C, units, n, fit.measured_disturbances)
    reduction = np.asarray(view.matrix(sensors.basis), float) if (sensors := view.first(chosen)) else np.eye(n)
    changes = (snapshots.repaired(fit) - fit.xi_offset) / each[:n] @ reduction.T
    samples = Samples(changes, (fit.samples.u - fit.u_offset) / each[n:], fit.samples.consecutive)
    phi, target, known = samples.delayed(late, resting=True).regressors(
        past := History.of(view.size, m, fit.history, 0)
    )
    # An output may be no more than a mix of the modes, so a little is assumed.
    ridge = np.sqrt(VAGUE * 1e-6 * bool(view.modes)) * np.eye(phi.shape[1])
    phi, target = np.vstack([phi[known], ridge]), np.vstack([target[known], np.zeros((len(ridge), view.size))])
    information = phi.T @ phi + VAGUE * bool(view.modes) * np.eye(len(ridge))
    return Scaled(regression.model(phi, target, ~view.declared), information, past, np.r_[reduction @ s, a])
