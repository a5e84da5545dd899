"""Operations on each element. Where machines leave a case open, this gives XLA's answer."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ..builder import Builder
from ..program import Value
from ..stablehlo import Operation, Unsupported
from .arrays import Array, Formula, Position, Small, is_small
from .rules import Context, Rule

_Scalar = Callable[..., Value]  # Of the builder, the operation, and its operands' elements.

_SAME = ("and", "or", "xor", "abs", "select", "fma", "sqrt", "floor", "ceil", "log", "tan", "tanh", "cbrt", "atan2")
_RENAMED = {name: name for name in _SAME} | {
    "negate": "neg",
    "popcnt": "popcount",
    "count_leading_zeros": "clz",
    "round_nearest_even": "rint",
    "round_nearest_afz": "round",
    "exponential": "exp",
    "exponential_minus_one": "expm1",
    "log_plus_one": "log1p",
    "sine": "sin",
    "cosine": "cos",
}


def _plain(name: str, of_booleans: str | None = None) -> _Scalar:
    return lambda b, _, *xs: b.compute(of_booleans if of_booleans and xs[0].dtype.kind == "b" else name, *xs)


def _with_bits(x: Value, kind: str) -> np.dtype:
    return np.dtype(f"{kind}{x.dtype.itemsize}")


def _divide(name: str, b: Builder, _: Operation, x: Value, y: Value) -> Value:
    if x.dtype.kind == "f":
        # Dividing by a power of two is multiplying by another.
        if (
            name == "div"
            and (c := y.constant) is not None
            and 1e-30 < abs(c) < 1e30
            and abs(math.frexp(c)[0]) == 0.5
        ):
            return b.compute("mul", x, 1 / c)
        return b.compute(name, x, y)
    # x / 0 has every bit set and x % 0 is x. The least integer over −1 is itself, as it is over 1.
    trap = by_zero = b.compute("eq", y, 0)
    if x.dtype.kind == "i":
        overflow = b.compute("and", b.compute("eq", x, np.iinfo(x.dtype).min), b.compute("eq", y, -1))
        trap = b.compute("or", by_zero, overflow)
    result = b.compute(name, x, b.compute("select", trap, 1, y))
    return b.compute("select", by_zero, ~x.dtype.type(0) if name == "div" else x, result)


def _shift(name: str, b: Builder, _: Operation, x: Value, count: Value) -> Value:
    bits = 8 * x.dtype.itemsize
    fits = b.compute("lt", b.compute("bitcast", count, dtype=_with_bits(x, "u")), bits)
    shifted = b.compute(name, x, b.compute("select", fits, count, bits - 1))
    return shifted if name == "ashr" else b.compute("select", fits, shifted, 0)


def _compare(b: Builder, operation: Operation, x: Value, y: Value) -> Value:
    def ordered(x: Value) -> Value:
        """An integer that sorts as the float does in IEEE's total order."""
        bits = b.compute("bitcast", x, dtype=_with_bits(x, "i"))
        return b.compute("select", b.compute("lt", bits, 0), b.compute("xor", bits, np.iinfo(bits.dtype).max), bits)

    kind, name = operation.attributes.get("compare_type"), operation.attributes["comparison_direction"].lower()
    if kind == "TOTALORDER":
        x, y = ordered(x), ordered(y)
    return b.compute("l" + name[1], y, x) if name in ("gt", "ge") else b.compute(name, x, y)


def _convert(b: Builder, operation: Operation, x: Value) -> Value:
    dtype = operation.results[0].dtype
    if dtype.kind == "b" and x.dtype.kind != "b":
        return b.compute("ne", x, 0)
    result = b.compute("convert", x, dtype=dtype)
    if x.dtype.kind != "f" or dtype.kind == "f":
        return result
    # A float that does not fit gives the nearest integer, and NaN gives 0.
    limits = np.iinfo(dtype)
    result = b.compute("select", b.compute("le", x, float(limits.min)), limits.min, result)
    result = b.compute("select", b.compute("le", float(limits.max), x), limits.max, result)
    return b.compute("select", b.compute("eq", x, x), result, 0)


def _bitcast(b: Builder, operation: Operation, x: Value) -> Value:
    return b.compute("bitcast", x, dtype=operation.results[0].dtype)


def _sign(b: Builder, _: Operation, x: Value) -> Value:
    if x.dtype.kind == "f":
        return b.compute("select", b.compute("lt", 0, b.compute("abs", x)), b.compute("copysign", 1, x), x)
    return b.compute("min", b.compute("max", x, -1) if x.dtype.kind == "i" else x, 1)


def _power(b: Builder, _: Operation, x: Value, y: Value) -> Value:
    if x.dtype.kind != "f":
        raise Unsupported("it raises an integer to a power by `lax.pow`")
    return b.compute("mul", x, x) if y.constant == 2 else b.compute("pow", x, y)


def _reduce_precision(b: Builder, operation: Operation, x: Value) -> Value:
    """`jax.checkpoint` uses this as a mark, with every bit kept."""
    bits, settings = np.finfo(x.dtype), operation.attributes
    if settings["exponent_bits"] < bits.nexp or settings["mantissa_bits"] < bits.nmant:
        raise Unsupported("it rounds to fewer bits by `lax.reduce_precision`")
    return x


_SCALARS: dict[str, _Scalar] = {
    **{theirs: _plain(ours) for theirs, ours in _RENAMED.items()},
    "add": _plain("add", "or"),
    "subtract": _plain("sub", "xor"),
    "multiply": _plain("mul", "and"),
    "maximum": _plain("max", "or"),
    "minimum": _plain("min", "and"),
    "divide": functools.partial(_divide, "div"),
    "remainder": functools.partial(_divide, "rem"),
    "shift_left": functools.partial(_shift, "shl"),
    "shift_right_logical": functools.partial(_shift, "lshr"),
    "shift_right_arithmetic": functools.partial(_shift, "ashr"),
    "compare": _compare,
    "convert": _convert,
    "bitcast_convert": _bitcast,
    "sign": _sign,
    "power": _power,
    "reduce_precision": _reduce_precision,
    "not": lambda b, _, x: b.compute("xor", x, ~x.dtype.type(0)),
    "clamp": lambda b, _, low, x, high: b.compute("min", b.compute("max", x, low), high),
    "is_finite": lambda b, _, x: b.compute("lt", b.compute("abs", x), np.inf),
    "rsqrt": lambda b, _, x: b.compute("div", 1, b.compute("sqrt", x)),
    "logistic": lambda b, _, x: b.compute("div", 1, b.compute("add", 1, b.compute("exp", b.compute("neg", x)))),
}


def _each(context: Context, operation: Operation, xs: list[Array]) -> Array:
    b, result, function = context.b, operation.results[0], _SCALARS[operation.name]
    if operation.name == "bitcast_convert" and result.dtype.itemsize != xs[0].dtype.itemsize:
        raise Unsupported("it views numbers as numbers of another size")
    if is_small(result.shape):
        columns = (x.values() * (result.size // x.size) for x in xs)  # Some operands may be scalars.
        return Small(
            b, result.shape, result.dtype, [function(b, operation, *row) for row in zip(*columns, strict=True)]
        )

    def at(position: Position) -> Value:
        elements = {x: x.at(position if x.shape else ()) for x in dict.fromkeys(xs)}
        return function(b, operation, *map(elements.get, xs))

    work, cuts = 1 + sum(x.work for x in xs), frozenset().union(*(x.cuts for x in xs))
    return Formula(b, result.shape, result.dtype, at, work, cuts)


RULES: dict[str, Rule] = dict.fromkeys(_SCALARS, _each)
