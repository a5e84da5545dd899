"""Warnings about an experiment that will run, but perhaps not as its author thinks."""

import functools
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

from .._arguments import checks
from .._arguments.functions import Function, has_users_code
from .._arguments.warn import warn
from .._control import Controller, crowds
from .._control.interface import hook
from .._machine import single
from .._machine.cache import cached
from .._outcomes.names import Names, named
from .._outcomes.record import Record, valid_part
from ..plants._naming import names_of
from .experiment import Experiment, labels_of

_POINTS, _PER_SAMPLE = 2**20, 64


def before(experiment: Experiment) -> None:
    """Warn of a job that will crawl, and of signals that do something between samples, where no one looks."""
    crowds.warn_of_crawling(experiment.controller, experiment.plant.n_measured, experiment.plant.n_inputs)
    signals = {"disturbance": experiment.disturbance} | {
        f"schedule[{k!r}]": v for k, v in experiment.schedule.items()
    }
    for name, signal in signals.items():
        if (
            isinstance(signal, Function)
            and not signal.code.fingerprint.callbacks
            and not signal.code.fingerprint.tracers
            and not checks.is_traced((signal, experiment.plant.dt))
        ):
            dt, steps = float(experiment.plant.dt), min(experiment.steps, _POINTS // 8)
            key = signal.code, dt, steps, *(np.asarray(x).tobytes() for x in jax.tree.leaves(signal))
            for k in cached(key, functools.partial(_hidden_event, signal, dt, steps)):
                warn(
                    f"{name} has a pulse or a wiggle that falls between samples, from t = {k * dt:.6g} to "
                    f"{(k + 1) * dt:.6g}. "
                    "It is read at each sample and held, so that is missed or stretched. Use a shorter "
                    "dt, or put it in f."
                )


def _sampled(signal: Function, t: Any) -> Any:
    return jax.vmap(signal)(t)


def _hidden_event(signal: Function, dt: float, steps: int) -> list[int]:
    """The first sample within which the signal leaves the range of its two ends, or is a spike, if there is one."""
    each = min(_PER_SAMPLE, _POINTS // steps)
    # Just after each point, so that round-off in t does not turn a step into a spike.
    t = (np.arange(steps * each + 1) + 1e-3) * dt / each
    values = np.asarray(single.call(_sampled, None, signal, checks.as_array(t))).reshape(len(t), -1)
    ends, within, margin = values[::each], values[:-1].reshape(steps, each, -1), 0.2 * np.ptp(values, axis=0)
    low, high = np.minimum(ends[:-1], ends[1:]), np.maximum(ends[:-1], ends[1:])
    found = (within.max(1) > high + margin) | (within.min(1) < low - margin)
    # A spike covers a sample's instant, and less than three quarters of a sample in all.
    jumped = np.abs(within - ends[:-1, None]) > 4 * margin
    around = (~jumped[1:]).mean(1) + (np.abs(within[:-1] - ends[1:-1, None]) <= margin).mean(1)
    found[1:] |= (around < 0.75) & (np.abs(ends[2:] - ends[:-2]) <= margin) & jumped[1:].any(1)
    return np.flatnonzero(found.any(1))[:1].tolist()


def after(experiment: Experiment, run: Record) -> None:
    """Name broken sensors, and pass on what the controller can say about a run that does not track."""
    controller, plant = experiment.controller, experiment.plant
    if checks.is_traced((experiment, run)):
        return
    if crowds.has_modes(controller, plant.n_measured, plant.n_inputs):
        xi = np.asarray(run.xi)[: int(run.valid_steps)]
        for sentence in crowds.about_broken_sensors(controller, xi, names_of(plant).xi):
            warn(sentence)
    if type(controller).explain is Controller.explain:
        return
    if not float(run.metrics["true_final_error"]) < float(experiment.tolerance):
        valid = valid_part(run)
        try:
            reasons = hook(controller, "explain")(valid.xi, valid.u, valid.r)
        except Exception as error:  # The run is worth more than its diagnosis.
            reasons = [f"The controller's explain(xi, u, reference) failed with {error!r}."]
        for reason in reasons if isinstance(reasons, Iterable) and not isinstance(reasons, str) else ():
            # A user's own sentences may count from 1.
            names = Names() if has_users_code(controller) else labels_of(experiment).names
            warn(f"The run does not track. {named(str(reason), names)}")
