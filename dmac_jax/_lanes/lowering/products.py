"""Products of matrices."""

import functools
import itertools
import math

import numpy as np

from ..builder import Values
from ..program import Index, Matrix, Product, Value, terms
from ..stablehlo import Operation
from .arrays import Array, Formula, Position, Small, Stored, filled, for_each, is_small, strides_of
from .reductions import STRANDS
from .rules import Context, Rule
from .shapes import reshaped

_WRITTEN_OUT = 130  # Up to this many multiplications need no loop.
_FEW, _LONG = 12, 64  # So many sums of at least so many terms are worked along those terms.


def _grouped(x: Array, *groups: list[int]) -> Array:
    """x with one axis for each group of its axes."""
    order = [axis for group in groups for axis in group]
    moved = x.view(
        tuple(x.shape[axis] for axis in order), [0] * len(order), list(map(order.index, range(len(order))))
    )
    shape = tuple(math.prod(x.shape[axis] for axis in group) for group in groups)
    return reshaped(moved.small() if is_small(moved.shape) else moved, shape)


def _dot_general(context: Context, operation: Operation, xs: list[Array]) -> Array:
    b, result, numbers = context.b, operation.results[0], operation.attributes["dot_dimension_numbers"]
    if not xs[0].size:
        return filled(b, result.shape, b.constant(0, result.dtype))
    sides = []
    for side, x in zip(("lhs", "rhs"), xs, strict=True):
        batch, summed = numbers[f"{side}_batching_dimensions"], numbers[f"{side}_contracting_dimensions"]
        free = [axis for axis in range(len(x.shape)) if axis not in batch + summed]
        groups = (batch, free, summed) if side == "lhs" else (batch, summed, free)
        sides.append(_grouped(_converted(x, result.dtype).computed(), *groups))
    left, right = sides
    (count, m, k), n = left.shape, right.shape[2]
    if count == 1 and m * n <= _FEW and k >= _LONG and result.dtype.kind == "f":
        return reshaped(_in_strands(left, right), result.shape)
    if k > 2 and count * m * k * n > _WRITTEN_OUT and result.dtype.kind == "f":
        return reshaped(_in_tiles(left, right), result.shape)

    def element(position: Position) -> Value:
        def add(i: Index, total: Values) -> Values:
            pair = left.at([position[0], position[1], i]), right.at([position[0], i, position[2]])
            if result.dtype.kind == "f":
                return [b.compute("muladd", *pair, *total)]
            times, plus = ("and", "or") if result.dtype.kind == "b" else ("mul", "add")
            return [b.compute(plus, b.compute(times, *pair), *total)]

        total = [b.constant(0, result.dtype)]
        if k > _WRITTEN_OUT:
            return b.repeat(k, add, total)[0]
        for i in range(k):
            total = add(i, total)
        return total[0]

    product = Formula(b, (count, m, n), result.dtype, element, work=k)
    return reshaped(product.small() if is_small(product.shape) else product, result.shape)


def _converted(x: Array, dtype: np.dtype) -> Array:
    if x.dtype == dtype:
        return x
    return Formula(
        x.b, x.shape, dtype, lambda position: x.b.compute("convert", x.at(position), dtype=dtype), work=1
    )


def _in_strands(left: Array, right: Array) -> Array:
    """A few long sums. Each is split into partial ones, which fill a vector and do not wait for each other."""
    b, (_, m, k), n = left.b, left.shape, right.shape[2]
    cells, whole = list(itertools.product(range(m), range(n))), k - k % STRANDS
    partial = b.allocate(left.dtype, len(cells) * STRANDS)

    def added(i: Index, sums: Values) -> Values:
        pairs = ((left.at([0, row, i]), right.at([0, i, column])) for row, column in cells)
        return [b.compute("muladd", *pair, total) for pair, total in zip(pairs, sums, strict=True)]

    def strand(position: Position) -> None:
        zeros = [b.constant(0, left.dtype)] * len(cells)
        sums = b.repeat(whole // STRANDS, lambda i, sums: added(i * STRANDS + position[0], sums), zeros)
        for cell, total in enumerate(sums):
            b.store(partial, position[0] + cell * STRANDS, total)

    for_each(b, (STRANDS,), strand, rolled=True)
    sums = [
        functools.reduce(
            functools.partial(b.compute, "add"), (b.load(partial, cell * STRANDS + j) for j in range(STRANDS))
        )
        for cell in range(len(cells))
    ]
    for i in range(whole, k):
        sums = added(i, sums)
    return Small(b, (1, m, n), left.dtype, sums)


def _in_tiles(left: Array, right: Array) -> Array:
    b, (count, m, k), n = left.b, left.shape, right.shape[2]
    target = b.allocate(left.dtype, count * m * n)
    first, second = _at_rest(left), _at_rest(right, by_rows=m > 1 and n > 1)
    with b.each(count) as i:
        A, B = (Matrix(x.memory, x.start + i * x.strides[0], (x.strides[1], x.strides[2])) for x in (first, second))
        if n == 1:  # As a row times a matrix, the work runs along the long axis.
            A, B = (x._replace(strides=x.strides[::-1]) for x in (B, A))
        sizes = (1, k, m) if n == 1 else (m, k, n)
        b.add(Product(Matrix(target, i * (m * n), (sizes[2], 1)), A, B, sizes))
    return Stored.whole(b, (count, m, n), target)


def _at_rest(x: Array, by_rows: bool = False) -> Stored:
    """x in memory at a fixed place, and if so asked with its rows in one piece."""
    stored = x.stored()
    if terms(stored.start) or (by_rows and stored.strides[-1] != 1):
        return Stored(x.b, x.shape, stored.buffer(), 0, strides_of(x.shape))
    return stored


RULES: dict[str, Rule] = {"dot_general": _dot_general}
