"""A controller's settings as a JSON file."""

import dataclasses
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._arguments import parameters
from .._control import Controller
from . import settings
from .study import BUILT_IN
from .text import read_text
from .versions import require_version
from .writer import new_file

FORMAT, VERSION = "dmac_jax controller", 1


def write(controller: Controller, path: str | os.PathLike, overwrite: bool) -> None:
    """Refuses a controller that would not come back as it is."""
    encoded = json.loads(json.dumps(_encoded(controller)))
    parts = [controller, *(part for _, part in parameters.walk(controller) if isinstance(part, eqx.Module))]
    try:
        again = _decoded(encoded, {type(part).__name__: type(part) for part in parts})
        reason = None if _is_same(again, controller) else "a field of it is more than numbers and text"
    except (KeyError, TypeError, ValueError) as error:
        reason = f"it cannot be built again from its fields ({error})"
    if reason:
        raise ValueError(f"This {type(controller).__name__} cannot be saved, because {reason}. Pickle it instead.")
    data = {"format": FORMAT, "format_version": VERSION, **settings.versions(), "controller": encoded}
    with new_file(path, overwrite) as file:
        file.write(json.dumps(data, indent=1).encode())


def read(path: str | os.PathLike, classes: Iterable[type] = ()) -> Controller:
    try:
        data = json.loads(read_text(Path(path)))
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is not a saved controller, or is cut short: {error}") from None
    if isinstance(data, dict) and data.get("format") == "dmac_jax checkpoint":
        raise ValueError(f"{path} is a checkpoint, with a state. Open it by dmac.OnlineController.load.")
    if not isinstance(data, dict) or data.get("format") != FORMAT or "controller" not in data:
        raise ValueError(f"{path} is not a controller that dmac.save wrote.")
    require_version(path, data.get("format_version"), VERSION)
    try:
        controller = _decoded(data["controller"], BUILT_IN | {cls.__name__: cls for cls in classes})
    except KeyError as error:
        raise ValueError(
            f"{path} holds a {error}, and a file holds no code. Pass that class, as in load(path, classes=[...])."
        ) from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from None
    if not isinstance(controller, Controller):
        raise ValueError(f"{path} holds no controller.")
    return controller


def _is_same(one: Controller, other: Controller) -> bool:
    """Equal, if NumPy's arrays count as JAX's."""
    pair = jax.tree.map(lambda x: jnp.asarray(x) if eqx.is_array(x) else x, (one, other))
    return bool(eqx.tree_equal(*pair))


def _encoded(value: Any) -> Any:
    """As `settings.encode`. But what no converter will restore says whether it is an array, a tuple or a dict."""
    if isinstance(value, eqx.Module):
        fields = {
            field.name: (settings.encode if _is_converted(value, field) else _encoded)(getattr(value, field.name))
            for field in dataclasses.fields(value)
            if getattr(value, field.name) is not None or field.default is not None
        }
        return {"type": type(value).__name__} | fields
    if eqx.is_array(value):
        return {"array": settings.encode(value), "dtype": str(value.dtype)}
    if isinstance(value, dict):
        return {"dict": [_encoded(list(pair)) for pair in value.items()]}
    if type(value) in (list, tuple):
        return {type(value).__name__: list(map(_encoded, value))}
    return None if value is None else settings.encode(value)


def _is_converted(module: eqx.Module, field: dataclasses.Field) -> bool:
    return "converter" in field.metadata and eqx.is_array(getattr(module, field.name))


def _decoded(data: Any, classes: dict[str, type]) -> Any:
    match data:
        case {"type": kind, **fields}:
            return classes[kind](**{name: _decoded(entry, classes) for name, entry in fields.items()})
        case {"array": numbers, "dtype": dtype}:
            return jnp.asarray(np.array(settings.decode(numbers, {}), dtype))
        case {"dict": pairs}:
            return dict(_decoded(pair, classes) for pair in pairs)
        case {"list": entries} | {"tuple": entries}:
            return (tuple if "tuple" in data else list)(_decoded(entry, classes) for entry in entries)
    return settings.decode(data, {})
