"""Many runs on the plain road: `vmap`, split over the local devices."""

import contextlib
import math
import re
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from .. import _lanes
from .._numerics.batching import cache_sized
from .flat import Flat
from .roads import compile_plain
from .workers import cores

_CALL_BYTES = 2**26  # What the results of one call may take.
_one_at_a_time = threading.Lock()


class Load(NamedTuple):
    """What the runs ask of the machine, roughly."""

    runs: int
    steps: int
    footprint: int  # The numbers in the largest array of a step.
    run_bytes: int  # What one run stores.

    @property
    def task(self) -> int:
        """Runs that are worth a call from Python, and few enough to keep the cores level and the bar moving."""
        return int(np.clip(4e7 // (self.steps * (30 + self.footprint**1.5)), 1, 2048))


def fitting(run_bytes: int) -> int:
    """How many runs' results one call may hold: a power of two."""
    return 2 ** int(math.log2(max(_CALL_BYTES // max(run_bytes, 1), 1)))


def width(load: Load) -> int:
    """Runs per device and call: on a CPU as many as stay in cache, and on an accelerator as many as fit."""
    if jax.default_backend() != "cpu":
        memory = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 2**32)
        most = memory // 2 // (512 * load.footprint + 2 * load.run_bytes)
        return max(1, min(math.ceil(load.runs / jax.local_device_count()), most))
    # A small study gets a power of two, so that studies of similar size share their compiled code.
    share = 2 ** math.ceil(math.log2(max(load.runs / max(cores(), jax.local_device_count()), 1)))
    return min(cache_sized(load.footprint), fitting(load.run_bytes), share)


class Batches:
    """Called as an `Executable` of the lane compiler is.

    Attributes:
        task: The runs in one call of XLA, which cannot be interrupted.
    """

    def __init__(self, flat: Flat, per_run: tuple[bool, ...], width: int) -> None:
        self._flat, self._per_run, devices = flat, per_run, jax.local_devices()
        self._guard: Any = contextlib.nullcontext()
        batch = jax.vmap(flat, tuple(0 if each else None for each in per_run))
        if len(devices) > 1:
            # Each device runs its own loops and branches, and waits for no other until the end.
            mesh, Spec = jax.sharding.Mesh(np.array(devices), "runs"), jax.sharding.PartitionSpec
            specs = tuple(Spec("runs") if each else Spec() for each in per_run)
            batch = jax.shard_map(batch, mesh=mesh, in_specs=specs, out_specs=Spec("runs"), check_vma=False)
        self.task = width * len(devices)
        lowered = self._lowered(batch)
        if jax.default_backend() == "cpu" and _library_calls(lowered):
            # jaxlib's LAPACK routines hand a batch to the thread pool that they themselves run in, and wait. As
            # many such calls as there are cores deadlock. So each run is a call of its own, and unless all that it
            # calls is LAPACK for a single matrix, only one thread computes at a time.
            self.task = 1
            lowered = self._lowered(self._alone)
            if not all(
                "@lapack_" in call and not re.search(r"<\d+x\d+x\d", call) for call in _library_calls(lowered)
            ):
                self._guard = _one_at_a_time
        self._code = compile_plain(lowered)

    def __call__(self, arrays: list, runs: int, stop: _lanes.Stop | None = None) -> list[np.ndarray]:
        parts = []
        for start in range(0, runs, self.task):
            if stop is not None and stop.value:
                raise _lanes.Stopped
            picked = np.minimum(start + np.arange(self.task), runs - 1)
            each = zip(arrays, self._flat.shapes, self._per_run, strict=True)
            chunk = [np.asarray(x, like.dtype)[picked] if differs else x for x, like, differs in each]
            with self._guard:
                parts.append(jax.device_get(self._code(*chunk)))
        return [np.concatenate(column)[:runs] for column in zip(*parts, strict=True)]

    def _alone(self, *arrays: Array) -> list[Array]:
        one = (x[0] if each else x for x, each in zip(arrays, self._per_run, strict=True))
        return [x[None] for x in self._flat(*one)]

    def _lowered(self, batch: Callable) -> jax.stages.Lowered:
        pairs = zip(self._flat.shapes, self._per_run, strict=True)
        return jax.jit(batch).lower(
            *(jax.ShapeDtypeStruct((self.task,) * each + x.shape, x.dtype) for x, each in pairs)
        )


def _library_calls(lowered: jax.stages.Lowered) -> list[str]:
    return re.findall(r"custom_call @(?!Sharding|SPMD|xla\.sdy).*", lowered.as_text())
