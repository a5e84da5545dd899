"""Find and replace the parameters of a nested module by name."""

import abc
import dataclasses
import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import equinox as eqx
import numpy as np

from . import checks
from .functions import Function, unchecked_copy

Path = tuple[str, ...]
Node = TypeVar("Node")

COUNT = {"count": True}  # The metadata of a field that sets shapes, and that a study may vary all the same.
_NOTES = ("model_dt", "model_names", "continuous", "held_scale", "is_restated")  # The package fills these in.


class Derived(eqx.Module):
    """A module in which some fields follow from others."""

    @abc.abstractmethod
    def revised(self, **changes: Any) -> "Derived":
        """A copy with these changes, and with those that follow from them."""


def _children(node: Any) -> dict[str, Any]:
    if isinstance(node, dict):
        return node
    if (
        not isinstance(node, eqx.Module)
        or isinstance(node, Function)
        or type(node).__module__.startswith("equinox.")
    ):
        return {}
    return {field.name: getattr(node, field.name) for field in dataclasses.fields(node) if field.init}


def walk(node: Any, path: Path = ()) -> Iterator[tuple[Path, Any]]:
    """Every field below `node` with its path. A solver counts as one value, and so does a network."""
    for name, child in _children(node).items():
        yield (*path, name), child
        if name != "solver":
            yield from walk(child, (*path, name))


def resolve(experiment: eqx.Module, name: str) -> Path:
    """The one path that a short name, or a dotted one, stands for."""
    paths = [path for path, _ in walk(experiment)]
    # A user's own name may hold dots itself.
    whole = [path[-1] for path in paths if "." in path[-1] and f".{name}".endswith(f".{path[-1]}")]
    last = max(whole, key=len, default=str(name).rpartition(".")[2])
    words = (*str(name).removesuffix(last).split(".")[:-1], last)
    if words[0] == "experiment" and words[1:] in paths:
        return words[1:]
    # The experiment's x0 overrides the plant's, so those two are not ambiguous.
    if words == ("x0",) and words in paths:
        return words

    def matches(path: Path) -> bool:
        without_params = tuple(word for word in path if word != "params")
        return words in (path[-len(words) :], without_params[-len(words) :]) and path[-1:] == words[-1:]

    found = list(filter(matches, paths))
    # An option that the user has not asked for never takes a name of theirs, so we are free to add options.
    in_use = [path for path in found if get(experiment, path) is not None and not _is_note(experiment, path)]
    if len(words) > 1 and words in (in_use or found):
        return words
    if len(in_use) == 1:
        return in_use[0]
    if not found:
        known = list(dict.fromkeys(path[-1] for path in paths))
        raise ValueError(f"Unknown parameter {name!r}. {checks.suggest(str(name).rpartition('.')[2], known)}")
    if len(found) > 1:
        spelled = (".".join(path if len(path) > 1 else ("experiment", *path)) for path in found)
        raise ValueError(f"The parameter {name!r} is ambiguous. Use one of: {', '.join(spelled)}.")
    return found[0]


def _is_note(node: Any, path: Path) -> bool:
    """Whether a field was filled in unasked, or is one that a part of the user's has taken over."""
    owner, field = get(node, path[:-1]), field_at(node, path)
    if field and (part := field.metadata.get("unless")) and option(owner, part) is not None:
        return True
    return path[-1] in _NOTES and type(owner).__module__.startswith("dmac_jax.")


def option(module: eqx.Module, name: str) -> Any:
    """An option of one of the package's classes. It is off in a subclass that has its own field of that name."""
    declarer = next(cls for cls in type(module).__mro__ if name in inspect.get_annotations(cls))
    return getattr(module, name) if declarer.__module__.startswith("dmac_jax.") else None


def resolve_all(experiment: eqx.Module, names: list[str]) -> list[Path]:
    """The paths of several names, no two of which may mean the same parameter."""
    paths = [resolve(experiment, name) for name in names]
    for index, path in enumerate(paths):
        if (first := paths.index(path)) != index:
            raise ValueError(f"{names[first]!r} and {names[index]!r} are the same parameter; give it once.")
    return paths


def require_independent(experiment: eqx.Module, names: list[str]) -> None:
    """Refuse parameters that are to be varied in turn, if one follows from another."""
    paths = resolve_all(experiment, names)
    derived = [path for path in paths if isinstance(get(experiment, path[:-1]), Derived)]
    if len(derived) > 1:
        rebuild(experiment, {path: get(experiment, path) for path in derived})


def get(node: Any, path: Path) -> Any:
    return get(_children(node)[path[0]], path[1:]) if path else node


def rebuild(node: Node, values: Mapping[Path, Any]) -> Node:
    """A copy with new values at these paths, made by the constructors, so that their checks run."""
    changes, children = {}, _children(node)
    for name in dict.fromkeys(path[0] for path in values):
        child = values.get((name,), children.get(name))
        below = {path[1:]: value for path, value in values.items() if path[0] == name and len(path) > 1}
        if below:
            child = rebuild(child, below)
        elif eqx.is_inexact_array(children.get(name)) and child is not None and not _has_converter(node, name):
            child = checks.numbers(name, None, "numbers", lambda x: ~np.isnan(x))(child)  # An array stays one.
        changes[name] = child
    if isinstance(node, dict):
        return node | changes  # pyright: ignore
    return node.revised(**changes) if isinstance(node, Derived) else dataclasses.replace(node, **changes)  # pyright: ignore


def put(node: Node, path: Path, value: Any) -> Node:
    """A copy with one value in another's place, unchecked."""
    return unchecked_copy(node, {path[0]: put(_children(node)[path[0]], path[1:], value) if path[1:] else value})


def field_at(node: Any, path: Path) -> dataclasses.Field | None:
    owner = get(node, path[:-1])
    fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
    return next((field for field in fields if field.name == path[-1]), None)


def _has_converter(node: Any, name: str) -> bool:
    field = field_at(node, (name,))
    return isinstance(node, dict) or (field is not None and "converter" in field.metadata)


def converter(node: Any, path: Path) -> Callable[[Any], Any]:
    """The check that the field at `path` applies to a value by itself."""
    field = field_at(node, path)
    return (field.metadata if field else {}).get("converter", checks.numbers(path[-1], None))


def is_numeric(node: Any, path: Path) -> bool:
    """Whether the field at `path` may hold an array, rather than a part or something that fixes shapes."""
    field, value = field_at(node, path), get(node, path)
    if field is not None and (field.metadata.get("static") or field.type in (int, bool, "int", "bool")):
        return False
    return isinstance(value, Function) or not isinstance(value, eqx.Module | dict | str)


def continuous_value(node: Any, name: str, path: Path, verb: str) -> np.ndarray:
    """The value of a parameter that can be moved a little at a time."""
    value = get(node, path)
    numeric = is_numeric(node, path) and (eqx.is_array(value) or isinstance(value, int | float | list))
    if not numeric or not np.isfinite(value).all() or path[-1] == "control_direction":
        raise ValueError(f"{name} cannot be {verb} from {value!r}. It needs a finite, continuous starting value.")
    return np.asarray(value, float)


def range_of(node: Any, path: Path) -> str:
    """Whether a parameter is "linear", "positive" or a "fraction", found by asking its own check."""
    shape = np.shape(get(node, path))

    def accepts(value: float) -> bool:
        try:
            converter(node, path)(np.full(shape if len(shape) < 2 else (), value))
        except ValueError:
            return False
        return True

    return "linear" if accepts(-1) else "positive" if accepts(2) else "fraction"
