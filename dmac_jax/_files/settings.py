"""Modules as plain data, fit for JSON."""

import dataclasses
import functools
from importlib.metadata import version
from typing import Any

import equinox as eqx
import jax
import numpy as np

from .._arguments.checks import is_key
from .._arguments.functions import Function


def encode(value: Any) -> Any:
    """Every setting in `value`. Labels and fields that are None are left out, so neither changes a record."""
    if isinstance(value, Function):
        return {"function": value.name, "arrays": encode(jax.tree.leaves(value.arrays))}
    if isinstance(value, eqx.Module):
        fields = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if not f.metadata.get("label")}
        if "solver" in fields:
            fields["solver"] = type(fields["solver"]).__name__
        return {"type": type(value).__name__} | encode(fields)
    if isinstance(value, dict):
        return {name: encode(entry) for name, entry in value.items() if entry is not None}
    if isinstance(value, list | tuple):
        return list(map(encode, value))
    if eqx.is_array(value):
        return encode(np.asarray(jax.random.key_data(value) if is_key(value) else value).tolist())
    if isinstance(value, float) and not np.isfinite(value):
        return str(value)  # JSON has no infinity.
    return value if isinstance(value, str | int | float) else getattr(value, "__qualname__", type(value).__name__)


def decode(data: Any, classes: dict[str, type]) -> Any:
    """The inverse of `encode`, for modules of these classes."""
    if isinstance(data, dict):
        fields = {name: decode(entry, classes) for name, entry in data.items() if name != "type"}
        if "type" not in data:
            return fields
        left_out = {field.name: None for field in dataclasses.fields(classes[data["type"]]) if field.name == "C"}
        return classes[data["type"]](**left_out | fields)  # A C of None is not written, and may have no default.
    if isinstance(data, list):
        return [decode(entry, classes) for entry in data]
    return float(data) if data in ("inf", "-inf", "nan") else data


def can_decode(data: Any, classes: dict[str, type]) -> bool:
    """Whether encoded settings hold no function, and only modules of these classes."""
    if not isinstance(data, dict):
        return True
    return (
        data.keys() != {"function", "arrays"}
        and str(data.get("type", next(iter(classes)))) in classes
        and all(can_decode(part, classes) for part in data.values())
    )


@functools.cache
def versions() -> dict[str, str]:
    """The versions of the libraries that a result depends on."""
    return {
        f"{name}_version": version(name) for name in ("dmac_jax", "jax", "jaxlib", "diffrax", "equinox", "numpy")
    }
