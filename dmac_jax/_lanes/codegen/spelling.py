"""How LLVM spells types, constants and arithmetic."""

import struct

import numpy as np

from ..program import Value

_FLOATS = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv", "rem": "frem"}
_FLOATS |= {"eq": "fcmp oeq", "ne": "fcmp une", "lt": "fcmp olt", "le": "fcmp ole"}
_INTEGERS = {name: name for name in ("add", "sub", "mul", "and", "or", "xor", "shl", "lshr", "ashr")}
_INTEGERS |= {
    "div": "{}div",
    "rem": "{}rem",
    "eq": "icmp eq",
    "ne": "icmp ne",
    "lt": "icmp {}lt",
    "le": "icmp {}le",
}

_FLOAT_INTRINSICS = {name: name for name in ("fma", "sqrt", "floor", "ceil", "rint", "round", "copysign", "atan2")}
_FLOAT_INTRINSICS |= {"abs": "fabs", "muladd": "fmuladd", "max": "maximum", "min": "minimum"}
_FLOAT_INTRINSICS |= {f"libm.{name}": name for name in ("sin", "cos", "pow")}  # These take one lane at a time.
_INTEGER_INTRINSICS = {"abs": "abs", "max": "{}max", "min": "{}min", "popcount": "ctpop", "clz": "ctlz"}


def type_of(dtype: np.dtype, width: int = 1) -> str:
    one = "i1" if dtype.kind == "b" else f"i{8 * dtype.itemsize}"
    one = one if dtype.kind != "f" else "double" if dtype.itemsize == 8 else "float"
    return one if width == 1 else f"<{width} x {one}>"


def constant(value: Value, width: int) -> str:
    number = value.constant
    if value.dtype == np.float32 and np.isnan(number):  # Widening would change the bits of some NaN.
        text = f"bitcast (i32 {number.view(np.int32)} to float)"
    else:
        text = "0x" + struct.pack(">d", number).hex() if value.dtype.kind == "f" else str(int(number))
    return text if width == 1 else f"splat ({type_of(value.dtype)} {text})"


def instruction(
    name: str, texts: list[str], source: np.dtype, result: np.dtype, width: int
) -> tuple[str, str | None]:
    """An operation whose last operand is of the type `source`, and the declaration that it needs, if any."""
    kind, is_float, sign = type_of(source, width), source.kind == "f", "s" if source.kind == "i" else "u"
    if name == "select":
        return f"select {type_of(np.dtype(bool), width)} {texts[0]}, {kind} {texts[1]}, {kind} {texts[2]}", None
    if name in ("convert", "bitcast"):
        word = "bitcast" if name == "bitcast" else _conversion(source, result)
        return f"{word} {kind} {texts[0]} to {type_of(result, width)}", None
    if name == "neg":
        return f"fneg {kind} {texts[0]}" if is_float else f"sub {kind} zeroinitializer, {texts[0]}", None
    if word := (_FLOATS if is_float else _INTEGERS).get(name):
        return f"{word.format(sign)} {kind} {texts[0]}, {texts[1]}", None

    word = (_FLOAT_INTRINSICS if is_float else _INTEGER_INTRINSICS)[name].format(sign)
    suffix = f"v{width}" * (width > 1) + (f"f{8 * source.itemsize}" if is_float else type_of(source))
    arguments = [(kind, text) for text in texts] + [("i1", "false")] * (
        word in ("abs", "ctlz")
    )  # No case is left open.
    function = f"{kind} @llvm.{word}.{suffix}"
    call = f"call {function}({', '.join(map(' '.join, arguments))})"
    return call, f"declare {function}({', '.join(kind for kind, _ in arguments)})"


def _conversion(source: np.dtype, result: np.dtype) -> str:
    if source.kind == result.kind == "f":
        return "fpext" if result.itemsize > source.itemsize else "fptrunc"
    if "f" in (source.kind, result.kind):
        return {"fi": "fptosi", "fu": "fptoui", "if": "sitofp"}.get(source.kind + result.kind, "uitofp")
    if source.kind == "b" or result.itemsize > source.itemsize:
        return "sext" if source.kind == "i" else "zext"
    return "trunc" if result.itemsize < source.itemsize else "bitcast"
