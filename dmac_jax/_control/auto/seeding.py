"""An AutoDMAC that starts from a fit."""

import dataclasses

import numpy as np

from ..._arguments import checks, parameters
from ..._estimation.history import History
from ..seeding import VAGUE, Scaled, Seed, about, covariance, seeded
from .controller import AutoDMAC, units_of


@seeded.register
def _(controller: AutoDMAC, seed: Seed) -> AutoDMAC:
    if seed.disturbances:
        controller = _told_of_disturbances(controller, seed)
    # Its model has a constant, which makes up for other offsets. Without C, they are its goal.
    if controller.C is not None:
        given = controller.operating_point.u_offset
        controller = about(controller, xi_offset=seed.xi_offset, u_offset=seed.u_offset if given is None else given)
    controller = seed.with_modes(controller)
    model = seed.scaled(controller, units_of(controller), False)
    return _with_history(model, controller, seed.history, seed.dead_time)


def _told_of_disturbances(controller: AutoDMAC, seed: Seed) -> AutoDMAC:
    n, outside = len(seed.xi_offset), seed.disturbances
    order = f"the fit's ξ is {(listed := checks.listed(seed.names))}"
    C = np.zeros((0, n)) if controller.C is None else controller.C
    checks.require_shape("C", C, (len(C), n), order)
    with checks.concerning(f"ξ = [{listed}]"):
        controller.operating_point.check(n, len(seed.u_offset))
    if (own := parameters.option(controller, "measured_disturbances")) not in (None, outside):
        raise ValueError(
            f"The controller's measured_disturbances are {list(own)}, but {order}, "
            f"which makes them {list(outside)}."
        )
    if not np.delete(np.asarray(C), outside, 1).any(1).all():
        raise ValueError(f"A row of C picks only measured disturbances, which no input can move: {order}.")
    return dataclasses.replace(controller, measured_disturbances=outside)


def _with_history(model: Scaled, controller: AutoDMAC, history: int, late: np.ndarray) -> AutoDMAC:
    own = model.past
    dead_time = max(controller.dead_time, int(late.max()) + own.lags if late.any() else 0)
    past = History.of(own.n, own.m, history, dead_time)

    def column(lag: int, j: int) -> int:
        return past.size + j if lag == 0 else past.measured + (lag - 1) * past.m + j

    inputs = [column(lag + late[j], j) for lag in [*range(1, own.lags + 1), 0] for j in range(own.m)]
    theta, places = np.zeros((own.n, past.size + own.m)), [*range(own.measured), *inputs]
    theta[:, places] = model.theta
    # The coefficients that the fit leaves out are known to be zero, about as well as the others are known.
    information = VAGUE * np.eye(theta.shape[1])
    information[np.ix_(places, places)] += model.information
    others = np.setdiff1d(np.arange(len(information)), places)
    information[others, others] += 1 / np.diag(np.linalg.inv(information))[inputs].mean()
    s, a = np.split(model.rest, [own.n])
    theta0 = np.c_[theta, s - theta @ past.per_column(s, a, np)]
    return dataclasses.replace(
        controller, history=history, dead_time=dead_time, theta0=theta0, P0=covariance(information)
    )
