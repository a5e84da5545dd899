"""One LLVM function while it is being written: its lines, and the names of its values."""

from collections.abc import Iterable

import numpy as np

from ..program import BOOL, Value
from . import spelling


class Function:
    """A value that differs between lanes is a vector of `width` numbers. Any other is a scalar."""

    def __init__(self, definitions: dict[str, str], width: int) -> None:
        self.definitions, self.width = definitions, width
        self.lines, self.label = ["entry:"], "entry"
        self._names: dict[Value, tuple[str, bool]] = {}
        self._count = 0

    def fresh(self, prefix: str = "%v") -> str:
        self._count += 1
        return f"{prefix}{self._count}"

    def emit(self, instruction: str) -> str:
        self.lines.append(f"{(name := self.fresh())} = {instruction}")
        return name

    def begin(self, label: str) -> None:
        self.lines.append(f"{label}:")
        self.label = label

    def jump(self, label: str) -> str:
        """End this block, and say which it was."""
        self.lines.append(f"br label %{label}")
        return self.label

    def fork(self, condition: str, then: str, otherwise: str) -> str:
        self.lines.append(f"br i1 {condition}, label %{then}, label %{otherwise}")
        return self.label

    def bind(self, value: Value, name: str, is_vector: bool) -> Value:
        self._names[value] = name, is_vector
        return value

    def is_vector(self, *values: Value) -> bool:
        return any(x.constant is None and self._names[x][1] for x in values)

    def type(self, dtype: np.dtype, as_vector: bool) -> str:
        return spelling.type_of(dtype, self.width if as_vector else 1)

    def text(self, value: Value, as_vector: bool) -> str:
        if value.constant is not None:
            return spelling.constant(value, self.width if as_vector else 1)
        name, is_vector = self._names[value]
        if is_vector or not as_vector:
            return name
        kind = self.type(value.dtype, True)
        first = self.emit(f"insertelement {kind} poison, {spelling.type_of(value.dtype)} {name}, i64 0")
        return self.emit(f"shufflevector {kind} {first}, {kind} poison, <{self.width} x i32> zeroinitializer")

    def typed(self, value: Value, as_vector: bool) -> str:
        return f"{self.type(value.dtype, as_vector)} {self.text(value, as_vector)}"

    def compute(self, name: str, *operands: Value, result: Value | None = None) -> Value:
        """An operation that LLVM has. Without `result`, that is of the last operand's type."""
        result, as_vector = result or Value(operands[-1].dtype), self.is_vector(*operands)
        texts, width = [self.text(x, as_vector) for x in operands], self.width if as_vector else 1
        instruction, declaration = spelling.instruction(name, texts, operands[-1].dtype, result.dtype, width)
        if declaration:
            self.definitions[declaration] = declaration
        return self.bind(result, self.emit(instruction), as_vector)

    def any(self, flags: Value) -> str:
        if not self.is_vector(flags):
            return self.text(flags, False)
        bits = self.emit(f"bitcast {self.type(BOOL, True)} {self.text(flags, True)} to i{self.width}")
        return self.emit(f"icmp ne i{self.width} {bits}, 0")

    def phi(self, value: Value, as_vector: bool) -> "Phi":
        """Define a value that depends on the block from which this one is reached."""
        self.bind(value, name := self.fresh(), as_vector)
        self.lines.append(f"{name} = phi {self.type(value.dtype, as_vector)} ")
        return Phi(self.lines, len(self.lines) - 1)

    def finished(self, header: str, result: str = "void") -> str:
        return "\n".join([f"define internal {header} #0 {{", *self.lines, f"ret {result}", "}"])


class Phi:
    def __init__(self, lines: list[str], number: int) -> None:
        self._lines, self._number = lines, number

    def complete(self, choices: Iterable[tuple[str, str]]) -> None:
        """Pairs of a value's text and a block's label."""
        self._lines[self._number] += ", ".join(f"[{text}, %{label}]" for text, label in choices)
