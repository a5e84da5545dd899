"""A controller's settings as a JSON file."""

import json
import os
from collections.abc import Iterable
from pathlib import Path

import equinox as eqx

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
    encoded = json.loads(json.dumps(settings.encode(controller)))
    parts = [controller, *(part for _, part in parameters.walk(controller) if isinstance(part, eqx.Module))]
    try:
        again = settings.decode(encoded, {type(part).__name__: type(part) for part in parts})
        reason = None if eqx.tree_equal(again, controller) else "a field of it is more than numbers and text"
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
        controller = settings.decode(data["controller"], BUILT_IN | {cls.__name__: cls for cls in classes})
    except KeyError as error:
        raise ValueError(
            f"{path} holds a {error}, and a file holds no code. Pass that class, as in load(path, classes=[...])."
        ) from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from None
    if not isinstance(controller, Controller):
        raise ValueError(f"{path} holds no controller.")
    return controller
