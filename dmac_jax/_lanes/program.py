"""The program of one run: scalar instructions, flat buffers, loops and branches.

It knows nothing of lanes, or of LLVM. A value is set once. These are the operations of `Compute`:

    add sub mul div rem neg abs max min     Integers wrap round. max and min pass NaN on.
    and or xor shl lshr ashr popcount clz
    eq ne lt le select convert bitcast
    fma muladd                              a·b + c. `fma` rounds once, and `muladd` does whatever is faster.
    sqrt floor ceil rint round copysign
    exp expm1 log log1p sin cos tan tanh pow cbrt atan2

An integer division must be defined, and an index must lie within its buffer. A shift by the whole width, or a
conversion of a float that does not fit, gives a value that must not be used.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np

BOOL, INDEX = np.dtype(bool), np.dtype(np.int32)


@dataclasses.dataclass(eq=False, slots=True)
class Value:
    """One number."""

    dtype: np.dtype
    depth: int = 0  # How many loops and branches enclose its definition.
    constant: Any = None
    largest: int = 0  # Of a value that serves as an index. The least is 0.


@dataclasses.dataclass(frozen=True, slots=True)
class Affine:
    """offset + Σ value · factor: an index that is known only when the program runs."""

    offset: int
    terms: tuple[tuple[Value, int], ...]

    def __add__(self, other: "Index") -> "Affine":
        if isinstance(other, Affine):
            return Affine(self.offset + other.offset, self.terms + other.terms)
        return Affine(self.offset + other, self.terms)

    __radd__ = __add__

    def __mul__(self, factor: int) -> "Index":
        return Affine(self.offset * factor, tuple((x, n * factor) for x, n in self.terms)) if factor else 0


Index = int | Affine


def terms(index: Index) -> tuple[tuple[Value, int], ...]:
    return index.terms if isinstance(index, Affine) else ()


def bounds(index: Index) -> tuple[int, int]:
    """The least and the largest that an index can be."""
    if not isinstance(index, Affine):
        return index, index
    reaches = [x.largest * factor for x, factor in index.terms]
    return index.offset + sum(min(n, 0) for n in reaches), index.offset + sum(max(n, 0) for n in reaches)


@dataclasses.dataclass(eq=False, slots=True)
class Buffer:
    """Numbers in memory."""

    dtype: np.dtype
    size: int
    role: Literal["scratch", "input", "output", "constant"] = "scratch"
    data: np.ndarray | None = None  # Of a constant.
    depth: int | None = None  # From which depth on its contents stand still. None while it is being written.


@dataclasses.dataclass(eq=False, slots=True)
class Compute:
    result: Value
    name: str
    operands: tuple[Value, ...]


@dataclasses.dataclass(eq=False, slots=True)
class Load:
    result: Value
    buffer: Buffer
    index: Index


@dataclasses.dataclass(eq=False, slots=True)
class Store:
    buffer: Buffer
    index: Index
    value: Value


@dataclasses.dataclass(eq=False, slots=True)
class Allocate:
    """What the buffer held no longer matters."""

    buffer: Buffer


@dataclasses.dataclass(eq=False, slots=True)
class Copy:
    buffer: Buffer
    source: Buffer


class Matrix(NamedTuple):
    buffer: Buffer
    start: Index
    strides: tuple[int, int]


@dataclasses.dataclass(eq=False, slots=True)
class Product:
    """target = left · right. Each element starts from 0, and takes its terms in order by `muladd`."""

    target: Matrix
    left: Matrix
    right: Matrix
    sizes: tuple[int, int, int]  # Rows, terms and columns.


@dataclasses.dataclass(eq=False, slots=True)
class Carry:
    """A value that a loop hands from one round to the next."""

    start: Value
    current: Value
    next: Value
    result: Value | None


@dataclasses.dataclass(eq=False, slots=True)
class For:
    """At least one round. If the rounds are independent, they may run in any order."""

    counter: Value
    count: int
    carries: list[Carry]
    body: "Block"
    independent: bool


@dataclasses.dataclass(eq=False, slots=True)
class While:
    carries: list[Carry]
    test: "Block"
    condition: Value
    body: "Block"


@dataclasses.dataclass(eq=False, slots=True)
class Merge:
    """A value that depends on which branch ran."""

    result: Value
    then: Value
    otherwise: Value


@dataclasses.dataclass(eq=False, slots=True)
class If:
    condition: Value
    then: "Block"
    otherwise: "Block"
    merges: list[Merge]


Statement = Compute | Load | Store | Allocate | Copy | Product | For | While | If
Block = list[Statement]


class Program(NamedTuple):
    inputs: list[Buffer]
    outputs: list[Buffer]
    body: Block


def blocks(statement: Statement) -> tuple[Block, ...]:
    """The blocks directly within a statement."""
    match statement:
        case For():
            return (statement.body,)
        case While():
            return statement.test, statement.body
        case If():
            return statement.then, statement.otherwise
    return ()


def walk(*outer: Block) -> Iterator[Statement]:
    """Every statement at any depth, in order."""
    waiting = [statement for block in outer for statement in block][::-1]
    while waiting:
        yield (statement := waiting.pop())
        for block in reversed(blocks(statement)):
            waiting += reversed(block)


def written(statement: Statement) -> Buffer | None:
    """The buffer that a statement itself changes."""
    if isinstance(statement, Product):
        return statement.target.buffer
    return statement.buffer if isinstance(statement, Store | Copy | Allocate) else None


def sources(statement: Statement) -> tuple[Buffer, ...]:
    """The buffers that a statement itself reads."""
    match statement:
        case Load():
            return (statement.buffer,)
        case Copy():
            return (statement.source,)
        case Product():
            return statement.left.buffer, statement.right.buffer
    return ()


def operands(statement: Statement) -> tuple[Value, ...]:
    """The values that a statement itself reads, apart from its carries and merges."""
    match statement:
        case Compute():
            return statement.operands
        case Load():
            return tuple(x for x, _ in terms(statement.index))
        case Store():
            return statement.value, *(x for x, _ in terms(statement.index))
        case Product():
            return tuple(
                x for side in (statement.target, statement.left, statement.right) for x, _ in terms(side.start)
            )
        case While() | If():
            return (statement.condition,)
    return ()
