"""One function, compiled for any number of runs."""

import dataclasses
import functools
import math
from collections.abc import Callable, Hashable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from .. import _lanes
from . import batches, roads, workers
from .batches import Batches, Load
from .cache import cached, signature
from .flat import Flat, Static, split
from .workers import Workers

_SHARED_FROM = 256  # An argument with this many numbers is not copied for each run, unless it differs.
_SIDE_BY_SIDE_UP_TO = 400  # Numbers in a step's largest array. Several runs with more would not stay in the cache.
_SIDE_BY_SIDE_BYTES = 2**25  # What one run may store, if several are to share a core.


class _Compiled(NamedTuple):
    flat: Flat
    code: _lanes.Executable | Batches
    road: roads.Road


@dataclasses.dataclass(frozen=True)
class Kernel:
    """Computes `function(*args)` for many runs.

    In lanes, every small argument may differ between runs, so other values, names and numbers of runs compile
    nothing. On the plain road it is one `vmap`.

    Attributes:
        function: One run.
        identity: As in `single.call`.
        args: The arguments of some run.
        load: The size of the job.
        width: Runs per device and call on the plain road, if the user has chosen that.
    """

    function: Callable[..., PyTree]
    identity: Hashable
    args: tuple
    load: Load
    width: int | None = None

    def prepare(self, args: tuple) -> tuple[roads.Road, int]:
        """Compile for arguments like these. Returns the road, and how many runs make a good task."""
        _, code, road = self._compiled(split(args)[0])
        if isinstance(code, Batches):
            return road, max(code.task, min(self.load.task, batches.width(self.load)))
        return road, code.lanes * max(min(self.load.task, batches.fitting(code.bytes_per_run)) // code.lanes, 1)

    def __call__(self, args: tuple, runs: int) -> PyTree:
        """The results, by run. An array in `args` that differs between runs has them as an extra first axis."""
        flat, code, _ = self._compiled(arrays := split(args)[0])
        return flat.result(code(flat.arguments(arrays), runs, workers.stop()))

    def spread(self, arguments: Callable[[np.ndarray], tuple], runs: int, task: int, pool: Workers) -> list:
        """The results' leaves for all runs, from tasks of about this size that keep the cores level.

        `arguments` gives those of some runs, by their numbers. The pool's job must be `operator.call`.
        """
        cores = workers.cores()
        tasks = np.array_split(np.arange(runs), min(runs, cores * math.ceil(runs / task / cores)))
        parts = dict(pool.map((i, (self, arguments(rows), len(rows))) for i, rows in enumerate(tasks)))
        columns = zip(*(jax.tree.leaves(parts[i]) for i in range(len(tasks))), strict=True)
        return list(map(np.concatenate, columns))

    @functools.cached_property
    def _one(self) -> tuple[list, Static]:
        return split(self.args)

    def _compiled(self, arrays: list) -> _Compiled:
        (one, static), load = self._one, self.load
        varied = tuple(x.ndim > y.ndim for x, y in zip(arrays, one, strict=True))
        key = self.function, self.identity, static, signature(one)

        def in_lanes(per_run: tuple[bool, ...], side_by_side: bool) -> tuple:
            return (flat := Flat(self.function, one, static)), *roads.in_lanes(flat, per_run, side_by_side)

        def plain(width: int) -> tuple[Flat, Batches]:
            return (flat := Flat(self.function, one, static)), Batches(flat, varied, width)

        if (road := roads.closed()) is None:
            per_run = tuple(differs or x.size < _SHARED_FROM for differs, x in zip(varied, one, strict=True))
            shape = per_run, load.footprint <= _SIDE_BY_SIDE_UP_TO and load.run_bytes <= _SIDE_BY_SIDE_BYTES
            flat, code, road = cached(("lanes", *key, shape), lambda: in_lanes(*shape))
            if code is not None:
                return _Compiled(flat, code, road)
        width = self.width or batches.width(load)
        return _Compiled(*cached(("plain", *key, varied, width), lambda: plain(width)), road)
