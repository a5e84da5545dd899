"""From values and seeds to each run's status, metrics and signals."""

import dataclasses
import functools
from collections.abc import Hashable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._arguments import checks, parameters
from .._arguments.functions import Function, as_they_stand
from .._loop import stepping
from .._loop.experiment import Experiment, as_it_stands, fingerprints
from .._loop.simulation import within_kernel
from .._loop.sizes import footprint, recorded_bytes
from .._machine import memory
from .._machine.kernel import Kernel, Load
from .._machine.roads import Road
from .._machine.workers import cores
from .._margins import Linearisation, at_end, of_runs, require_size
from .._outcomes.shares import stored_as
from .._outcomes.signals import SIGNALS
from .grid import Values, fit_in_place

Results = dict[str, np.ndarray]

_RECORD_ALL_UP_TO = 2**25  # Bytes of a study. Recording every signal makes one kernel serve any `keep`.


def _outcome(experiment: Experiment, values: Values, seed: Array, steps: Array) -> dict[str, Array]:
    return stepping.outcome(parameters.rebuild(experiment, values) if values else experiment, seed, steps)


def _recorded(experiment: Experiment, values: Values, seed: Array, wanted: "_Wanted") -> dict[str, Array]:
    run = within_kernel(parameters.rebuild(experiment, values) if values else experiment, wanted.identity, seed)
    own = {
        name: jnp.where(run.status == 0, metric(run).reshape(()), jnp.nan)
        for name, metric in wanted.metrics.items()
    }
    built_in = {stored_as(name, own): value for name, value in run.metrics.items()}
    signals = {name: getattr(run, name) if name in SIGNALS else run.extras[name] for name in wanted.signals}
    return {"status": run.status, **built_in, **own, **signals}


def _linearised(experiment: Experiment, values: Values, seed: Array) -> Linearisation:
    return at_end(parameters.rebuild(experiment, values), seed, jnp.int32(experiment.steps))[0]


class _Wanted(eqx.Module):
    metrics: dict[str, Function]
    signals: tuple[str, ...] = eqx.field(static=True)
    identity: Hashable = eqx.field(static=True)


@dataclasses.dataclass(frozen=True)
class Runner:
    """Simulates runs of one experiment, here or on a worker that it is sent to.

    Attributes:
        experiment: The experiment, with some run's values in it.
        identity: What `as_it_stands` gave for it.
        metrics: The user's own.
        paths: The parameters that differ between runs.
        keep: The signals to return.
        runs: How many runs there will be in all.
        width: The user's `chunk_size`.
        margins: As in `Plan`.
    """

    experiment: Experiment
    identity: Hashable
    metrics: dict[str, Function]
    paths: tuple[parameters.Path, ...]
    keep: tuple[str, ...]
    runs: int
    width: int | None = None
    margins: dict[str, str] = dataclasses.field(default_factory=dict)

    def __call__(self, values: Values, seeds: np.ndarray) -> Results:
        results = self._kernel(self._arguments(values, seeds), len(seeds))
        if missing := [name for name in self.keep if results[name] is None]:
            raise ValueError(f"keep asks for {missing[0]!r}, which this controller does not record.")
        if self.margins:
            found = of_runs(self._lineariser((self.experiment, values, seeds), len(seeds)))
            results = {stored_as(name, self.margins): x for name, x in results.items()}
            results |= {name: found[margin] for name, margin in self.margins.items()}
        return {name: x for name, x in results.items() if name in self.keep or name not in SIGNALS}

    def prepare(self, values: Values, seeds: np.ndarray) -> tuple[Road, int]:
        """Get ready for such arguments. Returns the road, and how many runs make a good task."""
        road, task = self._kernel.prepare(self._arguments(values, seeds))
        if self.margins:
            task = min(task, self._lineariser.prepare((self.experiment, values, seeds))[1])
        return road, self.width or task

    def __reduce__(self) -> tuple:
        return _arrived, tuple(getattr(self, field.name) for field in dataclasses.fields(self))

    @functools.cached_property
    def _in_place(self) -> bool:
        return fit_in_place(self.experiment, self._one_run)

    @property
    def _one_run(self) -> Values:
        return {path: checks.as_array(parameters.get(self.experiment, path)) for path in self.paths}

    @functools.cached_property
    def _names(self) -> tuple[str, ...]:
        small = self.runs * recorded_bytes(self.experiment, SIGNALS) <= _RECORD_ALL_UP_TO
        return tuple(dict.fromkeys([*SIGNALS, *self.keep])) if self.keep and small else self.keep

    @functools.cached_property
    def _kernel(self) -> Kernel:
        experiment = self.experiment
        stored = recorded_bytes(experiment, SIGNALS if self.metrics else self._names)
        memory.require(cores() * stored, f"Recording {experiment.steps:,} steps", "Use fewer steps.")
        load = Load(self.runs, experiment.steps, footprint(experiment), stored)
        arguments = self._arguments(self._one_run, np.uint32(0))
        return Kernel(
            _recorded if self.keep or self.metrics else _outcome, self.identity, arguments, load, self.width
        )

    @functools.cached_property
    def _lineariser(self) -> Kernel:
        experiment = self.experiment
        require_size(experiment.plant.n_states, "The plant's state")
        load = Load(self.runs, experiment.steps, footprint(experiment), 8 * experiment.plant.n_states**2)
        return Kernel(_linearised, self.identity, (experiment, self._one_run, np.uint32(0)), load, self.width)

    def _arguments(self, values: Values, seeds: np.ndarray | np.uint32) -> tuple:
        experiment = self.experiment
        if self._in_place:
            for path, value in values.items():
                experiment = parameters.put(experiment, path, value)
            values = {}
        if self.keep or self.metrics:
            return experiment, values, seeds, _Wanted(self.metrics, self._names, self.identity)
        if self._in_place:  # Nothing checks this copy again, and without `steps` it serves any number of them.
            experiment = parameters.put(experiment, ("steps",), 0)
        return experiment, values, seeds, np.int32(self.experiment.steps)


def _arrived(experiment: Experiment, identity: Hashable, metrics: dict[str, Function], *others: object) -> Runner:
    """A runner on a worker, where the user's modules may be other versions of themselves."""
    here, identity_here = as_it_stands(experiment)
    if fingerprints(here, identity_here, as_they_stand(metrics)) != fingerprints(experiment, identity, metrics):
        raise RuntimeError(
            "A function of the experiment computes something else on a worker. Restart the workers, with "
            "the same code and JAX."
        )
    return Runner(here, identity_here, metrics, *others)  # pyright: ignore


class Runners(tuple[Runner, ...]):
    """One for each variant of a study."""

    def __call__(self, variant: int, values: Values, seeds: np.ndarray) -> tuple[Road, Results]:
        return self[variant].prepare(values, seeds)[0], self[variant](values, seeds)
