"""Writes a program. Constants fold, equal instructions are shared, and what a loop does not change moves out."""

import contextlib
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from . import folding
from .program import (
    BOOL,
    INDEX,
    Affine,
    Allocate,
    Block,
    Buffer,
    Carry,
    Compute,
    Copy,
    For,
    If,
    Index,
    Load,
    Merge,
    Statement,
    Store,
    Value,
    While,
    terms,
)

Values = Sequence[Value]


class _Scope(NamedTuple):
    statements: Block
    known: dict[Hashable, Any]
    is_loop: bool


class Builder:
    def __init__(self) -> None:
        self.body: Block = []
        self._scopes = [_Scope(self.body, {}, False)]
        self._constants: dict[tuple, Value] = {}

    @property
    def depth(self) -> int:
        return len(self._scopes) - 1

    def constant(self, number: Any, dtype: np.dtype) -> Value:
        number = dtype.type(number)
        key = dtype, number.tobytes()
        return self._constants.get(key) or self._constants.setdefault(key, Value(dtype, 0, number))

    def compute(self, name: str, *given: Any, dtype: np.dtype | None = None) -> Value:
        """An operation of `program`. A plain number takes the type of the operands beside it."""
        like = next(x.dtype for x in given[name == "select" :] if isinstance(x, Value))
        operands = tuple(x if isinstance(x, Value) else self.constant(x, like) for x in given)
        dtype = dtype or (BOOL if name in ("eq", "ne", "lt", "le") else like)
        if (same := folding.shortcut(name, operands, dtype)) is not None:
            return same
        constants = [x.constant for x in operands if x.constant is not None]
        if len(constants) == len(operands) and (number := folding.evaluate(name, constants, dtype)) is not None:
            return self.constant(number, dtype)
        depth = max(x.depth for x in operands)
        return self._pure((name, operands, dtype), depth, dtype, lambda result: Compute(result, name, operands))

    def load(self, buffer: Buffer, index: Index) -> Value:
        if buffer.data is not None and not isinstance(index, Affine):
            return self.constant(buffer.data[index], buffer.dtype)
        if buffer.depth is None:
            return self.read(buffer, index)
        depth = max([buffer.depth, *(x.depth for x, _ in terms(index))])
        return self._pure((buffer, index), depth, buffer.dtype, lambda result: Load(result, buffer, index))

    def read(self, buffer: Buffer, index: Index) -> Value:
        """A load that stays where it is written."""
        self.add(Load(result := Value(buffer.dtype, self.depth), buffer, index))
        return result

    def store(self, buffer: Buffer, index: Index, value: Value) -> None:
        self.add(Store(buffer, index, value))

    def allocate(self, dtype: np.dtype, size: int) -> Buffer:
        self.add(Allocate(buffer := Buffer(dtype, size)))
        return buffer

    def copy(self, source: Buffer) -> Buffer:
        """A buffer that may be changed. The copy is dropped later, unless the source is still needed."""
        self.add(Copy(buffer := Buffer(source.dtype, source.size), source))
        return buffer

    def add(self, statement: Statement) -> None:
        self._scopes[-1].statements.append(statement)

    def value_of(self, index: Index) -> Value:
        total = self.constant(index.offset if isinstance(index, Affine) else index, INDEX)
        for x, factor in terms(index):
            total = self.compute("add", self.compute("mul", x, factor), total)
        return total

    @contextlib.contextmanager
    def each(self, count: int, independent: bool = False) -> Iterator[Index]:
        """Repeat what is written within for each index below `count`, which is at least 1."""
        if count == 1:
            yield 0
            return
        with self._inside(True) as statements:
            yield Affine(0, ((counter := Value(INDEX, self.depth, largest=count - 1), 1),))
        self.add(For(counter, count, [], statements, independent))

    def repeat(self, count: int, body: Callable[[Index, Values], Values], start: Values) -> Values:
        """`start`, after `body(i, carried)` for each i below `count`."""
        if count <= 1:
            return body(0, start) if count else start
        with self._inside(True) as statements:
            counter, current = Value(INDEX, self.depth, largest=count - 1), self._fresh(start)
            following = body(Affine(0, ((counter, 1),)), current)
        results = self._fresh(start)
        self.add(For(counter, count, list(map(Carry, start, current, following, results)), statements, False))
        return results

    def loop(self, start: Values, test: Callable[[Values], Value], body: Callable[[Values], Values]) -> Values:
        """`start`, after `body` has been applied for as long as `test` holds."""
        with self._inside(True) as statements:
            condition, split = test(current := self._fresh(start)), len(statements)
            following = body(current)
        results = self._fresh(start)
        carries = list(map(Carry, start, current, following, results))
        self.add(While(carries, statements[:split], condition, statements[split:]))
        return results

    def branch(self, condition: Value, then: Callable[[], Values], otherwise: Callable[[], Values]) -> Values:
        if condition.constant is not None:
            return then() if condition.constant else otherwise()
        with self._inside(False) as first:
            if_true = then()
        with self._inside(False) as second:
            if_false = otherwise()
        merges = list(map(Merge, self._fresh(if_true), if_true, if_false))
        self.add(If(condition, first, second, [each for each in merges if each.then is not each.otherwise]))
        return [each.then if each.then is each.otherwise else each.result for each in merges]

    def place(self, depth: int, is_cheap: bool = True) -> int:
        """Where to compute something whose operands are ready at `depth`.

        It leaves the loops directly round it. It leaves a branch, which may never be taken, only if it is cheap and
        is then computed just once.
        """
        place = self.depth
        while place > depth and self._scopes[place].is_loop:
            place -= 1
        return ahead if is_cheap and (ahead := self.ahead(place)) is not None and ahead >= depth else place

    def ahead(self, depth: int) -> int | None:
        """The depth just outside the loops round this one, if there are any."""
        return next((i - 1 for i in range(1, depth + 1) if self._scopes[i].is_loop), None)

    @contextlib.contextmanager
    def outside(self, depth: int) -> Iterator[None]:
        """Write at this depth, ahead of the loops and branches that are open within it."""
        every, self._scopes = self._scopes, self._scopes[: depth + 1]
        yield
        self._scopes = every

    def recall(self, key: Hashable) -> Any:
        """What was remembered here, or on the way here."""
        for scope in reversed(self._scopes):
            if (found := scope.known.get(key)) is not None:
                return found
        return None

    def remember(self, key: Hashable, found: Any) -> None:
        self._scopes[-1].known[key] = found

    def _pure(self, key: Hashable, depth: int, dtype: np.dtype, make: Callable[[Value], Statement]) -> Value:
        if (result := self.recall(key)) is None:
            scope = self._scopes[place := self.place(depth)]
            result = scope.known[key] = Value(dtype, place)
            scope.statements.append(make(result))
        return result

    def _fresh(self, like: Values) -> list[Value]:
        return [Value(x.dtype, self.depth) for x in like]

    @contextlib.contextmanager
    def _inside(self, is_loop: bool) -> Iterator[Block]:
        self._scopes.append(scope := _Scope([], {}, is_loop))
        yield scope.statements
        self._scopes.pop()
