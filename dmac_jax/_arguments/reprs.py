"""Short descriptions of modules, for printing."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import numpy as np

from . import checks
from .functions import Function
from .spelling import printable


def describe(value: Any) -> str:
    """A value on one line, much as one would type it. Large arrays show only their shape."""
    if isinstance(value, Function):
        return value.name.rpartition(".")[2]
    if isinstance(value, dict):
        return "{" + ", ".join(f"{name}: {describe(entry)}" for name, entry in value.items()) + "}"
    if type(value) in (tuple, list) and any(map(eqx.is_array, jax.tree.leaves(value))):
        return f"[{', '.join(map(describe, value))}]"
    if isinstance(value, eqx.Module) and type(value).__module__.startswith("equinox."):
        numbers = sum(x.size for x in jax.tree.leaves(value) if eqx.is_array(x))
        return f"<{type(value).__name__} of {checks.count(numbers, 'number')}>"
    if isinstance(value, eqx.Module):
        return f"{type(value).__name__}({', '.join(arguments(value))})"
    if not eqx.is_array(value):
        return repr(value)
    if checks.is_traced(value) or checks.is_key(value) or value.size > 9:
        return f"<{checks.describe(value.shape)}>"
    with np.printoptions(legacy=False):
        text = np.array2string(np.asarray(value), separator=", ", formatter={"float_kind": "{:.5g}".format})
    return " ".join(text.split())


def wrapped(module: eqx.Module) -> str:
    return printable(filled(describe(module)))


def filled(text: str, indent: str = "") -> str:
    """On as many lines as it needs, each of which ends at a comma."""
    lines: list[str] = []
    for part in text.split(", "):
        if lines and len(lines[-1]) + len(part) < 98:
            lines[-1] += f", {part}"
        else:
            lines.append(("    " if lines else indent) + part)
    return ",\n".join(lines)


def arguments(module: eqx.Module) -> list[str]:
    """`name=value` for each field that is in use."""
    shown = []
    for field in sorted(dataclasses.fields(module), key=lambda field: field.kw_only is True):
        if not field.repr:
            continue
        value = getattr(module, field.name, None)
        text = type(value).__name__ if field.name == "solver" else describe(value)
        if text not in ("None", "{}") and not _is_off(field, text):
            shown.append(f"{field.name}={text}")
    return shown


def _is_off(field: dataclasses.Field, text: str) -> bool:
    """Whether this is what a default of None becomes, such as infinity or a part that does nothing."""
    if field.default is not None or "converter" not in field.metadata:
        return False
    try:
        with jax.ensure_compile_time_eval():
            return text == describe(field.metadata["converter"](None))
    except TypeError:  # The argument is required.
        return False
