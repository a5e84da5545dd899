"""exp, log, sin and their like as plain arithmetic, so that they too work on all lanes at once.

Each reduces its argument to a short interval and sums a Taylor series there, in double precision. The rare
arguments that this does not cover go to the C library.
"""

import decimal
import functools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ..builder import Builder
from ..program import Value

_DOUBLE, _LONG, _INT = np.dtype(np.float64), np.dtype(np.int64), np.dtype(np.int32)
_ROUNDING = 1.5 * 2**52  # Adding this rounds to a whole number, which the sum's last bits then hold.

_LN2 = Fraction(decimal.Context(prec=50).ln(2))
_LN2_HIGH = math.floor(_LN2 * 2**32) / 2**32  # Short, so that its products with exponents are exact.
_LN2_LOW = float(_LN2 - Fraction(_LN2_HIGH))
_HALF_PI = Fraction("3.14159265358979323846264338327950288419716939937510582097494") / 2


def _operator(name: str, swapped: bool = False) -> Callable[["_Number", Any], "_Number"]:
    return lambda self, other: self.apply(name, *((other, self) if swapped else (self, other)))


class _Number:
    """A value with Python's operators."""

    def __init__(self, b: Builder, value: Value) -> None:
        self.b, self.value = b, value

    def apply(self, name: str, *operands: Any, dtype: np.dtype | None = None) -> "_Number":
        values = (x.value if isinstance(x, _Number) else x for x in operands or (self,))
        return _Number(self.b, self.b.compute(name, *values, dtype=dtype))

    __add__, __sub__, __mul__, __truediv__ = map(_operator, ("add", "sub", "mul", "div"))
    __lt__, __and__, __or__, __lshift__, __rshift__ = map(_operator, ("lt", "and", "or", "shl", "ashr"))
    __radd__, __rsub__, __rmul__, __gt__ = (_operator(name, True) for name in ("add", "sub", "mul", "lt"))
    equals = _operator("eq")

    def __neg__(self) -> "_Number":
        return self.apply("neg")

    def __abs__(self) -> "_Number":
        return self.apply("abs")

    def bits_as(self, dtype: np.dtype) -> "_Number":
        return self.apply("bitcast", dtype=dtype)


def _where(condition: _Number, then: Any, otherwise: Any) -> _Number:
    return condition.apply("select", condition, then, otherwise)


def _clip(x: _Number, low: float, high: float) -> _Number:
    return _where(x < low, low, _where(x > high, high, x))


def _muladd(x: _Number, y: Any, z: Any, name: str = "muladd") -> _Number:
    return x.apply(name, x, y, z)


def _series(x: _Number, coefficients: Sequence[Any]) -> Any:
    """Σ cₖxᵏ by Estrin's scheme, whose steps wait less for each other than Horner's."""
    pairs = [_muladd(x, high, low) for low, high in zip(coefficients[::2], coefficients[1::2], strict=False)]
    pairs += coefficients[-1:] * (len(coefficients) % 2)  # pyright: ignore
    return pairs[0] if len(pairs) == 1 else _series(x * x, pairs)


def _unless(usual: _Number, result: _Number, name: str, *arguments: _Number) -> _Number:
    def from_library() -> list[Value]:
        return [result.apply(f"libm.{name}", *arguments).value]

    return _Number(result.b, result.b.branch(usual.value, lambda: [result.value], from_library)[0])


def _power_of_two(n: _Number) -> _Number:
    return ((n + 1023) << 52).bits_as(_DOUBLE)


def _exponential(x: _Number, correction: _Number | None = None) -> tuple[_Number, _Number]:
    """n and e, where exp(x + correction) = 2ⁿ(1 + e)."""
    shifted = _muladd(x, 1 / math.log(2), _ROUNDING)
    r = _muladd(shifted - _ROUNDING, -_LN2_LOW, _muladd(shifted - _ROUNDING, -_LN2_HIGH, x))
    r = r if correction is None else r + correction
    n = shifted.bits_as(_LONG) - np.float64(_ROUNDING).view(_LONG)
    return n, _muladd(r * r, _series(r, [1 / math.factorial(k) for k in range(2, 14)]), r)


def _exp(x: _Number, correction: _Number | None = None) -> _Number:
    n, e = _exponential(_clip(x, -750, 710), correction)
    return (1 + e) * _power_of_two(n >> 1) * _power_of_two(n - (n >> 1))  # 2ⁿ itself may be out of range.


def _expm1(x: _Number) -> _Number:
    n, e = _exponential(_clip(x, -40, 710))
    half = _power_of_two(n - 1)
    return _where(abs(x) < 2**-54, x, 2 * _muladd(half, e, half - 0.5))


def _tanh(x: _Number) -> _Number:
    e = _expm1(2 * _clip(abs(x), 0, 25))
    return x.apply("copysign", e / (e + 2), x)


def _logarithm(x: _Number) -> tuple[_Number, _Number, _Number, _Number]:
    """n, f, s and R, where x = 2ⁿ(1 + f), s = f/(2 + f) and log(1 + f) = 2s + sR."""
    start = np.float64(math.sqrt(0.5)).view(_LONG)
    bits = x.bits_as(_LONG) - start
    f = ((bits & 2**52 - 1) + start).bits_as(_DOUBLE) - 1
    s, n = f / (2 + f), (bits >> 52).apply("convert", dtype=_INT).apply("convert", dtype=_DOUBLE)
    return n, f, s, s * s * _series(s * s, [2 / k for k in range(3, 27, 2)])


def _log(x: _Number) -> _Number:
    n, f, s, R = _logarithm(x)
    result = _muladd(n, _LN2_HIGH, f - _muladd(s, f - R, n * -_LN2_LOW))
    return _where(x > 0, _where(x < np.inf, result, x), _where(x.equals(0), -np.inf, x * np.nan))


def _log1p(x: _Number) -> _Number:
    whole = 1 + x
    lost = _where((whole > 0) & (whole < np.inf), (x - (whole - 1)) / whole, 0)
    return _where(whole.equals(1), x, _log(whole) + lost)


def _pow(x: _Number, y: _Number) -> _Number:
    """exp(y log x), with the logarithm as the sum of two numbers, since y magnifies its error."""
    n, f, s, R = _logarithm(x)
    rest_of_s = (_muladd(-s, 2 + f, f, "fma") - s * (f - (2 + f - 2))) / (2 + f)
    first = n * _LN2_HIGH + 2 * s
    second = (2 * s - (first - n * _LN2_HIGH)) + _muladd(n, _LN2_LOW, _muladd(s, R, rest_of_s * (2 + 3 * R)))
    high, low = first + second, second - (first + second - first)
    correction = _where(abs(y * high) < 750, _muladd(y, low, _muladd(y, high, -(y * high), "fma")), 0)
    return _unless((x > 0) & (x < np.inf) & (abs(y) < np.inf), _exp(y * high, correction), "pow", x, y)


def _cbrt(x: _Number) -> _Number:
    root = _exp(_log(abs(x)) / 3)
    better = root - (root - abs(x) / (root * root)) / 3
    return _where((root > 0) & (root < np.inf), x.apply("copysign", better, x), x)


def _wave(name: str, x: _Number) -> _Number:
    shifted, r, rest = _muladd(x, 2 / math.pi, _ROUNDING), x, _HALF_PI
    for _ in range(3):
        r, rest = _muladd(shifted - _ROUNDING, -float(rest), r, "fma"), rest - Fraction(float(rest))
    sine = _muladd(r * r * r, _series(r * r, [(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 9)]), r)
    cosine = _muladd(r * r, _series(r * r, [(-1) ** k / math.factorial(2 * k) for k in range(1, 9)]), 1)
    quarter = shifted.bits_as(_LONG) + int(name == "cos")
    result = _where((quarter & 1).equals(0), sine, cosine)
    result = _where((quarter & 2).equals(0), result, -result)
    result = _where(abs(x) < 2**-27, x, result) if name == "sin" else result
    return _unless((abs(x) > 2**30).equals(False), result, name, x)


_FUNCTIONS: dict[str, Callable[..., _Number]] = {
    "exp": _exp,
    "expm1": _expm1,
    "tanh": _tanh,
    "log": _log,
    "log1p": _log1p,
    "pow": _pow,
    "cbrt": _cbrt,
    "sin": functools.partial(_wave, "sin"),
    "cos": functools.partial(_wave, "cos"),
    "tan": lambda x: _wave("sin", x) / _wave("cos", x),
}
NAMES = frozenset(_FUNCTIONS)


def write(b: Builder, name: str, arguments: Sequence[Value]) -> Value:
    result = _FUNCTIONS[name](*(_Number(b, x).apply("convert", dtype=_DOUBLE) for x in arguments))
    return result.apply("convert", dtype=arguments[0].dtype).value
