"""How C spells types, constants and arithmetic.

C leaves the overflow of signed integers undefined, and widens short ones unasked. So each operation on integers is
a small function, which computes in an unsigned type.
"""

from typing import Any

import numpy as np

from ..program import BOOL

_INFIX = {"add": "+", "sub": "-", "mul": "*", "div": "/", "eq": "==", "ne": "!=", "lt": "<", "le": "<="}
_BITWISE = {"and": "&", "or": "|", "xor": "^"}
_IN_MATH_H = {"abs": "fabs", "rem": "fmod"}  # The others have the same name there.

# Bodies of functions of a and b. T is their type, U its unsigned twin, and W unsigned with 32 bits or more.
_OF_INTEGERS = {
    **{
        name: f"return ({{T}})(({{W}})a {sign} ({{W}})b);"
        for name, sign in (*_BITWISE.items(), *[*_INFIX.items()][:3])
    },
    **{name: f"return a {_INFIX[name]} b;" for name in ("eq", "ne", "lt", "le")},
    "div": "return ({T})(a / b);",
    "rem": "return ({T})(a % b);",
    "neg": "return ({T})(0u - ({W})a);",
    "abs": "return a > 0 ? a : ({T})(0u - ({W})a);",
    "max": "return a > b ? a : b;",
    "min": "return a < b ? a : b;",
    "shl": "return ({T})(({W})a << (b & {last}));",
    "lshr": "return ({T})(({U})a >> (b & {last}));",
    "ashr": "{W} sign = 0u - ({W})(({U})a >> {last}); return ({T})((({U})(({U})a ^ sign) >> (b & {last})) ^ sign);",
    "popcount": "int i, n = 0; for (i = 0; i <= {last}; i++) n += (int)((({U})a >> i) & 1u); return ({T})n;",
    "clz": "int n = 0; while (n <= {last} && !((({U})a >> ({last} - n)) & 1u)) n++; return ({T})n;",
}
_OF_FLOATS = {
    "max": "return a > b || a != a ? a : b;",
    "min": "return a < b || a != a ? a : b;",
    "muladd": "return fma(a, b, c);",  # As on the processors that the Python runs on, so the two agree to the bit.
}
_EITHER = "\n#if {}\n    {}\n#else\n    {}\n#endif\n"
# The C library for AVR lacks these.
_ON_AVR = {
    "rint": "float r = roundf(a); return fabsf(r - a) == 0.5f ? 2 * roundf(a / 2) : r;",
    "expm1": "float e = expf(a); return e == 1 ? a : fabsf(a) > 1 ? e - 1 : (e - 1) * (a / logf(e));",
    "log1p": "float s = 1 + a; return s == 1 ? a : a > 1 ? logf(s) : logf(s) * (a / (s - 1));",
}
_OF_SINGLES = {
    # Without the instruction, a library's `fmaf` is slow, and computes in double precision.
    "muladd": _EITHER.format(
        "defined(FP_FAST_FMAF) || defined(__FP_FAST_FMAF)", "return fmaf(a, b, c);", "return a * b + c;"
    ),
    **{name: _EITHER.format("defined(__AVR__)", body, f"return {name}f(a);") for name, body in _ON_AVR.items()},
}


class Spelling:
    """Notes the types and the functions that its answers need.

    Args:
        prefix: Of the names of types and functions, so that two exports can share a file.
        real: The float type that is called `<prefix>_real`.
    """

    def __init__(self, prefix: str, real: np.dtype) -> None:
        self._prefix, self._real = prefix, real
        self._functions: dict[str, str] = {}
        self._integers: set[np.dtype] = set()

    def type(self, dtype: np.dtype) -> str:
        if dtype.kind == "f":
            return f"{self._prefix}_real" if dtype == self._real else {4: "float", 8: "double"}[dtype.itemsize]
        if dtype == BOOL:
            return "unsigned char"
        self._integers.add(dtype)
        return f"{self._prefix}_{dtype}"

    def constant(self, number: Any) -> str:
        dtype = number.dtype
        if dtype.kind == "f":
            if np.isfinite(number):  # The shortest digits that give the same bits, whatever NumPy's print options.
                text = repr(float(np.format_float_scientific(number, unique=True))) + "f" * (dtype.itemsize == 4)
                return f"({text})" if np.signbit(number) else text
            return (
                f"({'-' * int(number == -np.inf)}({self.type(dtype)}){'NAN' if np.isnan(number) else 'INFINITY'})"
            )
        whole, suffix = int(number), {"u": "u"}.get(dtype.kind, "") + "LL" * (dtype.itemsize == 8)
        if whole >= 0:
            return f"{whole}{suffix}"
        return f"({whole + 1}{suffix} - 1)" if whole == -(2 ** (8 * dtype.itemsize - 1)) else f"({whole}{suffix})"

    def expression(self, name: str, texts: list[str], source: np.dtype, result: np.dtype) -> str:
        """An operation whose last operand is of the type `source`. The text can stand as an operand itself."""
        if name == "select":
            return "({} ? {} : {})".format(*texts)
        if name == "convert" or (name == "bitcast" and "f" not in source.kind + result.kind):
            return f"(({self.type(result)}){texts[0]})"
        if name == "bitcast":
            union = f"union {{ {self.type(source)} from; {self.type(result)} to; }} bits;"
            return self._call(f"as_{result}", f"{union} bits.from = a; return bits.to;", texts, source, result)
        if source.kind == "f":
            return self._of_floats(name, texts, source)
        if source == BOOL and name in _BITWISE:
            return f"({f' {_BITWISE[name]} '.join(texts)})"
        source = np.dtype(np.uint8) if source == BOOL else source
        unsigned, wide = (self.type(np.dtype(f"u{size}")) for size in (source.itemsize, max(source.itemsize, 4)))
        body = _OF_INTEGERS[name].format(T=self.type(source), U=unsigned, W=wide, last=8 * source.itemsize - 1)
        return self._call(name, body, texts, source, result)

    def functions(self) -> list[str]:
        return [self._functions[name] for name in sorted(self._functions)]

    def typedefs(self) -> list[str]:
        """The integer types, without `stdint.h`. GCC and Clang say which they are, and others must agree."""
        usual, lines = {1: "char", 2: "short", 4: "int", 8: "long long"}, []
        for dtype in sorted(self._integers, key=str):
            macro, name = f"__{dtype.name.upper()}_TYPE__", self.type(dtype)
            lines += f"#ifdef {macro}", f"typedef {macro} {name};", "#else"
            lines.append(f"typedef {'un' * (dtype.kind == 'u')}signed {usual[dtype.itemsize]} {name};")
            lines += f"typedef char {name}_has_its_size[sizeof({name}) == {dtype.itemsize} ? 1 : -1];", "#endif"
        return lines

    def _of_floats(self, name: str, texts: list[str], dtype: np.dtype) -> str:
        if name in _INFIX:
            return f"({f' {_INFIX[name]} '.join(texts)})"
        if name == "neg":
            return f"(-{texts[0]})"
        if body := (_OF_FLOATS | _OF_SINGLES if dtype.itemsize == 4 else _OF_FLOATS).get(name):
            return self._call(name, body, texts, dtype, dtype)
        return f"{_IN_MATH_H.get(name, name)}{'f' * (dtype.itemsize == 4)}({', '.join(texts)})"

    def _call(self, name: str, body: str, texts: list[str], source: np.dtype, result: np.dtype) -> str:
        function = f"{self._prefix}_{source.kind}{8 * source.itemsize}_{name}"
        arguments = ", ".join(f"{self.type(source)} {letter}" for letter in "abc"[: len(texts)])
        body = body if "\n" in body else f" {body} "
        self._functions[function] = f"static inline {self.type(result)} {function}({arguments}) {{{body}}}"
        return f"{function}({', '.join(texts)})"
