"""The compiled function that simulates one chunk of runs."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from .. import _parameters as parameters
from .._experiment import Experiment
from .._parameters import Path
from .._simulation import run

Values = dict[Path, Any]
Results = dict[str, np.ndarray]


@functools.partial(jax.jit, static_argnames="keep")
def simulate_chunk(experiment: Experiment, values: Values, seeds: Array, keep: tuple[str, ...]) -> dict[str, Array]:
    """Status, metrics and kept signals, for one run per entry of `values` and `seeds`."""

    def one_run(values: Values, seed: Array) -> dict[str, Array]:
        trajectory = run(parameters.rebuild(experiment, values), seed)
        signals = {name: getattr(trajectory, name) for name in keep}
        if missing := [name for name, signal in signals.items() if signal is None]:
            raise ValueError(f"keep asks for {missing[0]!r}, which this controller does not record.")
        return {"status": trajectory.status, **trajectory.metrics, **signals}

    return jax.vmap(one_run)(values, seeds)


@dataclasses.dataclass(frozen=True)
class Kernel:
    """Simulates up to `size` runs a call, always with the same compiled code."""

    experiment: Experiment
    keep: tuple[str, ...]
    size: int

    def compile(self, values: Values, seeds: np.ndarray) -> Callable[[Values, np.ndarray], Results]:
        """A function for such arguments that is safe to call from many threads."""
        compiled = simulate_chunk.lower(self.experiment, *self._pad(values, seeds), self.keep).compile()

        def call(values: Values, seeds: np.ndarray) -> Results:
            results = compiled(self.experiment, *self._pad(values, seeds))
            return {name: np.asarray(array)[: len(seeds)] for name, array in results.items()}

        return call

    def _pad(self, values: Values, seeds: np.ndarray) -> tuple[Values, np.ndarray]:
        rows = np.arange(self.size) % len(seeds)
        return jax.tree.map(lambda x: x[rows], (values, seeds))
