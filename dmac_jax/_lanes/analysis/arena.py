"""Places buffers in one block of memory, which those that are never needed together share."""

from collections.abc import Callable

from ..program import Block, Buffer, For, While, blocks, sources, written

ALIGNMENT = 64


def spans(body: Block) -> dict[Buffer, tuple[int, int]]:
    """For each buffer, the first and the last statement during which it is needed, in order of the first."""
    found: dict[Buffer, tuple[int, int]] = {}

    def note(block: Block, now: int) -> int:
        for statement in block:
            start = now = now + 1
            for buffer in filter(None, (written(statement), *sources(statement))):
                found[buffer] = found.get(buffer, (now,))[0], now
            for inner in blocks(statement):
                now = note(inner, now)
            if isinstance(statement, For | While):  # What a loop takes from outside, its next round needs too.
                found.update({x: (first, now) for x, (first, last) in found.items() if first < start < last})
        return now

    note(body, 0)
    return found


def pack(
    needed: dict[Buffer, tuple[int, int]], size_of: Callable[[Buffer], int], alignment: int = ALIGNMENT
) -> tuple[dict[Buffer, int], int]:
    """Each buffer's offset, which is the lowest that is free, and the size of the whole."""
    offsets, taken, total = {}, [], 0
    for buffer, (first, last) in needed.items():
        taken = sorted(each for each in taken if each[2] >= first)
        offset, size = 0, -(-size_of(buffer) // alignment) * alignment
        for start, end, _ in taken:
            if offset + size <= start:
                break
            offset = end
        taken.append((offset, offset + size, last))
        offsets[buffer], total = offset, max(total, offset + size)
    return offsets, total
