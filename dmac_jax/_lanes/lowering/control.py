"""Loops and branches. Small arrays pass through them as values, and large ones in buffers."""

import itertools
from collections.abc import Sequence

import numpy as np

from ..builder import Builder, Values
from ..program import Buffer, Copy, Value
from ..stablehlo import Operation, Region, Tensor
from .arrays import Array, Small, Stored, is_small
from .rules import Context, Rule

_UNROLLED = 1200  # About how many instructions a loop with a known count may be written out to.


class _Passage:
    """Takes arrays of these types out of a branch, or from one round of a loop to the next."""

    def __init__(self, b: Builder, tensors: Sequence[Tensor]) -> None:
        self._b, self._tensors = b, tensors
        self._buffers = [None if is_small(x.shape) else Buffer(x.dtype, x.size) for x in tensors]

    def enter(self, xs: Sequence[Array]) -> list[Value]:
        pairs = list(zip(self._buffers, xs, strict=True))
        values = [value for buffer, x in pairs if buffer is None for value in x.values()]
        # Every array is read before any buffer is written, since a loop may swap two of them.
        staged = [(buffer, self._b.copy(x.buffer())) for buffer, x in pairs if buffer is not None]
        for buffer, source in staged:
            self._b.add(Copy(buffer, source))
        return values

    def leave(self, values: Values) -> list[Array]:
        b, remaining = self._b, iter(values)
        return [
            Stored.whole(b, x.shape, buffer)
            if buffer
            else Small(b, x.shape, x.dtype, list(itertools.islice(remaining, x.size)))
            for x, buffer in zip(self._tensors, self._buffers, strict=True)
        ]


def _while(context: Context, operation: Operation, xs: list[Array]) -> list[Array]:
    b, (test, body) = context.b, operation.regions
    # A short loop is written out, for as long as its test folds to a constant.
    going = context.apply(test, xs)[0].at(()).constant
    count = _likely_count(context, test) if going else 0
    for _ in range(count if count * _length(body) <= _UNROLLED else 0):
        xs = context.apply(body, xs)
        if not (going := context.apply(test, xs)[0].at(()).constant):
            break
    if going is not None and not going:
        return xs

    moving = [i for i, x in enumerate(body.results) if x is not body.arguments[i]]
    fixed = [x if i in moving else x.computed() for i, x in enumerate(xs)]
    passage, now = _Passage(b, [body.arguments[i] for i in moving]), []

    def arrays(values: Values) -> list[Array]:
        given = dict(zip(moving, passage.leave(values), strict=True))
        return [given.get(i, x) for i, x in enumerate(fixed)]

    def condition(values: Values) -> Value:
        now[:] = arrays(values)
        return context.apply(test, now)[0].at(())

    def step(_: Values) -> Values:
        after = context.apply(body, now)
        return passage.enter([after[i] for i in moving])

    return arrays(b.loop(passage.enter([xs[i] for i in moving]), condition, step))


def _likely_count(context: Context, test: Region) -> int:
    """How far a counter is below its limit, if that is what the test has just compared, or else 0."""
    last = test.operations[-1] if test.operations else None
    if last is None or last.name != "compare" or last.results != test.results or last.operands[0].dtype.kind == "f":
        return 0
    start, end = (context.array(x).at(()).constant for x in last.operands)
    return 0 if start is None or end is None else max(int(end) - int(start), 0)


def _length(region: Region) -> int:
    """About how many instructions a region becomes. A loop within it rules out repeating it."""
    length = 0
    for each in region.operations:
        if each.name in ("while", "case", "call"):
            length += sum(map(_length, each.regions)) + _UNROLLED * (each.name == "while")
        elif each.name not in ("constant", "broadcast_in_dim", "reshape", "slice", "transpose", "iota"):
            largest = max([*each.operands, *each.results], key=lambda x: x.size)
            length += largest.size if is_small(largest.shape) else 20
    return length


def _case(context: Context, operation: Operation, xs: list[Array]) -> list[Array]:
    b, index, branches = context.b, xs[0].at(()), operation.regions
    if index.constant is not None:  # An index out of range means the last branch.
        return context.apply(branches[index.constant if 0 <= index.constant < len(branches) else -1], [])
    passage = _Passage(b, operation.results)
    unsigned = b.compute("bitcast", index, dtype=np.dtype(np.uint32))  # A negative index is then out of range too.

    def one_of(first: int, end: int) -> Values:
        """By halves, so that neither the time nor the nesting grows with the number of branches."""
        if end - first == 1:
            return passage.enter(context.apply(branches[first], []))
        middle = (first + end) // 2
        return b.branch(
            b.compute("le", middle, unsigned), lambda: one_of(middle, end), lambda: one_of(first, middle)
        )

    return passage.leave(one_of(0, len(branches)))


RULES: dict[str, Rule] = {
    "while": _while,
    "case": _case,
    "call": lambda context, operation, xs: context.apply(operation.regions[0], xs),
    "optimization_barrier": lambda _, __, xs: xs,
}
