"""Reading and writing at indices that the program computes.

As in XLA, a window that sticks out is moved back inside, except by a scatter, which leaves it out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..builder import Builder
from ..program import BOOL, INDEX, Affine, Buffer, Index, Value
from ..stablehlo import Operation, Unsupported
from .arrays import Array, Formula, Position, Small, Stored, flat, for_each, is_small, strides_of
from .rules import Context, Rule, combiner


def clamped(b: Builder, x: Value, largest: int) -> tuple[Index, Value]:
    """The index from 0 to `largest` that is nearest to x, and whether that is x."""
    largest = min(largest, np.iinfo(x.dtype).max)
    near = b.compute("min", b.compute("max", x, 0), largest)
    index, same = b.compute("convert", near, dtype=INDEX), b.compute("eq", near, x)
    if index.constant is not None or not largest:
        return int(index.constant or 0), same
    index.largest = largest
    return Affine(0, ((index, 1),)), same


def _origin(x: Array, starts: Sequence[Array], window: tuple[int, ...]) -> list[Index]:
    return [clamped(x.b, start.at(()), n - k)[0] for start, n, k in zip(starts, x.shape, window, strict=True)]


class _Draft:
    """A copy of an array that can be changed. A small one stays out of memory while its indices are constants."""

    def __init__(self, x: Array) -> None:
        self._x, self._strides = x, strides_of(x.shape)
        self._values = list(x.values()) if is_small(x.shape) else []
        self._buffer: Buffer | None = None if self._values else x.b.copy(x.buffer())

    def in_memory(self) -> Buffer:
        if self._buffer is None:
            self._buffer = self._x.b.copy(self.finished().buffer())
        return self._buffer

    def __getitem__(self, position: Position) -> Value:
        index = flat(position, self._strides)
        if self._buffer is None and isinstance(index, int):
            return self._values[index]
        return self._x.b.load(self.in_memory(), index)

    def __setitem__(self, position: Position, value: Value) -> None:
        index = flat(position, self._strides)
        if self._buffer is None and isinstance(index, int):
            self._values[index] = value
        else:
            self._x.b.store(self.in_memory(), index, value)

    def finished(self) -> Array:
        x = self._x
        return (
            Stored.whole(x.b, x.shape, self._buffer) if self._buffer else Small(x.b, x.shape, x.dtype, self._values)
        )


def _dynamic_slice(_: Context, operation: Operation, xs: list[Array]) -> Array:
    x, shape = xs[0], operation.results[0].shape
    return x.view(shape, _origin(x, xs[1:], shape), range(len(shape)))


def _dynamic_update_slice(context: Context, _: Operation, xs: list[Array]) -> Array:
    x, update, *starts = xs
    if update.size in (0, x.size):
        return update if update.size else x
    origin, draft = _origin(x, starts, update.shape), _Draft(x)

    def put(position: Position) -> None:
        draft[[i + start for i, start in zip(position, origin, strict=True)]] = update.at(position)

    if not is_small(update.shape):
        draft.in_memory()
    for_each(context.b, update.shape, put, update.cuts)
    return draft.finished()


class _Windows(NamedTuple):
    """How a gather or a scatter pairs the elements of its windows with those of the whole operand."""

    indices: Array
    vector_axis: int  # Of the indices. It holds one start for each of `started`.
    started: list[int]  # Axes of the operand.
    window_axes: list[int]  # Of the windows. The others count the windows.
    spanned: list[int]  # The axes of the operand along which the window axes run.
    batches: dict[int, int]  # Axes of the operand that follow an axis of the indices.
    room: list[int]  # The largest start on each axis of the operand.

    def locate(self, position: Position) -> tuple[list[Index], Value]:
        """The position in the operand, and whether its window was inside."""
        b, split = self.indices.b, self.vector_axis
        which = [i for axis, i in enumerate(position) if axis not in self.window_axes]
        found: list[Index] = [0] * len(self.room)
        inside = b.constant(True, BOOL)
        for number, axis in enumerate(self.started):
            where = [*which[:split], number, *which[split:]][: len(self.indices.shape)]
            found[axis], same = clamped(b, self.indices.at(where), self.room[axis])
            inside = b.compute("and", inside, same)
        for axis, theirs in self.batches.items():
            found[axis] = which[theirs - (theirs > split)]
        for axis, ours in zip(self.spanned, self.window_axes, strict=True):
            found[axis] = found[axis] + position[ours]
        return found, inside


def _gather(context: Context, operation: Operation, xs: list[Array]) -> Array:
    x, result, numbers = xs[0].computed(), operation.results[0], operation.attributes["dimension_numbers"]
    dropped = numbers["collapsed_slice_dims"] + numbers["operand_batching_dims"]
    windows = _Windows(
        xs[1].computed(),
        numbers["index_vector_dim"],
        numbers["start_index_map"],
        numbers["offset_dims"],
        [axis for axis in range(len(x.shape)) if axis not in dropped],
        dict(zip(numbers["operand_batching_dims"], numbers["start_indices_batching_dims"], strict=True)),
        [n - max(k, 1) for n, k in zip(x.shape, operation.attributes["slice_sizes"], strict=True)],
    )
    if not x.size:
        raise Unsupported("it gathers from an empty array")
    return Formula(context.b, result.shape, x.dtype, lambda position: x.at(windows.locate(position)[0]), work=1)


def _scatter(context: Context, operation: Operation, xs: list[Array]) -> Array:
    if len(xs) > 3:
        raise Unsupported("it scatters into several arrays at once")
    b, (x, indices, updates), numbers = context.b, xs, operation.attributes["scatter_dimension_numbers"]
    dropped = numbers["inserted_window_dims"] + numbers["input_batching_dims"]
    spanned = [axis for axis in range(len(x.shape)) if axis not in dropped]
    lengths = {axis: updates.shape[ours] for axis, ours in zip(spanned, numbers["update_window_dims"], strict=True)}
    windows = _Windows(
        indices.computed(),
        numbers["index_vector_dim"],
        numbers["scattered_dims_to_operand_dims"],
        numbers["update_window_dims"],
        spanned,
        dict(zip(numbers["input_batching_dims"], numbers["scatter_indices_batching_dims"], strict=True)),
        [n - lengths.get(axis, 1) for axis, n in enumerate(x.shape)],
    )
    draft, combine = _Draft(x), combiner(context, operation.regions[0])

    def put(position: Position) -> None:
        where, inside = windows.locate(position)
        old = draft[where]
        draft[where] = b.compute("select", inside, combine([old], [updates.at(position)])[0], old)

    if not is_small(updates.shape):
        draft.in_memory()
    for_each(b, updates.shape, put, independent=False)
    return draft.finished()


RULES: dict[str, Rule] = {
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update_slice,
    "gather": _gather,
    "scatter": _scatter,
}
