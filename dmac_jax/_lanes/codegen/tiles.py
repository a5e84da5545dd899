"""A product of matrices as loops over tiles of the result, each of which stays in registers."""

import itertools
from collections.abc import Iterator

from ..builder import Builder, Values
from ..program import Buffer, Index, Matrix, Product


def write(b: Builder, product: Product, registers: int, unit: int) -> None:
    """A register holds `unit` neighbouring columns."""
    rows, _, columns = product.sizes
    height, width = _tile(rows, max(columns // unit, 1), registers)
    sections = [(*each, unit) for each in _sections(columns // unit, width)]
    sections += [(columns // unit, 1, 1, columns % unit)] * (columns % unit > 0)
    for (top, down, high), (left, across, wide, filled) in itertools.product(_sections(rows, height), sections):
        with b.each(down) as i, b.each(across) as j, b.each(filled, independent=True) as within:
            _sums(
                b,
                product,
                [i * high + (top + n) for n in range(high)],
                [j * (wide * unit) + within + (left + n) * unit for n in range(wide)],
            )


def _tile(rows: int, columns: int, registers: int) -> tuple[int, int]:
    """The shape that needs the fewest loads, and of those the one with the least left over."""

    def cost(shape: tuple[int, int]) -> tuple[int, int]:
        return rows * -(-columns // shape[1]) + columns * -(-rows // shape[0]), shape[0] * shape[1]

    shapes = itertools.product(range(1, min(rows, registers) + 1), range(1, min(columns, registers) + 1))
    return min((shape for shape in shapes if shape[0] * shape[1] + min(shape) < registers), key=cost)


def _sections(length: int, size: int) -> Iterator[tuple[int, int, int]]:
    """The start, the number and the size of the whole tiles, and then of what is left."""
    if length >= size:
        yield 0, length // size, size
    if length % size:
        yield length - length % size, 1, length % size


def _sums(b: Builder, product: Product, rows: list[Index], columns: list[Index]) -> None:
    def at(matrix: Matrix, i: Index, j: Index) -> tuple[Buffer, Index]:
        return matrix.buffer, matrix.start + i * matrix.strides[0] + j * matrix.strides[1]

    # The longer side is the outer one, so that only the shorter has to wait in registers.
    cells = list(itertools.product(rows, columns))
    cells = cells if len(rows) >= len(columns) else [(i, j) for j in columns for i in rows]

    def add(k: Index, sums: Values) -> Values:
        pairs = ((b.load(*at(product.left, i, k)), b.load(*at(product.right, k, j))) for i, j in cells)
        return [b.compute("muladd", *pair, total) for pair, total in zip(pairs, sums, strict=True)]

    sums = b.repeat(product.sizes[1], add, [b.constant(0, product.target.buffer.dtype)] * len(cells))
    for cell, total in zip(cells, sums, strict=True):
        b.store(*at(product.target, *cell), total)
