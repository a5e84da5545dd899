"""Turns copies into updates in place.

An array never changes, so each change is written as a copy. Two buffers can be one unless one of them is written
while the other is live. This is the coalescing of a register allocator (Chaitin, 1982), applied to memory.
"""

import collections
from collections.abc import Iterator

from ..builder import Builder
from ..program import (
    Allocate,
    Block,
    Buffer,
    Copy,
    For,
    If,
    Load,
    Product,
    Program,
    Statement,
    While,
    blocks,
    walk,
    written,
)
from .liveness import Liveness


def remove_copies(program: Program) -> None:
    """Merge the two buffers of each copy that allows it, and write the other copies as loops."""
    clashes: dict[Buffer, set[Buffer]] = collections.defaultdict(set)
    for statement, live in Liveness(program).after.items():
        buffer = written(statement)
        assert buffer is not None
        for other in live - {statement.source} if isinstance(statement, Copy) else live:
            clashes[buffer].add(other)
            clashes[other].add(buffer)
    # A product writes all lanes, so its result cannot share a buffer with one that a waiting run needs.
    products = {written(statement) for statement in walk(program.body) if isinstance(statement, Product)}
    merged: dict[Buffer, Buffer] = {}

    def final(buffer: Buffer) -> Buffer:
        while buffer in merged:
            buffer = merged[buffer]
        return buffer

    for _, copy in sorted(_copies(program.body, 0), key=lambda pair: -pair[0]):
        kept, dropped = sorted((final(copy.buffer), final(copy.source)), key=lambda x: x.role == "scratch")
        free = dropped.role == "scratch" and kept.role in ("scratch", "output") and not {kept, dropped} & products
        if free and kept is not dropped and kept not in map(final, clashes[dropped]):
            merged[dropped] = kept
            clashes[kept] |= clashes[dropped]

    def rewritten(statement: Statement) -> Block:
        if isinstance(statement, Copy):
            return _as_loop(final(statement.buffer), final(statement.source))
        if isinstance(statement, Product):
            statement.left, statement.right = (
                x._replace(buffer=final(x.buffer)) for x in (statement.left, statement.right)
            )
        elif isinstance(statement, For | While | If):
            for block in blocks(statement):
                block[:] = [new for old in block for new in rewritten(old)]
        elif isinstance(statement, Load) or written(statement):
            statement.buffer = final(statement.buffer)  # pyright: ignore
        return [statement]

    program.body[:] = [new for old in program.body for new in rewritten(old)]


def _copies(block: Block, loops: int) -> Iterator[tuple[int, Copy]]:
    """Each copy, with the number of loops round it."""
    for statement in block:
        if isinstance(statement, Copy):
            yield loops, statement
        for inner in blocks(statement):
            yield from _copies(inner, loops + (not isinstance(statement, If)))


def _as_loop(target: Buffer, source: Buffer) -> Block:
    if target is source:
        return []
    b = Builder()
    b.add(Allocate(target))
    with b.each(target.size, independent=True) as i:
        b.store(target, i, b.read(source, i))
    return b.body
