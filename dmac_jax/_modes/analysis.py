"""The modes of a model, and the share that each has in some readings."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from .._arguments import checks
from .._control.interface import hook
from .._control.systems import Model, model_of
from .._loop.experiment import Experiment
from .._loop.simulation import simulate
from .._outcomes import faults
from .._outcomes.names import Names
from .._outcomes.record import valid_part
from . import spectrum
from .result import Modes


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
    model, xi = model_of(hook(experiment.controller, "for_plant")(experiment.plant), run), valid_part(run).xi
    return of_model(model, np.asarray(xi), faults.broken(np.asarray(xi)), float(experiment.plant.dt), run.labels.names)


def of_model(
    model: Model, xi: Float[np.ndarray, "rows n"], broken: Mapping[int, str], dt: float | None, names: Names
) -> Modes:
    """The shares are of these readings, without those of broken sensors and of measured disturbances."""
    past, moving = model.past, spectrum.moving(model)
    seen = np.eye(past.n) if model.shapes is None else model.shapes
    values, vectors = np.linalg.eig(spectrum.dynamics(model))
    shapes = (seen[:, moving[moving < past.n]] @ vectors[moving < past.n]).astype(complex)

    # With a model of each sensor, none can be done without.
    sound = ~np.isin(np.arange(len(seen)), list(broken) if model.shapes is not None else [])
    signal = xi[:, sound] - xi[np.isfinite(xi[:, sound]).all(1)][:, sound].mean(0) if len(xi) else xi[:, sound]
    s = signal @ np.linalg.pinv(seen[sound]).T
    z = np.hstack([s[past.samples - 1 - lag : len(s) - lag] for lag in range(min(past.samples, len(s)))] or [s])
    if (z := z[np.isfinite(z).all(1)]).shape[1] < past.measured or len(z) < 2:
        raise ValueError("There are too few samples yet to tell the modes' shares.")
    courses = z[:, moving] @ np.linalg.pinv(vectors).T
    energy = (np.abs(shapes[sound]) ** 2).sum(0) * (np.abs(courses) ** 2).mean(0) * (1 + (values.imag > 0))
    energy = energy[kept := values.imag >= 0]
    spanned = np.nansum((s @ seen[sound].T) ** 2) / (np.nansum(signal[np.isfinite(s).all(1)] ** 2) or 1)

    order, shapes = np.argsort(-energy), shapes[:, kept]
    peaks = shapes[np.abs(shapes).argmax(0), np.arange(len(energy))]
    shares = energy * min(spanned, 1) / (energy.sum() or 1)
    shapes = shapes / np.where(peaks == 0, 1, peaks)
    return Modes(values[kept][order].astype(complex), shapes[:, order], shares[order], dt, dict(broken), names)
