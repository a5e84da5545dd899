"""Margins at the end of one run, of many runs, and on a learned model."""

from collections.abc import Hashable
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from .._arguments import checks
from .._arguments.warn import warn
from .._control import Controller, questions, systems
from .._control.frozen import Frozen, can_freeze
from .._control.interface import hook
from .._loop.experiment import Experiment, as_it_stands
from .._loop.sizes import footprint
from .._machine import single
from .._machine.kernel import Kernel, Load
from .._numerics.randomness import as_seeds
from .._outcomes.status import Status
from ..plants._naming import names_of
from ..plants._plant import n_floats
from .linearisation import Linearisation, at_end, is_on_limit, of_controller, require_size
from .loop import Loop, answers, hidden_growth
from .measures import Measures, measures
from .result import Margins

_UNKNOWN = Measures(*[np.nan] * len(Measures._fields))
_FLAT = (
    "No small change of the input comes back to it here, as with a relay, a dead zone or a signal at the end of "
    "its range. So the margins cannot be known, and are NaN."
)


def margins(experiment: Experiment, seed: Any = 0) -> Margins:
    """The stability margins at the end of a run: of the true plant, and the controller with its learning stopped.

    Both are linearised there, so the margins hold for small signals about that point, within the input's limits.

    ```python
    plant = dmac.plants.Linear(A=0.5, B=1, dt=0.2)
    found = dmac.margins(dmac.Experiment(plant, dmac.PID(C=[1], Kp=1)))
    assert round(found.gain, 6) == 1.5
    ```

    Args:
        experiment: What to run.
        seed: Which run, as in `simulate`.
    """
    experiment, identity = _checked(experiment)
    seed = as_seeds("seed", seed, 0)
    if checks.is_traced((experiment, seed)):
        raise TypeError(
            "margins does not work under jit, vmap or grad. For many runs, make it a metric of a sweep."
        )
    parts, state = single.call(at_end, identity, experiment, seed, np.int32(experiment.steps))
    parts = jax.device_get(parts)
    notes = ["For the true plant at the end of the run, with the controller's learning stopped."]
    if parts.status != Status.OK:
        notes.append(f"The run failed ({Status(int(parts.status))}), so this is about its last good state.")
    elif not parts.tracks:
        notes.append("The run ends away from its set point, so they may not hold there.")
    controller = hook(experiment.controller, "for_plant")(experiment.plant)
    return _result(parts, float(parts.dt), names_of(experiment.plant).time, notes, controller, state)


def of_model(
    controller: Controller,
    identity: Hashable,
    state: PyTree,
    signals: tuple[np.ndarray, ...],
    dt: float | None,
    unit: str,
) -> Margins:
    """The margins of a controller on its own model, about these ξ, reference and u."""
    xi, reference, u = signals
    try:
        A, B, C = systems.model_of(controller, state).matrices()
    except TypeError:
        raise TypeError(
            f"A {type(controller).__name__} has no model to find margins on. Put it in an Experiment with a model "
            "of the plant, and call dmac.margins."
        ) from None
    if not answers(A, B, C):
        raise ValueError("The controller has not yet learned what its input does, so it has no margins.")
    law, is_rounded = single.call(of_controller, identity, controller, state, xi, reference)
    on_limit = is_on_limit(controller, checks.as_array(u))
    given: Any = A, B[:, None], C, np.zeros((1, len(u))), False, dt or 1, law, 0, True, on_limit, is_rounded, True
    note = "They rest on the controller's own model, not on the plant, so they are only as good as that model."
    return _result(Linearisation(*given), dt, unit, [note], controller, state)


def of_runs(batch: Linearisation) -> dict[str, np.ndarray]:
    """Each margin by its name in `Margins`, for loops along a first axis. A run that failed has NaN."""
    batch, found = jax.device_get(batch), {}

    def row(parts: Linearisation) -> Measures:
        if parts.status != Status.OK or not _is_finite(parts):
            return _UNKNOWN
        # A linear loop that does not learn is the same for every seed.
        if (key := b"".join(x.tobytes() for x in parts[:7])) not in found:
            found[key] = _measured(parts, Loop.of(parts), float(parts.dt))
        return found[key]

    rows = [row(Linearisation(*parts)) for parts in zip(*batch, strict=True)]
    return dict(zip(Measures._fields, np.transpose(rows), strict=True))


def over_seeds(experiment: Experiment, seeds: int) -> dict[str, np.ndarray]:
    """`of_runs` for the first seeds."""
    experiment, identity = _checked(experiment)
    steps, load = np.int32(experiment.steps), Load(seeds, experiment.steps, footprint(experiment), 0)
    kernel = Kernel(_linearised, identity, (experiment, np.uint32(0), steps), load)
    return of_runs(kernel((experiment, np.arange(seeds, dtype=np.uint32), steps), seeds))


def _linearised(*arguments: Any) -> Linearisation:
    return at_end(*arguments)[0]


def _checked(experiment: Experiment) -> tuple[Experiment, Hashable]:
    experiment, identity = as_it_stands(experiment)
    require_size(n_floats(experiment.plant), "The plant's state")
    footprint(experiment)
    return experiment, identity


def _result(
    parts: Linearisation, dt: float | None, unit: str, notes: list[str], controller: Controller, state: PyTree
) -> Margins:
    if not _is_finite(parts):
        culprit = "plant" if np.isfinite(np.asarray(parts.controller)).all() else "controller"
        raise ValueError(f"The {culprit} has no finite derivative at this point, so the loop cannot be linearised.")
    loop = Loop.of(parts)
    is_stable, is_flat = loop.is_stable(), _is_flat(parts, loop)
    if not can_freeze(controller):
        notes.append(
            f"{type(controller).__name__} has no frozen_step, so any learning in its step is part of the loop."
        )
    if parts.on_limit:
        notes.append("An input rests on a limit. While it does, its loop is open and these margins do not hold.")
    if parts.is_rounded:
        notes.append("A signal is rounded, so they hold for changes of many of its steps.")
    if is_flat:
        notes.append(_FLAT)
    elif not answers(loop.A, loop.B, loop.C):
        notes.append("The controller does not act on its readings, so the loop is open.")
    if not is_stable and (growth := hidden_growth(parts)):
        notes.append(f"A mode of the plant grows by {growth[0] - 1:.2%} a sample, out of {growth[1]}.")
    frozen = questions.unwrapped(controller)
    return Margins(
        *_measured(parts, loop, dt or 1),
        is_stable and not is_flat,
        dt,
        (unit or "unit of time") if dt else "sample",
        tuple(notes),
        Frozen(frozen.C, frozen, (state,)),
        loop,
    )


def _is_finite(parts: Linearisation) -> bool:
    return all(np.isfinite(np.asarray(x)).all() for x in (parts.A, parts.B, parts.C, parts.controller))


def _is_flat(parts: Linearisation, loop: Loop) -> bool:
    """Whether the loop is open, and perhaps to small signals alone. Our own controllers treat large ones alike."""
    if answers(loop.A, loop.B, loop.C):
        return False
    law, n, m = np.asarray(parts.controller), len(parts.C), len(loop.C)
    return bool(not parts.is_ours or law[-m:, -n:].any() or answers(law[:-m, :-n], law[:-m, -n:], law[-m:, :-n]))


def _measured(parts: Linearisation, loop: Loop, dt: float) -> Measures:
    if _is_flat(parts, loop):
        warn(_FLAT)
        return _UNKNOWN
    found = measures(loop)
    return found._replace(delay=found.delay * dt, crossover=found.crossover / dt)
