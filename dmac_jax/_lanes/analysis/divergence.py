"""Which values and buffers differ between the runs in a vector. The others are computed once, as scalars."""

import collections
from collections.abc import Hashable, Iterable

from ..program import (
    Block,
    Buffer,
    Compute,
    For,
    If,
    Load,
    Statement,
    Value,
    While,
    blocks,
    operands,
    sources,
    written,
)
from .liveness import Buffers
from .pruning import reachable


def varying(
    body: Block, given: Iterable[Value | Buffer], waiting: dict[Statement, tuple[Buffers, Buffers]]
) -> set[Value | Buffer]:
    """All that may differ if the `given` do. `waiting` is that of `Liveness`."""
    affects: dict[Hashable, list] = collections.defaultdict(list)

    def follows(effect: Value | Buffer | None, *causes: Value | Buffer) -> None:
        for cause in causes:
            affects[cause].append(effect)

    def note(block: Block, guards: list[tuple[Value, Buffers]]) -> None:
        for statement in block:
            causes = *operands(statement), *sources(statement)
            if isinstance(statement, Compute | Load):
                follows(statement.result, *causes)
            elif isinstance(statement, For | While):
                for carry in statement.carries:
                    # Runs may leave at different rounds, but those that go on agree on a counter.
                    follows(carry.current, carry.start, carry.next)
                    follows(carry.result, carry.current, *causes)
            elif isinstance(statement, If):
                for merge in statement.merges:
                    follows(merge.result, merge.then, merge.otherwise, *causes)
            else:
                buffer = written(statement)
                follows(buffer, *causes, *(condition for condition, kept in guards if buffer in kept))
            for number, inner in enumerate(blocks(statement)):
                skippable = isinstance(statement, While | If) and statement in waiting
                note(
                    inner, [*guards, (operands(statement)[0], waiting[statement][number])] if skippable else guards
                )

    note(body, [])
    return reachable(given, affects) - {None}
