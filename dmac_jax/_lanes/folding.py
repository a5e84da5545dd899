"""What an operation gives when its operands, or some of them, are constants."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from .program import Value


def _divide(a: Any, b: Any) -> Any:
    return a / b if a.dtype.kind == "f" else (a - np.fmod(a, b)) // b


def _extreme(choose: np.ufunc, of_equals: np.ufunc) -> Callable:
    """NumPy leaves open which of 0 and −0 is the larger."""

    def extreme(a: Any, b: Any) -> Any:
        return (
            of_equals(a.view(f"u{a.itemsize}"), b.view(f"u{a.itemsize}")).view(a.dtype) if a == b else choose(a, b)
        )

    return extreme


def _shift(shift: Callable, kind: str) -> Callable:
    return lambda a, b: shift(a.view(f"{kind}{a.itemsize}"), b.view(f"{kind}{a.itemsize}")).view(a.dtype)


_RULES: dict[str, Callable] = {
    **{
        name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "abs", "xor", "eq", "ne", "lt", "le")
    },
    **{name: getattr(np, name) for name in ("sqrt", "floor", "ceil", "rint", "copysign")},
    "and": operator.and_,
    "or": operator.or_,
    "div": _divide,
    "rem": np.fmod,
    "max": _extreme(np.maximum, np.bitwise_and),
    "min": _extreme(np.minimum, np.bitwise_or),
    "shl": _shift(np.left_shift, "u"),
    "lshr": _shift(np.right_shift, "u"),
    "ashr": _shift(np.right_shift, "i"),
}
_COMMUTATIVE = {"add", "mul", "and", "or", "xor", "max", "min"}


def evaluate(name: str, constants: list[Any], dtype: np.dtype) -> Any:
    """The result, or None for an operation that NumPy might round differently from the machine."""
    with np.errstate(all="ignore"):
        if name in ("convert", "bitcast"):
            return constants[0].astype(dtype) if name == "convert" else constants[0].view(dtype)
        return _RULES[name](*constants) if name in _RULES else None


def shortcut(name: str, operands: tuple[Value, ...], dtype: np.dtype) -> Value | None:
    """The operand that the result equals, if there is one. 0 · x is no such case for floats, as x may be NaN."""
    first = operands[0]
    if name == "select":
        if first.constant is not None:
            return operands[1] if first.constant else operands[2]
        return operands[1] if operands[1] is operands[2] else None
    if name in ("convert", "bitcast"):
        return first if first.dtype == dtype else None
    if len(operands) != 2:
        return None
    x, known = operands[::-1] if name in _COMMUTATIVE and first.constant is not None else operands
    if (c := known.constant) is None:
        return x if x is known and name in ("and", "or", "max", "min") else None
    if x.dtype.kind == "b" and name in ("eq", "ne"):
        return x if c == (name == "eq") else None
    if dtype.kind == "f" and name in ("add", "sub"):
        return x if c == 0 and np.signbit(c) == (name == "add") else None  # −0 + 0 is 0.
    if (name in ("mul", "div") and c == 1) or (name == "max" and c == -np.inf) or (name == "min" and c == np.inf):
        return x
    if dtype.kind != "f" and c == 0:
        return (
            known if name in ("mul", "and") else x if name in ("add", "sub", "or", "xor", "shl", "lshr") else None
        )
    if dtype.kind == "b":
        return {"and": x, "or": known}.get(name)
    return None
