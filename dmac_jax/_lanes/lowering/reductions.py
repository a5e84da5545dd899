"""Sums and their like. The order of the terms depends on the shapes alone, so every machine width rounds alike."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..builder import Builder, Values
from ..program import Index
from ..stablehlo import Operation, Unsupported
from .arrays import Array, Position, Shape, Small, Stored, flat, for_each, is_small, positions, strides_of
from .rules import Context, Rule, combiner

STRANDS = 8  # Partial results of a long reduction, which do not wait for each other.
_WRITTEN_OUT = 4  # Up to this many terms need no loop.

Terms = Callable[[Position], Values]  # There is a value for each of the arrays that are reduced together.


class _Reduction(NamedTuple):
    b: Builder
    combine: Callable[[Values, Values], Values]
    neutral: Values

    def pairwise(self, terms: Sequence[Values]) -> Values:
        if len(terms) == 1:
            return terms[0]
        return self.combine(self.pairwise(terms[: len(terms) // 2]), self.pairwise(terms[len(terms) // 2 :]))

    def in_turn(self, shape: Shape, terms: Terms, total: Values, outer: Position = ()) -> Values:
        if len(outer) == len(shape):
            return self.combine(total, terms(outer))
        return self.b.repeat(
            shape[len(outer)], lambda i, total: self.in_turn(shape, terms, total, [*outer, i]), total
        )

    def arrays(self, shape: Shape, element: Terms) -> list[Array]:
        """The arrays that have these elements."""
        b, dtypes = self.b, [x.dtype for x in self.neutral]
        if is_small(shape):
            columns = zip(*map(element, positions(shape)), strict=True)
            return [Small(b, shape, dtype, column) for dtype, column in zip(dtypes, columns, strict=True)]
        return self.in_memory(shape, element)

    def in_memory(self, shape: Shape, element: Terms) -> list[Array]:
        b, buffers = self.b, [self.b.allocate(x.dtype, math.prod(shape)) for x in self.neutral]

        def put(position: Position) -> None:
            for buffer, value in zip(buffers, element(position), strict=True):
                b.store(buffer, flat(position, strides_of(shape)), value)

        for_each(b, shape, put, rolled=True)
        return [Stored.whole(b, shape, buffer) for buffer in buffers]

    def everything(self, shape: Shape, terms: Terms) -> Values:
        """All the terms of a large array, whose axes are longer than 1."""
        *rows, length = shape
        if rows:
            columns = self.in_memory(
                (length,), lambda j: self.in_turn(tuple(rows), lambda i: terms([*i, *j]), self.neutral)
            )
            terms = _elements(columns)
        rounds, partial = length // STRANDS if length >= 2 * STRANDS else 0, []
        if rounds:
            strands = self.in_memory(
                (STRANDS,),
                lambda j: self.in_turn((rounds,), lambda i: terms([i[0] * STRANDS + j[0]]), self.neutral),
            )
            partial = list(map(_elements(strands), positions((STRANDS,))))
        return self.pairwise(partial + [terms([i]) for i in range(rounds * STRANDS, length)])


def _elements(xs: Sequence[Array]) -> Terms:
    return lambda position: [x.at(position) for x in xs]


def _start(context: Context, operation: Operation, xs: list[Array]) -> tuple[_Reduction, list[Array]]:
    count = len(operation.results)
    return _Reduction(context.b, combiner(context, operation.regions[0]), _elements(xs[count:])(())), xs[:count]


def _reduce(context: Context, operation: Operation, xs: list[Array]) -> list[Array]:
    reduction, xs = _start(context, operation, xs)
    whole, shape, axes = xs[0].shape, operation.results[0].shape, sorted(operation.attributes["dimensions"])
    kept, long = [axis for axis in range(len(whole)) if axis not in axes], [a for a in axes if whole[a] != 1]
    inner = tuple(whole[axis] for axis in long)

    def terms_at(position: Position) -> Terms:
        def terms(within: Position) -> Values:
            indices: dict[int, Index] = dict(zip([*kept, *long], [*position, *within], strict=True))
            return [x.at([indices.get(axis, 0) for axis in range(len(whole))]) for x in xs]

        return terms

    if not inner:
        return reduction.arrays(shape, lambda at: terms_at(at)(()))
    if is_small(whole) or math.prod(inner) <= _WRITTEN_OUT:
        return reduction.arrays(
            shape, lambda at: reduction.pairwise([reduction.neutral, *map(terms_at(at), positions(inner))])
        )
    if math.prod(shape) == len(xs) == 1:  # `argmax` reduces two arrays, and finds the first NaN only in order.
        return reduction.arrays(shape, lambda at: reduction.everything(inner, terms_at(at)))
    return reduction.in_memory(shape, lambda at: reduction.in_turn(inner, terms_at(at), reduction.neutral))


def _reduce_window(context: Context, operation: Operation, xs: list[Array]) -> Array:
    """Only the windows by which JAX writes `cumsum` and its like."""
    (reduction, (x, *others)), settings = _start(context, operation, xs), operation.attributes
    b, window = context.b, settings["window_dimensions"]
    padding = np.broadcast_to(settings.get("padding", 0), (len(window), 2))
    # A window of 1 does not show its axis.
    axis = int(np.argmax(window) if max(window) > 1 else np.argmin(x.shape))
    length, steps = x.shape[axis], ("window_strides", "base_dilations", "window_dilations")
    if (
        others
        or any(n != 1 for name in steps for n in settings.get(name, ()))
        or not math.prod(window) == window[axis] == length == padding[axis].max() + 1 == np.abs(padding).sum() + 1
    ):
        raise Unsupported("it reduces over sliding windows")
    buffer = b.allocate(x.dtype, x.size)

    def along(outer: Position) -> None:
        def step(i: Index, total: Values) -> Values:
            position = [*outer[:axis], i if padding[axis, 0] else i * -1 + (length - 1), *outer[axis + 1 :]]
            total = reduction.combine(total, [x.at(position)])
            b.store(buffer, flat(position, strides_of(x.shape)), total[0])
            return total

        b.repeat(length, step, reduction.neutral)

    for_each(b, (*x.shape[:axis], 1, *x.shape[axis + 1 :]), along, rolled=True)
    return Stored.whole(b, x.shape, buffer)


RULES: dict[str, Rule] = {"reduce": _reduce, "reduce_window": _reduce_window}
