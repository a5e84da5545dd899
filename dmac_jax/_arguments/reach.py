"""What a Python callable can reach, for where tracing does not look: into a callback, or past JAX's own caches."""

import collections
import dataclasses
import functools
import gc
import hashlib
import sys
import sysconfig
import types
from collections.abc import Hashable
from typing import Any

import equinox as eqx
import jax
import numpy as np

from .checks import is_key, is_traced

_PLAIN = bool | int | float | complex | str | bytes | None | np.generic
_INSTALLED = sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"), sysconfig.get_path("platlib")
_DEEPEST, _MOST_OBJECTS = 12, 10_000


@dataclasses.dataclass(frozen=True, eq=False)
class _Itself:
    """Equal only for the very same object."""

    value: Any

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Itself) and other.value is self.value

    def __hash__(self) -> int:
        return id(self.value)


def likeness(value: Any, depth: int = _DEEPEST) -> Hashable:
    """A key that is equal for two lambdas that one line made from equal values and the very same objects."""

    def each(*parts: Any) -> Hashable:
        return tuple(likeness(part, depth - 1) for part in parts)

    if (content := _content(value)) is not None:
        return content
    match value:
        case _ if depth == 0:
            return _Itself(value)
        case types.FunctionType():
            # JAX's wrapper of a callback holds a dict that is new each time, and that nothing changes.
            is_wrapper = (value.__module__ or "").startswith("jax.")
            held = [tuple(x.items()) if is_wrapper and isinstance(x, dict) else x for x in _held(value)]
            return value.__code__, id(value.__globals__), each(*held)
        case types.MethodType():
            return each(value.__func__, value.__self__)
        case functools.partial():
            return each(value.func, value.args, *value.keywords.items())
        case tuple():
            return each(*value)
        case jax.tree_util.PyTreeDef() | jax.ShapeDtypeStruct() | np.dtype():
            return value
        case _ if getattr(getattr(type(value), "__dataclass_params__", None), "frozen", False):
            return type(value), each(*(getattr(value, field.name) for field in dataclasses.fields(value)))
    return _Itself(value)


def snapshot(root: Any) -> str:
    """A hash of the user's code and numbers that can be reached from `root`, nearest first."""
    found, names = hashlib.sha256(), set()
    seen, waiting = {}, collections.deque([root])
    while waiting and len(seen) < _MOST_OBJECTS:
        value = waiting.popleft()
        if (content := _content(value)) is not None:
            found.update(content.encode(errors="replace"))
        elif id(value) not in seen:
            seen[id(value)] = value
            if isinstance(value, types.CodeType):
                found.update(value.co_code)
                names.update(value.co_names)
            waiting += _neighbours(value, names)[:_MOST_OBJECTS]
    return found.hexdigest()


def _neighbours(value: Any, names: set[str]) -> list[Any]:
    """What an object leads to. Of a module's globals, only those that the code so far has named."""
    match value:
        case types.CodeType():
            return list(value.co_consts)
        case types.FunctionType() if _is_users(value.__module__):
            module = types.ModuleType(value.__module__ or "")
            vars(module).update(value.__globals__)
            return [value.__code__, *_held(value), module]
        case types.FunctionType():
            return [each for each in _held(value) if callable(each)]
        case types.ModuleType() if _is_users(value.__name__):
            return [each for name, each in vars(value).items() if name in names]
        case type() if _is_users(value.__module__):
            return [
                *(x for name, x in vars(value).items() if name == "__call__" or name[0] != "_" or callable(x)),
                *value.__bases__,
            ]
        case types.ModuleType() | type() | types.BuiltinFunctionType():
            return []
        case _ if hasattr(type(value), "lower") and hasattr(value, "__wrapped__"):  # A jit, without its caches.
            return [value.__wrapped__]
    return gc.get_referents(value)


def _is_users(module: str | None) -> bool:
    package = (module or "").partition(".")[0]
    file = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    return package != "dmac_jax" and package not in sys.builtin_module_names and not file.startswith(_INSTALLED)


def _held(function: types.FunctionType) -> list[Any]:
    """The values in a function's closure, and its defaults."""
    cells = [value for cell in function.__closure__ or () for value in gc.get_referents(cell)]
    return [*cells, *(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]


def _content(value: Any) -> str | None:
    """A number, a text or an array as text. None for anything else."""
    if isinstance(value, _PLAIN):
        return repr(value)
    if not eqx.is_array(value):
        return None
    if is_traced(value):
        return "traced"
    with jax.ensure_compile_time_eval():
        array = np.asarray(jax.random.key_data(value) if is_key(value) else value)
    return f"{array.dtype}{array.shape}{hashlib.sha256(array.tobytes()).hexdigest()}"
