"""Prints a program as the body of one C function."""

import collections
import contextlib
import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from ..analysis import arena
from ..analysis.counting import most_rounds
from ..program import (
    Affine,
    Block,
    Buffer,
    Carry,
    Compute,
    For,
    If,
    Index,
    Load,
    Matrix,
    Product,
    Program,
    Store,
    Value,
    While,
    operands,
    walk,
)
from .spelling import Spelling

GAVE_UP = "gave_up"
"""An `int` of the caller's, which is set if a loop was cut short."""

_LONGEST = 72  # Characters of an expression that is written into the next.
_WIDTH = 116


class Printer:
    """Writes the body as it is made.

    Args:
        program: What to print.
        spelling: Of types and arithmetic.
        places: The C array of each input and output.
        work: What stands before the name of a working array, such as `state->`.
        rounds: The bound for a loop that does not count its rounds.

    Attributes:
        lines: The body.
        work: The name and the length of the working array that the caller must supply for each type.
        uncounted: How many loops have `rounds` as their bound.
    """

    def __init__(
        self, program: Program, spelling: Spelling, places: dict[Buffer, str], work: str, rounds: str
    ) -> None:
        self.lines: list[str] = []
        self.work: dict[np.dtype, tuple[str, int]] = {}
        self.uncounted = 0
        self._spelling, self._rounds, self._depth, self._numbers = spelling, rounds, 1, itertools.count(1)
        self._places = {buffer: (array, 0) for buffer, array in places.items()}
        self._texts: dict[Value, str] = {}
        self._inline = _read_once(program.body)
        self._makers = {each.result: each for each in walk(program.body) if isinstance(each, Compute)}
        self._place(arena.spans(program.body), work)
        self._block(program.body)

    @property
    def busiest(self) -> int:
        """About how many variables are in use at once, at most."""
        seen = [(name, number) for number, line in enumerate(self.lines) for name in re.findall(r"\bv\d+", line)]
        changes = np.zeros(len(self.lines) + 1, int)
        np.add.at(changes, list(dict(reversed(seen)).values()) or 0, 1)
        np.add.at(changes, list(dict(seen).values()) or 0, -1)
        return int(changes.cumsum().max())

    def _place(self, needed: dict[Buffer, tuple[int, int]], work: str) -> None:
        for buffer in needed:
            if buffer.data is not None:
                self._places[buffer] = (name := f"table{next(self._numbers)}"), 0
                self._write(f"static const {self._spelling.type(buffer.dtype)} {name}[{buffer.size}] = {{")
                self.lines += wrapped([self._spelling.constant(x) for x in buffer.data], 2)
                self._write("};")
        for dtype in dict.fromkeys(x.dtype for x in needed if x.role == "scratch"):
            alike = {x: span for x, span in needed.items() if x.role == "scratch" and x.dtype == dtype}
            offsets, length = arena.pack(alike, lambda x: x.size, alignment=1)
            self.work[dtype] = (name := f"work_{dtype.kind}{8 * dtype.itemsize}"), max(length, 1)
            self._places |= {x: (work + name, offset) for x, offset in offsets.items()}

    def _block(self, statements: Block) -> None:
        for each in statements:
            match each:
                case Compute():
                    texts, source = list(map(self._text, each.operands)), each.operands[-1].dtype
                    self._define(
                        each.result, self._spelling.expression(each.name, texts, source, each.result.dtype)
                    )
                case Load():
                    self._define(each.result, self._element(each.buffer, each.index), each.buffer.role == "input")
                case Store():
                    self._write(f"{self._element(each.buffer, each.index)} = {_bare(self._text(each.value))};")
                case Product():
                    self._product(each)
                case For():
                    self._for(each)
                case While():
                    self._while(each)
                case If():
                    self._if(each)

    def _define(self, value: Value, text: str, stands_still: bool = True) -> None:
        if stands_still and value in self._inline and len(text) <= _LONGEST:
            self._texts[value] = text
        else:
            self._variable(value, text, "const ")

    def _variable(self, value: Value, text: str | None, qualifier: str = "") -> str:
        name = self._texts[value] = f"v{next(self._numbers)}"
        self._write(f"{qualifier}{self._spelling.type(value.dtype)} {name}{f' = {_bare(text)}' if text else ''};")
        return name

    def _text(self, value: Value) -> str:
        return self._texts[value] if value.constant is None else self._spelling.constant(value.constant)

    def _element(self, buffer: Buffer, index: Index, *more: tuple[str, int]) -> str:
        array, offset = self._places[buffer]
        index = index + Affine(offset, ())
        terms = [(self._text(x), factor) for x, factor in index.terms] + list(more)
        parts = [text if factor == 1 else f"{factor} * {text}" for text, factor in terms if factor]
        return f"{array}[{' + '.join(parts + [str(index.offset)] * bool(index.offset or not parts))}]"

    def _for(self, loop: For) -> None:
        self._enter(loop.carries)
        with self._counting(loop.count) as counter:
            self._texts[loop.counter] = counter
            self._block(loop.body)
            self._hand_on(loop.carries)

    def _while(self, loop: While) -> None:
        self._enter(loop.carries)
        bound = most_rounds(loop, self._makers)
        self.uncounted += bound is None
        # The test runs once more than the body.
        with self._counting(f"{self._rounds} + 1" if bound is None else bound + 1) as counter:
            self._block(loop.test)
            self._write(f"if (!{self._text(loop.condition)}) break;")
            if bound is None:
                self._write(f"if ({counter} == {self._rounds}) {{ {GAVE_UP} = 1; break; }}")
            self._block(loop.body)
            self._hand_on(loop.carries)

    def _enter(self, carries: Sequence[Carry]) -> None:
        for carry in carries:
            name = self._variable(carry.current, self._text(carry.start))
            if carry.result is not None:
                self._texts[carry.result] = name

    def _hand_on(self, carries: Sequence[Carry]) -> None:
        """Every next value is read before any is set, since a loop may swap two."""
        changed = [carry for carry in carries if carry.next is not carry.current]
        texts = [self._text(carry.next) for carry in changed]
        if len(changed) > 1:
            texts = [
                self._variable(Value(x.next.dtype), text, "const ") for x, text in zip(changed, texts, strict=True)
            ]
        for carry, text in zip(changed, texts, strict=True):
            self._write(f"{self._texts[carry.current]} = {_bare(text)};")

    def _if(self, branch: If) -> None:
        names = [self._variable(merge.result, None) for merge in branch.merges]
        for number, head in enumerate((f"if ({_bare(self._text(branch.condition))})", "else")):
            with self._braces(head):
                self._block((branch.then, branch.otherwise)[number])
                for name, merge in zip(names, branch.merges, strict=True):
                    self._write(f"{name} = {_bare(self._text((merge.then, merge.otherwise)[number]))};")

    def _product(self, product: Product) -> None:
        def at(matrix: Matrix, row: str, column: str) -> str:
            return self._element(matrix.buffer, matrix.start, *zip((row, column), matrix.strides, strict=True))

        (rows, terms, columns), dtype = product.sizes, product.target.buffer.dtype
        with self._counting(rows) as i, self._counting(columns) as j:
            total = self._variable(Value(dtype), self._spelling.constant(dtype.type(0)))
            with self._counting(terms) as k:
                texts = [at(product.left, i, k), at(product.right, k, j), total]
                self._write(f"{total} = {self._spelling.expression('muladd', texts, dtype, dtype)};")
            self._write(f"{at(product.target, i, j)} = {total};")

    @contextlib.contextmanager
    def _counting(self, count: int | str) -> Iterator[str]:
        name, kind = f"i{next(self._numbers)}", self._spelling.type(np.dtype(np.int32))
        with self._braces(f"for ({kind} {name} = 0; {name} < {count}; {name}++)"):
            yield name

    @contextlib.contextmanager
    def _braces(self, head: str) -> Iterator[None]:
        self._write(f"{head} {{")
        self._depth += 1
        yield
        self._depth -= 1
        self._write("}")

    def _write(self, line: str) -> None:
        self.lines.append("    " * self._depth + line)


def wrapped(texts: Sequence[str], depth: int) -> list[str]:
    """The entries of an initialiser, in lines."""
    texts = [_bare(text) for text in texts]
    count = max((_WIDTH - 4 * depth) // (2 + max(map(len, texts))), 1)
    return ["    " * depth + ", ".join(texts[i : i + count]) + "," for i in range(0, len(texts), count)]


def _bare(text: str) -> str:
    """An expression without the parentheses round the whole of it."""
    depths = itertools.accumulate({"(": 1, ")": -1}.get(character, 0) for character in text[:-1])
    return text[1:-1] if text.startswith("(") and all(depths) else text


def _read_once(body: Block) -> set[Value]:
    """The values that one statement reads, in the block that defines them. They need no variable."""
    reads: dict[Value, list[int]] = collections.defaultdict(list)
    homes: dict[Value, int] = {}

    def note(block: Block, handed: Sequence[Value] = ()) -> None:
        for value in handed:
            reads[value].append(id(block))
        for each in block:
            for value in () if isinstance(each, While) else operands(each):
                reads[value].append(0 if isinstance(each, Product) else id(block))
            match each:
                case Compute() | Load():
                    homes[each.result] = id(block)
                case For() | While():
                    for carry in each.carries:
                        reads[carry.start].append(id(block))
                    note(each.body, [carry.next for carry in each.carries])
                    if isinstance(each, While):
                        note(each.test, [each.condition])
                case If():
                    note(each.then, [merge.then for merge in each.merges])
                    note(each.otherwise, [merge.otherwise for merge in each.merges])

    note(body)
    return {value for value, home in homes.items() if reads[value] == [home]}
