"""The modes of a model, and the share that each has in some readings."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from .._arguments import checks
from .._control import crowds
from .._control.interface import hook
from .._control.systems import Model, model_of
from .._loop.experiment import Experiment
from .._loop.simulation import simulate
from .._outcomes.names import Names
from .._outcomes.record import valid_part
from . import spectrum
from .result import Modes

Matrix = Float[np.ndarray, "rows columns"]


def modes(experiment: Experiment, seed: Any = 0) -> Modes:
    """The modes of the model that the controller has learned by the end of a run.

    They are the plant's own, without control, as far as the run has shown them. A `Fit` and an `OnlineController`
    have a method of the same name.

    ```python
    found = dmac.modes(dmac.examples.vibrating_beam())
    assert round(found.table.frequency[1]) == 3
    ```

    Args:
        experiment: What to run.
        seed: Which run, as in `simulate`.
    """
    if not isinstance(experiment, Experiment):
        raise TypeError(
            f"experiment must be a dmac.Experiment, got a {type(experiment).__name__}. A Fit and an "
            "OnlineController have their own method, modes()."
        )
    if checks.is_traced((experiment, seed)):
        raise TypeError("modes does not work under jit, vmap or grad.")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Check the sensors")  # The result names them.
        run = simulate(experiment, seed)
    controller, xi = hook(experiment.controller, "for_plant")(experiment.plant), np.asarray(valid_part(run).xi)
    broken = crowds.broken_sensors(controller, xi)
    return of_model(model_of(controller, run), xi, broken, float(experiment.plant.dt), run.labels.names)


def of_model(
    model: Model,
    xi: Matrix,
    broken: Mapping[int, str],
    dt: float | None,
    names: Names,
    order: int | None = None,
    weights: Float[np.ndarray, " n"] | float = 1.0,
) -> Modes:
    """The shares are of these readings, so weighted, without those of broken sensors and of measured disturbances.

    Beyond its `order`, a model's eigenvalues are zeros that only fill its history.
    """
    past, moving = model.past, spectrum.moving(model)
    seen = np.eye(past.n) if model.shapes is None else model.shapes
    values, vectors = np.linalg.eig(spectrum.dynamics(model))
    slowest = np.abs(values) >= np.sort(np.abs(values))[-(order or 0)]
    values, vectors = values[slowest], vectors[:, slowest]
    shapes = seen[:, moving[moving < past.n]] @ vectors[moving < past.n].astype(complex)

    sound = seen[:, moving[moving < past.n]].any(1) & ~seen[:, list(model.fed_in)].any(1)
    sound[list(broken) if model.shapes is not None else []] = False  # A model of each sensor needs them all.
    signal = xi[:, sound][np.isfinite(xi[:, sound]).all(1)]
    if len(signal) <= past.samples:
        raise ValueError("There are too few samples to tell the modes' shares.")
    weights = np.broadcast_to(weights, len(sound))[sound]
    signal, weighed = (signal - signal.mean(0)) * weights, shapes[sound] * weights[:, None]
    s = signal @ np.linalg.pinv(seen[sound] * weights[:, None]).T
    z = np.hstack([s[past.samples - 1 - lag : len(s) - lag] for lag in range(past.samples)])
    courses = z[:, moving] @ np.linalg.pinv(vectors).T

    # A mode's part of the readings is its shape times its course, with its conjugate's.
    kept = np.flatnonzero(np.imag(values) >= 0)
    pairs = np.eye(len(values))[kept] + np.eye(len(values), k=1)[kept] * (np.imag(values[kept, None]) > 0)
    products = pairs @ np.real((weighed.conj().T @ weighed) * (courses.conj().T @ courses)) @ pairs.T
    shares = _explained(products) / ((signal[past.samples - 1 :] ** 2).sum() or 1)

    ranked = np.argsort(-shares, kind="stable")
    values, shapes = values[kept[ranked]].astype(complex), shapes[:, kept[ranked]]
    peaks = shapes[np.abs(shapes).argmax(0), np.arange(len(values))]
    return Modes(values, shapes / np.where(peaks == 0, 1, peaks), shares[ranked], dt, dict(broken), names)


def _explained(products: Matrix) -> Float[np.ndarray, " parts"]:
    """Of the squared sum of some parts with these inner products, how much each explains beyond the better ones.

    Their own squares would flatter parts that cancel each other, as those of a poorly known model do.
    """
    found, least = np.zeros(len(products)), 1e-12 * np.diag(products)
    for _ in range(len(products)):
        own = np.diag(products)
        gains = np.divide(products.sum(1) ** 2, own, out=np.zeros(len(own)), where=own > least)
        if not gains.max() > 0:
            break
        found[best := gains.argmax()] = gains.max()
        products = products - np.outer(products[best], products[best]) / own[best]
    return found
