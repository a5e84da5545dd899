"""Users' functions as parts of a pytree, identified by what they compute."""

import contextlib
import dataclasses
import inspect
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from . import checks, fingerprint, reach
from .fingerprint import Fingerprint

Tree = TypeVar("Tree")


@dataclasses.dataclass(frozen=True)
class Code:
    """A callable without its arrays. Two are equal if their last traces were."""

    source: Any = dataclasses.field(compare=False)
    name: str = dataclasses.field(compare=False)
    fingerprint: Fingerprint
    args: tuple | None = dataclasses.field(default=None, compare=False)  # The shapes it was traced for.
    shape: tuple[int, ...] = ()  # Of its result.
    is_condition: bool = False  # Whether that is true or false.
    origin: Hashable = None  # Tells sources apart, if JAX may come back to one after it has changed.
    layout: Any = None  # What flattens its result, if that is a pytree.

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"source": (Pickled(self.source[0]), self.source[1])}


class Pickled:
    """A pytree's structure on its way into a pickle. It travels as a tree, or Equinox's modules arrive broken."""

    def __init__(self, structure: Any) -> None:
        self._tree = structure.unflatten(range(structure.num_leaves))

    def __reduce__(self) -> tuple:
        return jax.tree.structure, (self._tree,)


class Function(eqx.Module):
    """A callable that can cross `jax.jit`. If it is a module, its arrays stay leaves."""

    arrays: tuple[Array | None, ...]
    code: Code = eqx.field(static=True)

    @property
    def name(self) -> str:
        """What the user called it."""
        source = jax.tree.unflatten(*self.code.source)
        return getattr(source, "__qualname__", type(source).__qualname__)

    @property
    def source(self) -> Callable[..., Any]:
        """The callable as the user gave it."""
        structure, others = self.code.source
        leaves = [other if array is None else array for array, other in zip(self.arrays, others, strict=True)]
        return jax.tree.unflatten(structure, leaves)

    def __call__(self, *args: Any) -> Array:
        return jnp.asarray(self._result(*args), dtype=float)

    def _result(self, *args: Any) -> Array:
        result, layout = self.source(*args), self.code.layout
        return jnp.asarray(result) if layout is None else layout.flatten(result)

    def noting(self, **facts: Any) -> "Function":
        """A copy with these fields of its `code` changed."""
        return Function(self.arrays, dataclasses.replace(self.code, **facts))

    def traced(self, name: str, *args: PyTree) -> "Function":
        """A copy that knows its fingerprint and its result's shape for such arguments. Nothing is run."""
        shapes, source = fingerprint.shapes_of(args), self.code.source
        with trial_call(name):
            found, result = fingerprint.of(Function._result, fingerprint.shapes_of(self), *shapes, source=source)
        origin = source if found.callbacks else reach.likeness(source) if found.has_own_rules else None
        code = Code(source, name, found, shapes, result.shape, result.dtype == bool, origin, self.code.layout)
        return Function(self.arrays, code)


@contextlib.contextmanager
def trial_call(name: str) -> Iterator[None]:
    """Say which of the user's functions could not be traced."""
    try:
        yield
    except jax.errors.JAXTypeError as error:
        raise TypeError(
            f"{name} must be written with jax.numpy, and jnp.where in place of `if`: JAX could not "
            f"trace it ({type(error).__name__})."
        ) from error
    except (AttributeError, KeyError, IndexError, TypeError, ValueError) as error:
        raise ValueError(f"{name} failed on a trial call: {type(error).__name__}: {error}") from error


def required_arguments(function: Callable[..., Any]) -> int:
    """How many positional arguments a call needs. A wrapper that names none passes for what it wraps."""

    def count(follow_wrapped: bool) -> int:
        try:
            found = inspect.signature(function, follow_wrapped=follow_wrapped).parameters.values()
        except (TypeError, ValueError):  # Compiled code need not have a signature.
            return 0
        return sum(each.kind < each.VAR_POSITIONAL and each.default is each.empty for each in found)

    return count(False) or count(True)


def floats(*shape: int) -> jax.ShapeDtypeStruct:
    """A stand-in for an array, to trace with."""
    return jax.ShapeDtypeStruct(shape, jnp.result_type(float))


def a_key() -> jax.ShapeDtypeStruct:
    return jax.eval_shape(_key)


def _key() -> Array:
    return jax.random.key(0, impl="threefry2x32")


def trace_field(module: eqx.Module, field: str, name: str, *args: PyTree) -> Any:
    """Trace a function that a module under construction holds, and return what the field now holds."""
    if isinstance(value := getattr(module, field), Function):
        object.__setattr__(module, field, value := value.traced(name, *args))
    return value


def as_they_stand(node: Tree) -> Tree:
    """`node` with each function in it traced again, since what that closes over may have changed."""
    if type(node) is Function:
        return node.traced(node.code.name, *node.code.args) if node.code.args else node  # pyright: ignore
    changed = {name: new for name, old in _parts(node) if (new := as_they_stand(old)) is not old}
    return unchecked_copy(node, changed) if changed else node


def closes_over_tracers(tree: PyTree) -> bool:
    """Whether a function or a fingerprint in `tree` depends on a transformation that is under way."""
    leaves = jax.tree.leaves(tree, lambda node: isinstance(node, Function | Fingerprint))
    found = (leaf.code.fingerprint if isinstance(leaf, Function) else leaf for leaf in leaves)
    return any(isinstance(each, Fingerprint) and each.tracers for each in found)


def unchecked_copy(node: Tree, changes: dict[str, Any]) -> Tree:
    """A module or a dict with other values in it. No constructor runs."""
    if isinstance(node, dict):
        return node | changes  # pyright: ignore
    twin = object.__new__(type(node))
    vars(twin).update(vars(node) | changes)
    return twin


def _parts(node: Any) -> list[tuple[str, Any]]:
    """The modules and dicts directly within a module or a dict. Every call asks this, so it is kept cheap."""
    fields = node if type(node) is dict else vars(node)
    return [
        (k, v) for k, v in fields.items() if k != "solver" and (type(v) is dict or eqx.Module in type(v).__mro__)
    ]


def function(name: str) -> Callable[[Any], Function]:
    """A converter that wraps a callable."""

    def convert(value: Any) -> Function:
        if isinstance(value, Function):
            return value
        if not callable(value):
            raise TypeError(f"{name} must be a function, got {value!r}.")
        leaves, structure = jax.tree.flatten(value)
        source = (structure, tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves))
        arrays = tuple(leaf if eqx.is_array(leaf) else None for leaf in leaves)
        return Function(arrays, Code(source, name, Fingerprint("", (object(),))))

    return convert


def or_function(name: str, convert: Callable[[Any], Array]) -> Callable[[Any], Any]:
    """Let a converter accept a function, or None, as well."""
    return lambda value: function(name)(value) if callable(value) else checks.optional(convert)(value)


def has_users_code(node: Any) -> bool:
    """Whether a module is, or holds, an instance of a class from outside this package."""
    if type(node) is Function:
        return False  # It carries a fingerprint of its own.
    own = type(node) is dict or type(node).__module__.startswith("dmac_jax.")
    return not own or any(has_users_code(part) for _, part in _parts(node))
