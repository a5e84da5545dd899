"""Which buffers hold something that will still be read."""

import functools

from ..program import Allocate, Block, Buffer, Compute, Copy, For, If, Program, Statement, While, sources, written

Buffers = frozenset[Buffer]


class Liveness:
    """The buffers that are live at the points that matter.

    Attributes:
        after: For each statement that writes a buffer, the buffers that are live once it has.
        waiting: For each block of a `While` or an `If`, the buffers that are live in a run which skips that block.
    """

    def __init__(self, program: Program) -> None:
        self.after: dict[Statement, Buffers] = {}
        self.waiting: dict[Statement, tuple[Buffers, Buffers]] = {}
        self._read_by_loop = functools.cache(lambda loop: self._through(loop, frozenset(), frozenset(), False))
        self._before(program.body, frozenset(program.outputs), True)

    def _before(self, block: Block, live: Buffers, final: bool) -> Buffers:
        """What is live before a block, given what is live after it."""
        for statement in reversed(block):
            if isinstance(statement, Compute):
                continue
            if isinstance(statement, If):
                otherwise = self._before(statement.otherwise, live, final)
                if final:
                    self.waiting[statement] = otherwise, live
                live = otherwise | self._before(statement.then, live, final)
            elif isinstance(statement, For | While):
                again = live | self._read_by_loop(statement)
                if final:
                    self.waiting[statement] = live, live
                    self._through(statement, again, live, True)
                live = again
            else:
                if final and written(statement):
                    self.after[statement] = live
                if isinstance(statement, Allocate | Copy):
                    live -= {statement.buffer}
                live = live.union(sources(statement))
        return live

    def _through(self, loop: For | While, again: Buffers, on_leaving: Buffers, final: bool) -> Buffers:
        live = self._before(loop.body, again, final)
        return self._before(loop.test, live | on_leaving, final) if isinstance(loop, While) else live
