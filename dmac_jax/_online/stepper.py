"""The compiled step of an `OnlineController`, and the memory that it works in."""

import itertools
import operator
from collections.abc import Hashable, Sequence

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from .._control.interface import Controller
from .._machine import flat, single
from . import sample

_WHOLE = itertools.repeat(slice(None))


class Stepper:
    """Fill the `signals` and call `advance`.

    The memory is written and read in one call of a built-in. Python runs neither a signal handler nor another thread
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
        self._now, self._next = _bytes_of(self._views), _bytes_of(step.outputs)
        self._run()  # The first call of compiled code is slow too.

    def advance(self) -> None:
        self._run()
        _copy(self._now, self._next)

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


def _copy(targets: list[memoryview], sources: list[memoryview]) -> None:
    any(map(operator.setitem, targets, _WHOLE, sources))  # pyright: ignore
