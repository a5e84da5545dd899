"""Sorting, by a network of comparisons whose order does not depend on the data, so that all lanes go alike."""

import math

import numpy as np

from ..builder import Values
from ..program import INDEX, Value
from ..stablehlo import Operation
from .arrays import Array, Formula, Position, Stored, flat, for_each, scalar, strides_of, table
from .indexing import clamped
from .rules import Context, Rule


def _sort(context: Context, operation: Operation, xs: list[Array]) -> list[Array]:
    """Batcher's bitonic sort, with every comparison in the same direction. Equal elements keep their order."""
    b, shape = context.b, xs[0].shape
    axis, strides = operation.attributes["dimension"] % len(shape), strides_of(shape)
    length = shape[axis]
    if length == 1:
        return xs
    ranks = Formula(b, shape, INDEX, lambda position: b.value_of(position[axis]))
    buffers = [b.copy(x.buffer()) for x in (*xs, ranks)]

    def less(first: Values, second: Values) -> Value:
        arguments = [scalar(b, x) for pair in zip(first[:-1], second[:-1], strict=True) for x in pair]
        return context.apply(operation.regions[0], arguments)[0].at(())

    # In each round, element i meets the element whose index differs from i in these bits.
    levels = range(1, math.ceil(math.log2(length)) + 1)
    masks = [mask for level in levels for mask in (2**level - 1, *(2**k for k in range(level - 2, -1, -1)))]
    rounds = Stored.whole(b, (len(masks),), table(np.array(masks, INDEX)))

    def exchange(position: Position, mask: Value) -> None:
        own = b.value_of(position[axis])
        partner, exists = clamped(b, other := b.compute("xor", own, mask), length - 1)
        places = flat(position, strides), flat([*position[:axis], partner, *position[axis + 1 :]], strides)

        def compare() -> Values:
            first, second = ([b.load(buffer, place) for buffer in buffers] for place in places)
            tie = b.compute(
                "and", b.compute("xor", less(first, second), True), b.compute("lt", second[-1], first[-1])
            )
            swap = b.compute("or", less(second, first), tie)
            for buffer, x, y in zip(buffers, first, second, strict=True):
                b.store(buffer, places[0], b.compute("select", swap, y, x))
                b.store(buffer, places[1], b.compute("select", swap, x, y))
            return ()

        b.branch(b.compute("and", exists, b.compute("lt", own, other)), compare, tuple)

    with b.each(len(masks)) as i:
        for_each(b, shape, lambda position: exchange(position, rounds.at([i])), independent=False, rolled=True)
    return [Stored.whole(b, shape, buffer) for buffer in buffers[:-1]]


RULES: dict[str, Rule] = {"sort": _sort}
