"""The compiled step of an `OnlineController`, and the memory that it works in."""

import itertools
import operator
from collections.abc import Hashable, Sequence

import jax
import numpy as np
from jaxtyping import PRNGKeyArray
from numpy.lib.stride_tricks import as_strided

from .._control.interface import Controller
from .._lanes.analysis.arena import ALIGNMENT
from .._machine import flat, single
from . import sample

_WHOLE = itertools.repeat(slice(None))


class Stepper:
    """Fill the `signals` and call `advance`.

    The memory is written and read in one call of a built-in. Python runs no signal handler and no other thread
    within that, so whoever looks finds the memory of one sample.

    Attributes:
        signals: Views of the step's arguments.
        memory: Views of the memory, to look at single entries.
    """

    def __init__(
        self,
        controller: Controller,
        code: Hashable,
        signals: sample.Signals,
        memory: sample.Memory,
        stream: PRNGKeyArray,
        frozen: bool,
    ) -> None:
        step = single.Prepared(sample.step, code, controller, signals, memory, stream, frozen)
        leaves, self._structure = jax.tree.flatten(memory)
        views = step.inputs[-len(signals) - len(leaves) - 1 : -1]
        self.signals, self._views = sample.Signals(*views[: len(signals)]), views[len(signals) :]  # pyright: ignore
        self.memory: sample.Memory = jax.tree.unflatten(self._structure, self._views)
        self.frozen, self._run, self._keys = frozen, step.run, flat.KeyKinds.of(leaves)
        self._now, self._carried = _bytes_of(self._views), _joined(self._views, step.outputs)
        self._run()  # The first call of compiled code is slow too.

    def advance(self) -> None:
        self._run()
        _copy(*self._carried)

    def remember(self, new: sample.Memory) -> None:
        staged = [np.empty_like(view) for view in self._views]
        for each, x in zip(staged, self._structure.flatten_up_to(new), strict=True):
            each[...] = flat.bits(x)
        _copy(self._now, _bytes_of(staged))

    def remembered(self) -> sample.Memory:
        taken = iter(list(map(bytearray, self._now)))
        copies = [np.ndarray(x.shape, x.dtype, next(taken)) if x.size else x.copy() for x in self._views]
        return jax.tree.unflatten(self._structure, self._keys.wrapped(copies))


def _bytes_of(arrays: Sequence[np.ndarray]) -> list[memoryview]:
    """Plain bytes copy several times faster than small arrays, and never let go of the interpreter's lock."""
    return [x.data.cast("B") for x in arrays if x.size]


def _joined(*sides: Sequence[np.ndarray]) -> list[list[memoryview]]:
    """The bytes of each side. They are one block if all sides lie alike, with only padding between their arrays."""
    kept = [[x for x in side if x.size] for side in sides]
    offsets = [[x.ctypes.data - side[0].ctypes.data for x in side] for side in kept]
    ends = np.add(offsets[0], [x.nbytes for x in kept[0]])
    gaps = offsets[0][1:] - ends[:-1]
    is_one_block = all(x.base is not None and x.base is side[0].base for side in kept for x in side)
    if is_one_block and np.equal(offsets, offsets[0]).all() and ((gaps >= 0) & (gaps < ALIGNMENT)).all():
        kept = [[as_strided(side[0].reshape(-1).view(np.uint8), [ends[-1]], [1])] for side in kept]
    return [_bytes_of(side) for side in kept]


def _copy(targets: list[memoryview], sources: list[memoryview]) -> None:
    any(map(operator.setitem, targets, _WHOLE, sources))  # pyright: ignore
