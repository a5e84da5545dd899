"""Keeps the round-off of the sums that a program carries from one call to the next.

In single precision 60 + 10⁻⁶ is 60, so a slow integrator would never move. A carried number that comes back to its
place through additions and choices gets a second number, which holds what the first could not (Kahan, 1965).
"""

import collections
from collections.abc import Sequence
from typing import NamedTuple

from ..builder import Builder
from ..program import Block, Buffer, Compute, If, Load, Merge, Program, Store, Value, blocks, walk
from .pruning import reachable

Element = tuple[Buffer, int]


class _Sum(NamedTuple):
    element: Element  # Of an input.
    before: list[Value]  # Its loads.
    after: Value
    between: set[Value]


def compensate(program: Program, carried: Sequence[tuple[Buffer, Buffer]]) -> list[Element]:
    """`carried` pairs an input with the output that is its next value. Returns the elements that are sums.

    If there are any, the program gains an input and an output, with the round-off of each.
    """
    if not (sums := _sums(program, carried)):
        return []
    dtype = sums[0].after.dtype
    given, kept = (Buffer(dtype, len(sums), role) for role in ("input", "output"))
    rewriter = _Rewriter(set().union(*(each.between for each in sums)))
    for i, each in enumerate(sums):
        program.body.insert(0, Load(low := Value(dtype), given, i))
        rewriter.lows |= dict.fromkeys(each.before, low)
    rewriter.rewrite(program.body)
    program.body.extend(Store(kept, i, rewriter.lows[each.after]) for i, each in enumerate(sums))
    program.inputs.append(given)
    program.outputs.append(kept)
    return [each.element for each in sums]


def _terms(statement: Compute) -> tuple[Value, ...]:
    """The operands that pass into the result unscaled."""
    if statement.result.dtype.kind != "f":
        return ()
    return statement.operands[-2:] if statement.name in ("add", "sub", "max", "min", "select") else ()


def _sums(program: Program, carried: Sequence[tuple[Buffer, Buffer]]) -> list[_Sum]:
    loads, made_of, part_of = (collections.defaultdict(list) for _ in range(3))
    additions = set()
    for each in walk(program.body):
        if isinstance(each, Load):
            loads[each.buffer, each.index].append(each.result)
        elif isinstance(each, Compute):
            made_of[each.result] += _terms(each)
            additions |= {each.result} if each.name in ("add", "sub") else set()
        elif isinstance(each, If):
            made_of |= {merge.result: [merge.then, merge.otherwise] for merge in each.merges}
    for result, terms in made_of.items():
        for term in terms:
            part_of[term].append(result)

    stored = {(each.buffer, each.index): each.value for each in program.body if isinstance(each, Store)}
    sums = []
    for source, target in carried:
        for i in range(source.size):
            if (after := stored.get((target, i))) is not None:
                between = reachable(loads[source, i], part_of) & reachable([after], made_of)
                sums += [_Sum((source, i), loads[source, i], after, between)] * bool(between & additions)
    return sums


class _Rewriter:
    """Each of `values` gets its round-off, in `lows`."""

    def __init__(self, values: set[Value]) -> None:
        self._values = values
        self.lows: dict[Value, Value] = {}

    def rewrite(self, block: Block) -> None:
        old, block[:] = block[:], []
        for each in old:
            for inner in blocks(each):
                self.rewrite(inner)
            if isinstance(each, If):
                each.merges += [self._merged(merge) for merge in each.merges if merge.result in self._values]
            if isinstance(each, Compute) and each.result in self._values:
                block += self._summed(each) if each.name in ("add", "sub") else [each, *self._chosen(each)]
            else:
                block.append(each)

    def _low(self, x: Value) -> Value:
        return self.lows.get(x) or Value(x.dtype, constant=x.dtype.type(-0.0))  # Adding that costs nothing.

    def _merged(self, merge: Merge) -> Merge:
        low = self.lows[merge.result] = Value(merge.result.dtype)
        return Merge(low, self._low(merge.then), self._low(merge.otherwise))

    def _summed(self, statement: Compute) -> Block:
        """Knuth's exact sum of the two numbers, with their round-off added to its own."""
        b, name, (x, y) = Builder(), statement.name, statement.operands
        rounded = b.compute(name, x, y)
        taken = b.compute("sub", rounded, x)
        missed = b.compute("sub", y if name == "add" else b.compute("neg", y), taken)
        error = b.compute("add", b.compute("sub", x, b.compute("sub", rounded, taken)), missed)
        error = b.compute("add", error, self._low(x))
        error = _unless_nan(b, b.compute(name, error, self._low(y)) if y in self.lows else error)
        b.add(Compute(statement.result, "add", (rounded, error)))
        left = b.compute("sub", error, b.compute("sub", statement.result, rounded))
        self.lows[statement.result] = _unless_nan(b, left)
        return b.body

    def _chosen(self, statement: Compute) -> Block:
        """A number that equals a sum, as an input that is reported back does, stands for that sum."""
        b, (x, y) = Builder(), statement.operands[-2:]
        if x in self.lows and y in self.lows:
            if statement.name == "select":
                low = b.compute("select", statement.operands[0], self.lows[x], self.lows[y])
            else:
                low = b.compute("select", b.compute("eq", statement.result, x), self.lows[x], self.lows[y])
                low = b.compute(
                    "select", b.compute("eq", x, y), b.compute(statement.name, *map(self._low, (x, y))), low
                )
        else:
            own = x if x in self.lows else y
            low = b.compute("select", b.compute("eq", statement.result, own), self.lows[own], 0)
        self.lows[statement.result] = low
        return b.body


def _unless_nan(b: Builder, error: Value) -> Value:
    """An infinite sum has no round-off."""
    return b.compute("select", b.compute("eq", error, error), error, 0)
