"""Arrays, while a program is being written. Each is a way to get the value at an index, and never changes.

A small array is a list of values, so moving its elements about costs nothing. A large one is a formula until it
has to be stored, so a chain of operations becomes one loop.
"""

import abc
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from ..builder import Builder
from ..program import Affine, Buffer, Index, Value, bounds

Shape = tuple[int, ...]
Position = Sequence[Index]
Cuts = frozenset[tuple[int, int]]  # Axes, and the indices on them at which a formula changes.

_SMALL_VECTOR, _SMALL_MATRIX = 12, 25
_MOST_CUTS = 4  # Each repeats the code of a formula.


def is_small(shape: Shape) -> bool:
    size = math.prod(shape)
    return size <= _SMALL_VECTOR or (size <= _SMALL_MATRIX and max(shape) <= _SMALL_VECTOR)


def strides_of(shape: Shape) -> Shape:
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


def flat(position: Position, strides: Shape, start: Index = 0) -> Index:
    for index, stride in zip(position, strides, strict=True):
        start = start + index * stride
    return start


def positions(shape: Shape) -> list[Shape]:
    return list(itertools.product(*map(range, shape)))


def for_each(
    b: Builder,
    shape: Shape,
    body: Callable[[Position], None],
    cuts: Cuts = frozenset(),
    *,
    independent: bool = True,
    rolled: bool = False,
) -> None:
    """Write `body` for every position, in loops that break at the cuts. A small shape gets them if `rolled`."""

    def nest(outer: Position) -> None:
        if (axis := len(outer)) == len(shape):
            return body(outer)
        edges = sorted({0, shape[axis], *(at for along, at in cuts if along == axis)})
        for low, high in itertools.pairwise(edges):
            with b.each(high - low, independent) as i:
                nest([*outer, i + low])

    if rolled or not is_small(shape):
        nest([])
    else:
        for position in positions(shape):
            body(position)


class Array(abc.ABC):
    work = 0  # Operations that it takes to get one element.
    cuts: Cuts = frozenset()

    def __init__(self, b: Builder, shape: Sequence[int], dtype: np.dtype, depth: int | None = None) -> None:
        self.b, self.shape, self.dtype, self.size = b, tuple(shape), dtype, math.prod(shape)
        self.depth = b.depth if depth is None else depth
        self._stored: Stored | None = None

    @abc.abstractmethod
    def at(self, position: Position) -> Value: ...

    def values(self) -> list[Value]:
        return [self.at(position) for position in positions(self.shape)]

    def small(self) -> "Small":
        return Small(self.b, self.shape, self.dtype, self.values())

    def stored(self) -> "Stored":
        """The array in memory. It is put there once, at the place in the program where it was defined."""
        if self._stored is None:
            with self.b.outside(self.depth):
                self._stored = Stored.whole(self.b, self.shape, self._written())
            self.work, self.cuts = 0, frozenset()
        return self._stored

    def computed(self) -> "Array":
        """The array, in a form whose elements are cheap to read again and again."""
        return self.stored() if self.work else self

    def buffer(self) -> Buffer:
        """The elements in a buffer of their own, row by row."""
        return self.stored().buffer()

    def write(self, buffer: Buffer, strides: Shape, start: Index = 0) -> None:
        for_each(
            self.b, self.shape, lambda at: self.b.store(buffer, flat(at, strides, start), self.at(at)), self.cuts
        )

    def _written(self) -> Buffer:
        self.write(buffer := self.b.allocate(self.dtype, self.size), strides_of(self.shape))
        return buffer

    def view(
        self, shape: Shape, origin: Position, axes: Sequence[int | None], steps: Shape | None = None
    ) -> "Array":
        """The array whose element j is this one's at origin[a] + steps[a] · j[axes[a]], for each axis a."""
        if self._stored is not None and not isinstance(self, Small):
            return self._stored.view(shape, origin, axes, steps)
        each = list(zip(origin, axes, steps or (1,) * len(axes), strict=True))

        def at(position: Position) -> Value:
            return self.at([start if axis is None else start + position[axis] * step for start, axis, step in each])

        cuts = set()
        for along, index in self.cuts:
            start, axis, step = each[along]
            if axis is not None and step == 1 and isinstance(start, int) and 0 < index - start < shape[axis]:
                cuts.add((axis, index - start))
        return Formula(self.b, shape, self.dtype, at, self.work, frozenset(cuts))


class Small(Array):
    """Values, row by row."""

    def __init__(self, b: Builder, shape: Sequence[int], dtype: np.dtype, values: Sequence[Value]) -> None:
        super().__init__(b, shape, dtype, max((x.depth for x in values), default=0))
        self._values = list(values)

    def at(self, position: Position) -> Value:
        index = 0
        for i, length in zip(position, self.shape, strict=True):
            index = index * length + i
        if not isinstance(index, Affine):
            return self._values[index]
        return self._values[0] if len(set(self._values)) == 1 else self.stored().at(position)

    def values(self) -> list[Value]:
        return self._values

    def small(self) -> "Small":
        return self

    def _written(self) -> Buffer:
        if any(x.constant is None for x in self._values):
            return super()._written()
        return table(np.array([x.constant for x in self._values], self.dtype))


class Stored(Array):
    """Elements in a buffer, evenly spaced along each axis."""

    def __init__(self, b: Builder, shape: Shape, memory: Buffer, start: Index, strides: Shape) -> None:
        super().__init__(b, shape, memory.dtype)
        self.memory, self.start, self.strides = memory, start, strides
        self._packed: Buffer | None = None

    @classmethod
    def whole(cls, b: Builder, shape: Shape, buffer: Buffer) -> "Stored":
        """All of a buffer, which has now been written."""
        buffer.depth = b.depth if buffer.role == "scratch" else 0
        return cls(b, shape, buffer, 0, strides_of(shape))

    @property
    def is_contiguous(self) -> bool:
        return all(
            n == 1 or a == b for n, a, b in zip(self.shape, self.strides, strides_of(self.shape), strict=True)
        )

    def at(self, position: Position) -> Value:
        return self.b.load(self.memory, flat(position, self.strides, self.start))

    def stored(self) -> "Stored":
        return self

    def buffer(self) -> Buffer:
        if self.is_contiguous and self.start == 0 and self.size == self.memory.size:
            return self.memory
        if self._packed is None:
            with self.b.outside(self.depth):
                self._packed = Stored.whole(self.b, self.shape, self._written()).memory
        return self._packed

    def view(self, shape: Shape, origin: Position, axes: Sequence[int | None], steps: Shape | None = None) -> Array:
        strides = [0] * len(shape)
        for axis, step, stride in zip(axes, steps or (1,) * len(axes), self.strides, strict=True):
            if axis is not None:
                strides[axis] += step * stride
        return Stored(self.b, shape, self.memory, flat(origin, self.strides, self.start), tuple(strides))


class Formula(Array):
    """A function from a position to a value."""

    def __init__(
        self,
        b: Builder,
        shape: Shape,
        dtype: np.dtype,
        function: Callable[[Position], Value],
        work: int = 0,
        cuts: Cuts = frozenset(),
    ) -> None:
        super().__init__(b, shape, dtype)
        self._function, self.work, self.cuts = function, work, cuts if len(cuts) <= _MOST_CUTS else frozenset()

    def at(self, position: Position) -> Value:
        return self._function(position) if self._stored is None else self._stored.at(position)


class Patchwork(Formula):
    """Pieces, each with its origin. An earlier piece covers a later one."""

    def __init__(self, b: Builder, shape: Shape, pieces: Sequence[tuple[Shape, Array]]) -> None:
        self._pieces = [(origin, x) for origin, x in pieces if x.size]
        cuts = {
            (axis, origin[axis] + index)
            for origin, x in self._pieces
            for axis, index in (*x.cuts, *enumerate(x.shape), *enumerate([0] * len(shape)))
            if 0 < origin[axis] + index < shape[axis]
        }
        work = max(x.work for _, x in self._pieces)
        super().__init__(b, shape, pieces[0][1].dtype, self._from_piece, work, frozenset(cuts))

    def _from_piece(self, position: Position) -> Value:
        for origin, x in self._pieces:
            within = [index + -start for index, start in zip(position, origin, strict=True)]
            spans = list(zip(map(bounds, within), x.shape, strict=True))
            if all(low >= 0 and high < length for (low, high), length in spans):
                return x.at(within)
            if all(high >= 0 and low < length for (low, high), length in spans):
                break
        return self.stored().at(position)

    def _written(self) -> Buffer:
        buffer, strides = self.b.allocate(self.dtype, self.size), strides_of(self.shape)
        for origin, x in reversed(self._pieces):
            x.write(buffer, strides, flat(origin, strides))
        return buffer


def table(data: np.ndarray) -> Buffer:
    return Buffer(data.dtype, data.size, "constant", data.ravel())


def scalar(b: Builder, value: Value) -> Small:
    return Small(b, (), value.dtype, [value])


def filled(b: Builder, shape: Shape, value: Value) -> Array:
    return Formula(b, shape, value.dtype, lambda _: value)
