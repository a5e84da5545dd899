"""From a fit to a controller that starts with its model."""

import dataclasses
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._arguments import checks, parameters
from .._arguments.warn import warn
from .._control import DMAC, AutoDMAC, OperatingPoint
from .._control.auto import units_of
from .._control.reduction import Reduction
from .._control.units import scales
from .._estimation.history import History
from .._estimation.modes import reduced_to
from .._outcomes import faults
from . import printing, regression, snapshots
from .regression import Samples

if TYPE_CHECKING:
    from .fit import Fit

_VAGUE = 1e-3  # The information, in scaled units, on a coefficient that the log does not show.


class _Scaled(NamedTuple):
    """A model of changes from `rest`, in the controller's own terms."""

    theta: np.ndarray
    information: np.ndarray
    past: History
    rest: np.ndarray  # [s; a]


def seeded(fit: "Fit", controller: Any) -> Any:
    if not isinstance(controller, DMAC | AutoDMAC):
        raise TypeError(f"A fit seeds a DMAC or an AutoDMAC, not a {type(controller).__name__}.")
    if fit.measured_disturbances:
        controller = _told_of_disturbances(fit, controller)
    controller = _with_modes(fit, _at_rest(fit, controller))
    if isinstance(controller, AutoDMAC):
        late = np.broadcast_to(fit.dead_time, len(fit.u_offset))
        return _with_history(_scaled(fit, controller, units_of(controller), late), controller, fit.history, late)
    if fit.history:
        raise ValueError("DMAC's model has no history. Seed an AutoDMAC, or identify with history=0.")
    if np.any(fit.dead_time) and fit.samples:
        warn(
            "DMAC's model has no dead time, so it starts from a fit without one, which can be poor. Seed an "
            "AutoDMAC to keep the dead time."
        )
    model = _scaled(fit, controller, controller.operating_point, np.zeros(len(fit.u_offset), int))
    return dataclasses.replace(controller, theta0=model.theta, P0=_covariance(model.information))


def _at_rest(fit: "Fit", controller: Any) -> Any:
    point: dict[str, Any] = {"xi_offset": fit.xi_offset, "u_offset": fit.u_offset}
    given = controller.operating_point
    if isinstance(controller, AutoDMAC):  # Its model has a constant, which makes up for other offsets.
        if controller.C is None:  # The point is what it calms the plant towards.
            point = {}
        elif given.u_offset is not None:
            del point["u_offset"]
    elif given.u_offset is not None and not np.allclose(given.u_offset, fit.u_offset):
        warn(
            f"DMAC's model holds only where the log rests, so u_offset changes from {given.u_offset} to "
            f"{fit.u_offset}. To start from another input, call restart(u) on the OnlineController."
        )
    n = len(fit.xi_offset)
    point |= {"model_dt": fit.dt, "model_names": (fit.names[:n], fit.names[n:], printing.time_unit(fit))}
    return dataclasses.replace(controller, operating_point=dataclasses.replace(given, **point))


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


def _told_of_disturbances(fit: "Fit", controller: DMAC | AutoDMAC) -> Any:
    n, outside = len(fit.xi_offset), fit.measured_disturbances
    if not isinstance(controller, AutoDMAC):
        raise ValueError(
            "DMAC takes every sensor for something that it can steer, and this fit has measured disturbances. "
            "Seed an AutoDMAC, or identify without them."
        )
    order = f"the fit's ξ is {(listed := checks.listed(fit.names[:n]))}"
    C = np.zeros((0, n)) if controller.C is None else controller.C
    checks.require_shape("C", C, (len(C), n), order)
    with checks.concerning(f"ξ = [{listed}]"):
        controller.operating_point.check(n, len(fit.u_offset))
    if (own := parameters.option(controller, "measured_disturbances")) not in (None, outside):
        raise ValueError(
            f"The controller's measured_disturbances are {list(own)}, but {order}, "
            f"which makes them {list(outside)}."
        )
    if not np.delete(np.asarray(C), outside, 1).any(1).all():
        raise ValueError(f"A row of C picks only measured disturbances, which no input can move: {order}.")
    return dataclasses.replace(controller, measured_disturbances=outside)


def _scaled(fit: "Fit", controller: Any, units: OperatingPoint, late: np.ndarray) -> _Scaled:
    """The fit itself if it is of the controller's signals and has this dead time, and else a new one to its log."""
    n, m = len(fit.xi_offset), len(fit.u_offset)
    each = np.asarray(scales(units, n, m), float)
    s, a = (np.asarray(x, float) for x in (units.scale_state(fit.xi_offset), units.scale_input(fit.u_offset)))  # pyright: ignore
    if fit.samples is None or (fit.shapes is None and (late == fit.dead_time).all()):
        past = History.of(n, m, fit.history, 0)
        columns = past.per_column(each[:n], each[n:], np)
        theta = np.hstack([fit.A, fit.B])[:n] * columns / each[:n, None]
        return _Scaled(theta, fit.information / np.outer(columns, columns), past, np.r_[s, a])

    chosen = parameters.option(controller, "modes")
    view = Reduction.of(chosen, controller.C, units, n, fit.measured_disturbances)
    reduction = np.asarray(view.matrix(sensors.basis), float) if (sensors := view.first(chosen)) else np.eye(n)
    changes = (snapshots.repaired(fit) - fit.xi_offset) / each[:n] @ reduction.T
    samples = Samples(changes, (fit.samples.u - fit.u_offset) / each[n:], fit.samples.consecutive)
    phi, target, known = samples.delayed(late, resting=True).regressors(
        past := History.of(view.size, m, fit.history, 0)
    )
    # An output may be no more than a mix of the modes, so a little is assumed.
    ridge = np.sqrt(_VAGUE * 1e-6 * bool(view.modes)) * np.eye(phi.shape[1])
    phi, target = np.vstack([phi[known], ridge]), np.vstack([target[known], np.zeros((len(ridge), view.size))])
    information = phi.T @ phi + _VAGUE * bool(view.modes) * np.eye(len(ridge))
    return _Scaled(regression.model(phi, target, ~view.declared), information, past, np.r_[reduction @ s, a])


def _with_history(model: _Scaled, controller: AutoDMAC, history: int, late: np.ndarray) -> AutoDMAC:
    own = model.past
    dead_time = max(controller.dead_time, int(late.max()) + own.lags if late.any() else 0)
    past = History.of(own.n, own.m, history, dead_time)

    def column(lag: int, j: int) -> int:
        return past.size + j if lag == 0 else past.measured + (lag - 1) * past.m + j

    inputs = [column(lag + late[j], j) for lag in [*range(1, own.lags + 1), 0] for j in range(own.m)]
    theta, places = np.zeros((own.n, past.size + own.m)), [*range(own.measured), *inputs]
    theta[:, places] = model.theta
    # The coefficients that the fit leaves out are known to be zero, about as well as the others are known.
    information = _VAGUE * np.eye(theta.shape[1])
    information[np.ix_(places, places)] += model.information
    others = np.setdiff1d(np.arange(len(information)), places)
    information[others, others] += 1 / np.diag(np.linalg.inv(information))[inputs].mean()
    s, a = np.split(model.rest, [own.n])
    theta0 = np.c_[theta, s - theta @ past.per_column(s, a, np)]
    return dataclasses.replace(
        controller, history=history, dead_time=dead_time, theta0=theta0, P0=_covariance(information)
    )


def _covariance(information: np.ndarray) -> np.ndarray:
    return ((P := np.linalg.inv(information)) + P.T) / 2
