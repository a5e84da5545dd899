"""Study files: an experiment, and its grid or tuning, in TOML."""

import dataclasses
import importlib
import inspect
import sys
import tomllib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from .. import _control, examples, plants
from .._arguments import checks, distributions, parameters
from .._control import DMAC, Controller, InputLimits, OperatingPoint, Probing
from .._control.idle import InputAtRest
from .._estimation.recursive import RLS
from .._loop.experiment import Experiment
from ..plants._plant import Plant
from ..plants._sampled import Observed, Sampled
from ..plants._systems import as_plant
from .text import read_text
from .versions import require_version

VERSION = 1
_TABLES = ("plant", "controller", "experiment", "sweep", "tune")
_SWEEP = ("grid", "seeds", "keep", "paired", "metrics")
_TUNE = (
    "names",
    "loss",
    "iterations",
    "seeds",
    "validation_seeds",
    "smoothing",
    "grid",
    "bounds",
    "full",
    "seed",
    "tail",
    "least_margins",
)
_PLANTS = {name: getattr(plants, name) for name in plants.__all__ if name != "from_system"}
_CONTROLLERS = {
    name: cls for name in _control.__all__ if Controller in (cls := getattr(_control, name)).__mro__[1:]
}
_PARTS = {"limits": InputLimits, "operating_point": OperatingPoint, "probing": Probing}
_OTHERS = *_PARTS.values(), RLS, InputAtRest, Sampled, Observed, Experiment
BUILT_IN = _PLANTS | _CONTROLLERS | {cls.__name__: cls for cls in _OTHERS}
"""The classes that settings can be decoded into."""


class Study(NamedTuple):
    experiment: Experiment
    sweep: dict[str, Any]
    tune: dict[str, Any]


def example(name: str, as_published: bool) -> Experiment:
    key = checks.choose("example", str(name).lower().replace("-", "_"), examples.__all__)
    build = getattr(examples, key)
    if as_published and "as_published" not in inspect.signature(build).parameters:
        raise ValueError(f"{key} is not from the paper, so it cannot be run as published.")
    return build(as_published=True) if as_published else build()


def read_study(path: Path) -> Study:
    """The study in a file. Its `module:name` entries import, and so run, the user's code."""
    try:
        data = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None
    require_version(path, data.pop("format_version", 1), VERSION)
    try:
        return _build(data, path.parent)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {error}") from error


def _build(data: dict[str, Any], folder: Path) -> Study:
    _require_keys(data, ("example", "as_published", *_TABLES), "at the top")
    for name in _TABLES:
        if not isinstance(data.setdefault(name, {}), dict):
            raise ValueError(f"{name} must be a table, [{name}].")
    _require_keys(data["sweep"], _SWEEP, "in [sweep]")
    _require_keys(data["tune"], _TUNE, "in [tune]")
    for switch, value in (("as_published", data.get("as_published")), ("paired", data["sweep"].get("paired"))):
        if not isinstance(value, bool | None):
            raise ValueError(f"{switch} must be true or false, without quotes; got {value!r}.")
    plant, controller, task, sweep, tune = (_imported(data[name], folder) for name in _TABLES)

    base = example(data["example"], data.get("as_published", False)) if "example" in data else None
    if base is None and "type" not in plant:
        raise ValueError(f"Give an example, or a type in [plant]: {', '.join(_PLANTS)} or module:name.")
    parts = {
        "plant": as_plant(_part(plant, base and base.plant, _PLANTS, "[plant]")),
        "controller": _part(controller, base.controller if base else DMAC(), _CONTROLLERS, "[controller]"),
    }
    _require_keys(task, list(inspect.signature(Experiment).parameters)[2:], "in [experiment]")
    experiment = Experiment(**((vars(base) if base else {}) | parts | task))
    for table in (sweep, tune):
        table |= {key: _dotted(table[key]) for key in ("grid", "bounds") if isinstance(table.get(key), dict)}
        if isinstance(table.get("grid"), dict):
            table["grid"] = {
                name: (isinstance(x, str) and distributions.parse(x)) or x for name, x in table["grid"].items()
            }
    return Study(experiment, sweep, tune)


def _part(table: dict[str, Any], default: Any, built_in: dict[str, Any], where: str) -> Any:
    """A plant or a controller: made by its `type`, or else an existing one with changes."""
    source = table.pop("type", default)
    if isinstance(source, str):
        source = built_in[checks.choose(f"type in {where}", source, built_in)]
    if any(source is cls for cls in _CONTROLLERS.values()):
        table = _with_parts(source, _dotted(table))
    if isinstance(source, type) or inspect.isfunction(source):
        _require_arguments(source, table, where)
        return source(**table)
    if where == "[plant]":
        source = as_plant(source, table.get("dt"))
    changes = _dotted(table)
    paths = parameters.resolve_all(source, list(changes))
    return parameters.rebuild(source, dict(zip(paths, changes.values(), strict=True)))


def _with_parts(cls: type, table: dict[str, Any]) -> dict[str, Any]:
    """A controller's arguments, with the settings of its parts, given by their short names, gathered into them."""
    accepted = inspect.signature(cls).parameters
    owners = {
        name: part
        for part, kind in _PARTS.items()
        if part in accepted
        for name in inspect.signature(kind).parameters
    }
    table = {
        key.rpartition(".")[2] if owners.get(key.rpartition(".")[2]) == key.rpartition(".")[0] else key: value
        for key, value in table.items()
    }
    _require_keys(table, [*accepted, *owners], "in [controller]")
    for part in dict.fromkeys(owners[name] for name in table if name in owners):
        given = {name: table.pop(name) for name in list(table) if owners.get(name) == part}
        table[part] = dataclasses.replace(table.get(part) or _PARTS[part](), **given)
    return table


def _require_arguments(factory: Callable, table: dict[str, Any], where: str) -> None:
    accepted = inspect.signature(factory).parameters.values()
    if any(argument.kind is argument.VAR_KEYWORD for argument in accepted):
        return
    _require_keys(table, [argument.name for argument in accepted], f"in {where}")
    if missing := [a.name for a in accepted if a.default is a.empty and a.name not in table]:
        raise ValueError(f"{where} needs {' and '.join(missing)} for {factory.__name__}.")


def _require_keys(table: dict[str, Any], known: Iterable[str], where: str) -> None:
    for key in table:
        if key not in known:
            raise ValueError(f"Unknown key {key!r} {where}. {checks.suggest(key, known)}")


def _dotted(table: dict[str, Any]) -> dict[str, Any]:
    """TOML reads `plant.mu = 1` as a table within a table.

    This makes it one name again, unless it names plants or controllers.
    """
    flat = {}
    for key, value in table.items():
        nested = (
            isinstance(value, dict)
            and key != "signal_names"
            and not (value and all(isinstance(x, Controller | Plant) for x in value.values()))
        )
        flat |= {f"{key}.{k}": v for k, v in _dotted(value).items()} if nested else {key: value}
    return flat


def _imported(value: Any, folder: Path) -> Any:
    """`value` with each "module:name" replaced by that object. Modules beside the file come first."""
    if isinstance(value, dict):
        return {key: entry if key == "signal_names" else _imported(entry, folder) for key, entry in value.items()}
    if not (isinstance(value, str) and value.count(":") == 1):
        return value
    module_name, name = (part.strip() for part in value.split(":"))
    sys.path.insert(0, str(folder))
    try:
        importlib.invalidate_caches()
        module = importlib.import_module(module_name.removesuffix(".py"))
    except Exception as error:
        raise ValueError(
            f"Importing {module_name!r} for {value!r} failed: {type(error).__name__}: {error}"
        ) from error
    finally:
        sys.path.remove(str(folder))
    return getattr(module, checks.choose(f"name in {module_name}", name, [n for n in dir(module) if n[0] != "_"]))
