"""What the paper proves about the estimator."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array

from .._arguments import checks
from .._arguments.parameters import option
from .._arguments.warn import warn
from .._control import DMAC
from .._control.dmac import estimator_of
from .._control.units import rest, scaled_model
from .._estimation import batch as least_squares
from .._estimation.recursive import RLS, Estimate, update
from .._loop.experiment import Experiment
from .._loop.trajectory import Trajectory
from .._outcomes.record import valid_part
from ..plants import Linear
from ..plants._delay import dead_time


def true_model(experiment: Experiment) -> np.ndarray | None:
    """Θ*, if the plant has one in the controller's coordinates."""
    plant = experiment.plant
    if (
        not isinstance(plant, Linear)
        or not plant.fully_measured
        or not isinstance(experiment.controller, DMAC)
        or option(experiment.controller, "modes") is not None
        or experiment.schedule
        or dead_time(plant) is not None
    ):
        return None
    return np.asarray(scaled_model(experiment.controller.operating_point, jnp.hstack([plant.A, plant.B])))


def outside_the_theorem(experiment: Experiment) -> str | None:
    """Why the data of a linear plant do not obey ξ⁺ = Θ*φ exactly, if they do not."""
    for name in ("sensor_noise", "process_noise", "disturbance"):
        if (value := getattr(experiment, name)) is not None and (callable(value) or np.any(value)):
            return f"a run with {name}"
    if experiment.schedule or dead_time(experiment.plant) is not None:
        return "a plant that changes, or has a delay"
    plant, controller = experiment.plant, experiment.controller
    xi, u = rest(controller.operating_point, plant.n_measured, plant.n_inputs)  # pyright: ignore
    if not np.allclose(plant.transition(jnp.zeros(()), xi, u), xi, rtol=1e-12, atol=1e-14):  # pyright: ignore
        return "an operating point that is not an equilibrium"
    return None


@jax.jit
def _replay(estimator: RLS, start: Estimate, phi: Array, target: Array) -> tuple[Array, Array]:
    def step(estimate: Estimate, pair: tuple[Array, Array]) -> tuple[Estimate, tuple[Array, Array]]:
        forgetting = estimator.forgetting_at(estimate, pair[0])
        estimate = update(estimate, *pair, forgetting)
        return estimate, (estimate.root, forgetting)

    return jax.lax.scan(step, start, (phi, target))[1]


def _history(experiment: Experiment, run: Trajectory) -> tuple[np.ndarray, ...]:
    """φ and ξ⁺ of each transition, a square root of P at each step, and each transition's λ."""
    controller, plant = experiment.controller, experiment.plant
    if not isinstance(controller, DMAC):
        raise TypeError(f"The theory is about DMAC, and this controller is a {type(controller).__name__}.")
    if option(controller, "modes") is not None:
        raise ValueError("The theory is about a model of ξ itself, and this DMAC has modes.")
    if not isinstance(estimator := estimator_of(controller), RLS):
        raise TypeError(
            f"The theory is about recursive least squares, and this estimator is a {type(estimator).__name__}."
        )
    units = controller.operating_point
    phi, target = least_squares.transitions(units.scale_state(run.xi), units.scale_input(run.u))
    start = controller.init(plant.n_measured, plant.n_inputs).estimate
    roots, forgetting = _replay(estimator, start, phi, target)
    return phi, target, np.concatenate([start.root[None], roots]), np.asarray(forgetting)


def batch_fit(xi: Any, u: Any, P0: Any = None) -> np.ndarray:
    """Θ = [A B] by dynamic mode decomposition with control. It is what DMAC learns at λ = 1.

    Args:
        xi: The measured states, one row per sample.
        u: The inputs, one row per sample.
        P0: The inverse of the regularisation R_Θ. The default is none.
    """
    phi, target = least_squares.transitions(checks.numbers("xi", 2)(xi), checks.numbers("u", 2)(u))
    if P0 is None:
        return least_squares.solve(phi, target)
    P0 = checks.weight_matrix("P0", checks.weight("P0")(P0), phi.shape[1], "one row per entry of φ")
    return least_squares.fit(
        phi, target, np.ones(len(phi) + 1), np.asarray(P0), np.zeros((target.shape[1], len(P0)))
    )


def closed_form(experiment: Experiment, run: Trajectory, step: int = -1) -> np.ndarray:
    """The minimiser of the weighted cost at one step, by a batch solve. It equals `run.theta[step]`."""
    run = valid_part(run)
    phi, target, roots, forgetting = _history(experiment, run)
    k = range(len(run.t))[step]
    weights = np.append(np.cumprod(forgetting[:k][::-1])[::-1], 1)
    return least_squares.fit(phi[:k], target[:k], weights, roots[0] @ roots[0].T, np.asarray(run.theta[0]))


def estimator_checks(experiment: Experiment, run: Trajectory) -> xr.Dataset:
    """How well the estimator's identities hold, from each `step` k to the next.

    Returns:
        `forgetting`, the λ in force, and `information_residual`, the relative error in
        P⁺⁻¹ = λP⁻¹ + φφᵀ. For a `Linear` plant also `error_residual`, that in Θ̃⁺ = λΘ̃P⁻¹P⁺; the
        Lyapunov function `V` = tr(Θ̃P⁻¹Θ̃ᵀ); and `V_ratio` = V⁺/(λV), which is at most 1.
        The last three need data that obey the true model exactly. Where noise, a disturbance or an offset
        breaks that, they are left out, with a warning and the attribute `not_covered`.
    """
    run = valid_part(run)
    phi, _, roots, forgetting = _history(experiment, run)
    inverse_roots, factor = np.linalg.inv(roots), forgetting[:, None, None]
    P, information = roots @ roots.mT, inverse_roots.mT @ inverse_roots

    def gap(actual: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        return np.linalg.norm(actual - predicted, axis=(1, 2)) / np.linalg.norm(actual, axis=(1, 2))

    found = {
        "forgetting": forgetting,
        "information_residual": gap(information[1:], factor * information[:-1] + phi[:, :, None] * phi[:, None]),
    }
    attrs, truth = {}, true_model(experiment)
    if (
        isinstance(experiment.plant, Linear)
        and experiment.plant.fully_measured
        and (reason := outside_the_theorem(experiment))
    ):
        attrs["not_covered"] = (
            f"The theorem does not cover {reason}, so V, V_ratio and error_residual are left out."
        )
        warn(attrs["not_covered"])
    elif truth is not None:
        error = np.asarray(run.theta) - truth
        V = np.sum((error @ inverse_roots.mT) ** 2, axis=(1, 2))
        found["error_residual"] = gap(error[1:], factor * error[:-1] @ information[:-1] @ P[1:])
        found |= {"V": V[:-1], "V_ratio": V[1:] / (forgetting * V[:-1])}
    return xr.Dataset(
        {name: ("step", values) for name, values in found.items()}, {"step": np.arange(len(phi))}, attrs
    )


def persistence(run: Trajectory, window: int = 50) -> xr.Dataset:
    """The extreme eigenvalues `alpha` and `beta` of Σφφᵀ over `window` samples from each `step`.

    The run is persistently exciting if `alpha` stays above 0.
    """
    run = valid_part(run)
    phi = np.hstack([run.xi, run.u])
    if checks.integer("window", phi.shape[1])(window) > len(phi):
        raise ValueError(f"window must be at most the {len(phi)} valid steps of the run, got {window}.")
    # Singular values resolve an α far below the round-off in Σφφᵀ.
    singular = np.linalg.svdvals(np.lib.stride_tricks.sliding_window_view(phi, window, axis=0))
    extremes = {"alpha": ("step", singular[:, -1] ** 2), "beta": ("step", singular[:, 0] ** 2)}
    return xr.Dataset(extremes, {"step": np.arange(len(singular))}, {"window": window})
