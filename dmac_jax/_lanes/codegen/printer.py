"""Prints the program of one run as LLVM code for several, as ISPC does (Pharr and Mark, 2012).

A value that differs between runs becomes a vector, and a mask says which lanes are at work. A loop goes on while
any lane needs it, and a branch is skipped if none takes it. The other lanes compute along, harmlessly: their
indices are in range like any others, and what they still need is not overwritten.

With a single run, the vector unit takes successive rounds of a loop instead.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from ..analysis.liveness import Buffers
from ..program import (
    BOOL,
    Allocate,
    Block,
    Buffer,
    Carry,
    Compute,
    For,
    If,
    Load,
    Product,
    Statement,
    Store,
    Value,
    While,
    walk,
)
from . import elementary
from .function import Function
from .memory import OFFSET, Memory, Place
from .target import Target

_TRUE = Value(BOOL, constant=np.True_)


class Callees(Protocol):
    """The other functions of the module. Each method returns what a call must name."""

    target: Target
    definitions: dict[str, str]

    def elementary(self, call: Compute, width: int) -> str: ...

    def product(self, product: Product, lanes: list[int]) -> str: ...


class Printer:
    """Writes one function.

    Args:
        library: What it may call.
        lanes: The number of runs.
        places: Where each buffer is.
        different: What differs between the runs.
        waiting: As in `Liveness`.
    """

    def __init__(
        self,
        library: Callees,
        lanes: int,
        places: dict[Buffer, Place],
        different: set[Value | Buffer],
        waiting: dict[Statement, tuple[Buffers, Buffers]],
    ) -> None:
        self.f = Function(library.definitions, lanes)
        self._memory = Memory(self.f, places)
        self._library, self._different, self._waiting = library, different, waiting
        self._mask: Value | None = None  # None stands for all lanes.
        self._kept: Buffers = frozenset()  # What the lanes outside the mask still need.

    def block(self, statements: Block) -> None:
        for each in statements:
            match each:
                case Compute() if each.name in elementary.NAMES:
                    self._elementary(each)
                case Compute():
                    self.f.compute(each.name, *each.operands, result=each.result)
                case Load():
                    self._memory.load(each.result, each.buffer, each.index)
                case Store():
                    mask = self._mask if each.buffer in self._kept else None
                    self._memory.store(each.buffer, each.index, each.value, mask)
                case Product():
                    self._product(each)
                case For() if self.f.width == 1 and _can_spread(each):
                    self._spread(each)
                case For():
                    self._for(each, 0, each.count, 1)
                case While():
                    self._while(each)
                case If() if self.f.is_vector(each.condition):
                    self._both_branches(each)
                case If():
                    self._one_branch(each)
                case _:
                    assert isinstance(each, Allocate)

    def _varies(self, value: Value | None) -> bool:
        return value in self._different or self._memory.spread is not None

    @contextlib.contextmanager
    def _masked(self, mask: Value, statement: Statement, number: int) -> Iterator[None]:
        before = self._mask, self._kept
        self._mask, self._kept = mask, self._kept.union(self._waiting.get(statement, ((), ()))[number])
        yield
        self._mask, self._kept = before

    def _within_mask(self, flags: Value) -> Value:
        return flags if self._mask is None else self.f.compute("and", self._mask, flags)

    @contextlib.contextmanager
    def _rounds(self, carries: list[Carry], count: Carry | None = None) -> Iterator[None]:
        """Start a loop's first block. What is written within must end by branching back to that."""
        f, kinds = self.f, [carry is not count and self._varies(carry.current) for carry in carries]
        starts = [f.text(carry.start, kind) for carry, kind in zip(carries, kinds, strict=True)]
        before = f.jump(top := f.fresh("top"))
        f.begin(top)
        phis = [f.phi(carry.current, kind) for carry, kind in zip(carries, kinds, strict=True)]
        yield
        last = f.lines.pop()  # Spreading a scalar over the lanes takes instructions, which must come before it.
        for phi, start, carry, kind in zip(phis, starts, carries, kinds, strict=True):
            phi.complete([(start, before), (f.text(carry.next, kind), f.label)])
        f.lines.append(last)

    def _for(self, loop: For, first: int, end: int, step: int) -> None:
        f, done = self.f, self.f.fresh("done")
        count = Carry(Value(OFFSET, constant=np.int64(first)), Value(OFFSET), Value(OFFSET), None)
        with self._rounds([count, *loop.carries], count):
            top, now = f.label, f.text(count.current, False)
            self._memory.counters[loop.counter] = now
            f.compute("convert", count.current, result=loop.counter)
            if loop.counter is self._memory.spread:
                offsets = ", ".join(f"i32 {lane}" for lane in range(f.width))
                f.bind(loop.counter, f.emit(f"add {f.typed(loop.counter, True)}, <{offsets}>"), True)
            self.block(loop.body)
            following = f.bind(count.next, f.emit(f"add nuw nsw i64 {now}, {step}"), False)
            f.fork(f.emit(f"icmp ult {f.typed(following, False)}, {end}"), top, done)
        f.begin(done)
        for carry in loop.carries:
            self._hand_over(carry.result, carry.next)

    def _hand_over(self, result: Value | None, value: Value) -> None:
        if result is not None:
            self.f.bind(result, self.f.text(value, self._varies(result)), self._varies(result))

    def _spread(self, loop: For) -> None:
        """A loop whose rounds lie in the lanes: as many whole vectors as there are, and then a shorter one."""
        values = [
            x.value if isinstance(x, Store) else x.result
            for x in walk(loop.body)
            if isinstance(x, Compute | Load | Store)
        ]
        width = self._library.target.vector_bytes // max(4, *(x.dtype.itemsize for x in values))
        whole = loop.count - loop.count % width
        for first, end, step in ((0, whole, width), (whole, loop.count, loop.count - whole)):
            if end > first:
                self.f.width, self._memory.spread = step, loop.counter if step > 1 else None
                self._for(loop, first, end, step)
        self.f.width, self._memory.spread = 1, None

    def _while(self, loop: While) -> None:
        f, body, done = self.f, self.f.fresh("body"), self.f.fresh("done")
        divergent = loop.condition in self._different
        carries, frozen = self._with_frozen(loop.carries) if divergent else (loop.carries, [])
        active = Carry(self._mask or _TRUE, self._vector(_TRUE), _TRUE, None)

        with self._rounds(carries + [active] * divergent), contextlib.ExitStack() as masks:
            top = f.label
            if divergent:
                masks.enter_context(self._masked(active.current, loop, 0))
            self.block(loop.test)
            active.next = self._within_mask(loop.condition) if divergent else loop.condition
            going = f.emit(f"icmp eq i8 {f.emit('load volatile i8, ptr %stop')}, 0")
            f.fork(f.emit(f"and i1 {f.any(active.next)}, {going}"), body, done)
            f.begin(body)
            if divergent:
                masks.enter_context(self._masked(active.next, loop, 1))
            self.block(loop.body)
            for own, value in frozen:
                f.compute("select", active.next, value, own.current, result=own.next)
            f.jump(top)
        f.begin(done)
        for carry in carries:
            self._hand_over(carry.result, carry.current)

    def _with_frozen(self, given: list[Carry]) -> tuple[list[Carry], list[tuple[Carry, Value]]]:
        """The carries of a loop that lanes leave one by one, and those of them that must then stand still.

        Only one that is read after the loop must. It comes with the value that it takes in the lanes that go on.
        """
        carries, frozen = [], []
        for carry in given:
            shared = not self._varies(carry.current)
            if carry.result is None or shared:
                carries.append(Carry(carry.start, carry.current, carry.next, None))
            if carry.result is not None:
                current = self._vector(carry.current) if shared else carry.current
                carries.append(Carry(carry.start, current, Value(current.dtype), carry.result))
                frozen.append((carries[-1], carry.next))
        return carries, frozen

    def _vector(self, like: Value) -> Value:
        """A new value that differs between lanes."""
        self._different.add(value := Value(like.dtype))
        return value

    def _one_branch(self, branch: If) -> None:
        f, labels = self.f, [self.f.fresh(word) for word in ("then", "otherwise", "joined")]
        f.fork(f.text(branch.condition, False), *labels[:2])
        choices = []
        for number, statements in enumerate((branch.then, branch.otherwise)):
            f.begin(labels[number])
            self.block(statements)
            texts = [f.text((x.then, x.otherwise)[number], self._varies(x.result)) for x in branch.merges]
            last = f.jump(labels[2])
            choices.append([(text, last) for text in texts])
        f.begin(labels[2])
        for merge, *pair in zip(branch.merges, *choices, strict=True):
            f.phi(merge.result, self._varies(merge.result)).complete(pair)

    def _both_branches(self, branch: If) -> None:
        """Only the second has to choose between results, so that costs nothing while every lane takes the first."""
        f, merges = self.f, branch.merges
        first = [Value(merge.result.dtype) for merge in merges]
        blank = ["zeroinitializer"] * len(merges)
        self._if_any(branch.condition, branch, 0, first, blank, lambda: [merge.then for merge in merges])

        def chosen() -> list[Value]:
            pairs = zip(first, merges, strict=True)
            return [f.compute("select", branch.condition, x, merge.otherwise) for x, merge in pairs]

        results, so_far = [merge.result for merge in merges], [f.text(x, True) for x in first]
        self._if_any(f.compute("xor", branch.condition, _TRUE), branch, 1, results, so_far, chosen)

    def _if_any(
        self,
        flags: Value,
        branch: If,
        number: int,
        results: list[Value],
        skipped: list[str],
        taken: Callable[[], list[Value]],
    ) -> None:
        f, mask, inside, after = self.f, self._within_mask(flags), self.f.fresh("some"), self.f.fresh("after")
        before = f.fork(f.any(mask), inside, after)
        f.begin(inside)
        with self._masked(mask, branch, number):
            self.block((branch.then, branch.otherwise)[number])
        texts, last = [f.text(x, True) for x in taken()], f.jump(after)
        f.begin(after)
        for result, old, new in zip(results, skipped, texts, strict=True):
            f.phi(result, True).complete([(old, before), (new, last)])

    def _elementary(self, call: Compute) -> None:
        f, as_vector = self.f, self.f.is_vector(*call.operands)
        name = self._library.elementary(call, f.width if as_vector else 1)
        texts = ", ".join(f.typed(x, as_vector) for x in call.operands)
        f.bind(call.result, f.emit(f"call {name}({texts})"), as_vector)

    def _product(self, product: Product) -> None:
        sides = product.target, product.left, product.right
        name = self._library.product(product, [self._memory.places[side.buffer].lanes for side in sides])
        pointers = (self._memory.pointers(side.buffer, side.start)[0][0] for side in sides)
        self.f.lines.append(f"call {name}({', '.join(f'ptr {pointer}' for pointer in pointers)})")


def _can_spread(loop: For) -> bool:
    """Whether this is the innermost of the loops with independent rounds, and a plain one."""
    plain = (
        isinstance(x, Compute | Load | Store) or (isinstance(x, For) and not x.independent) for x in walk(loop.body)
    )
    return loop.independent and all(plain)
