"""From a fit to a controller that starts with its model."""

import dataclasses
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import block_diag

from .._arguments import checks, parameters
from .._control import OperatingPoint, seeding
from .._control.reduction import Reduction
from .._control.seeding import VAGUE, Scaled, Seed
from .._control.units import scales
from .._estimation import batch
from .._estimation.history import History
from .._estimation.modes import reduced_to
from .._outcomes import faults
from . import printing, snapshots
from .regression import Samples

if TYPE_CHECKING:
    from .fit import Fit


def seeded(fit: "Fit", controller: Any) -> Any:
    n, late = len(fit.xi_offset), np.broadcast_to(fit.dead_time, len(fit.u_offset))
    facts = fit.xi_offset, fit.u_offset, _history(fit), late, fit.measured_disturbances, fit.names[:n]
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


def _scaled(fit: "Fit", controller: Any, units: OperatingPoint, is_plain: bool) -> Scaled:
    """The fit in the controller's own signals. A `plain` model has no history and no dead time."""
    n, m, own = len(fit.xi_offset), len(fit.u_offset), fit._past
    each = np.asarray(scales(units, n, m), float)
    s, a = (np.asarray(x, float) for x in (units.scale_state(fit.xi_offset), units.scale_input(fit.u_offset)))  # pyright: ignore
    chosen = parameters.option(controller, "modes")
    view = Reduction.of(chosen, controller.C, units, n, fit.measured_disturbances)
    reduction = np.asarray(view.matrix(sensors.basis), float) if (sensors := view.first(chosen)) else None
    rest = np.r_[s if reduction is None else reduction @ s, a]
    into = np.diag(1 / each[:n]) if reduction is None else reduction / each[:n]  # From ξ.

    if is_plain and (_history(fit) or np.any(fit.dead_time)) and fit.samples is not None:
        changes = (snapshots.repaired(fit) - fit.xi_offset) @ into.T
        samples = Samples(changes, (fit.samples.u - fit.u_offset) / each[n:], fit.samples.consecutive)
        phi, target, known = samples.regressors(past := History.of(view.size, m, 0, 0))
        # An output may be no more than a mix of the modes, so a little is assumed.
        ridge = np.sqrt(VAGUE * 1e-6 * bool(view.modes)) * np.eye(phi.shape[1])
        phi, target = np.vstack([phi[known], ridge]), np.vstack([target[known], np.zeros((len(ridge), view.size))])
        information = phi.T @ phi + VAGUE * bool(view.modes) * np.eye(len(ridge))
        return Scaled(batch.solve(phi, target), information, past, rest)

    theta, information, own = _in_a_loop(fit)
    into = into if fit.shapes is None else into @ fit.shapes
    past = own._replace(n=view.size)

    def over_columns(of_s: np.ndarray, of_u: np.ndarray) -> np.ndarray:
        return np.asarray(block_diag(*[of_s] * own.samples, *[np.diag(of_u)] * (own.lags + 1)))

    back = np.linalg.inv(into) if reduction is None else np.linalg.pinv(into)
    forth = over_columns(into, 1 / each[n:])
    information = forth @ information @ forth.T + VAGUE * bool(view.modes) * np.eye(len(forth))
    return Scaled(into @ theta @ over_columns(back, each[n:]), information, past, rest)


def _history(fit: "Fit") -> int:
    """That of the model in a loop, where a direct term needs the last input."""
    return max(fit.history, int(fit.D.any()))


def _in_a_loop(fit: "Fit") -> tuple[np.ndarray, np.ndarray, History]:
    """Θ, its information and its history, for readings that come before the new input, and show D on the last."""
    own = fit._past
    theta, information = np.hstack([fit.A, fit.B])[: own.n], fit.information
    if not fit.D.any():
        return theta, information, own
    if not own.lags:  # The last input gets a place, and is known as well as the present one.
        theta, of_inputs = np.insert(theta, [own.n] * own.m, 0, 1), information[own.n :, own.n :]
        information = np.insert(np.insert(information, [own.n] * own.m, 0, 0), [own.n] * own.m, 0, 1)
        information[own.n : -own.m, own.n : -own.m], own = of_inputs, own._replace(lags=1)
    D = fit.D if fit.shapes is None else np.linalg.lstsq(fit.shapes, fit.D)[0]
    earlier = [-A @ D for A in np.hsplit(theta[:, : own.measured], own.samples)]
    return theta + np.hstack([np.zeros((own.n, own.measured)), *earlier, D]), information, own
