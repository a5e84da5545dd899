"""The identity of a computation: a hash of what it traces to, constants included."""

import hashlib
import re
import uuid
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from .checks import is_key

_LABELS = ("name", "debug_info", "inline")  # Parameters of an operation that do not change its result.


class Fingerprint(NamedTuple):
    """`digest` is the same in every process. `opaque` holds what tracing cannot see into."""

    digest: str
    opaque: tuple = ()


def _inner(value: Any) -> list[Any]:
    """The programs within a parameter of an operation."""
    if isinstance(value, tuple | list):
        return [program for entry in value for program in _inner(entry)]
    return [value] if hasattr(value, "eqns") else []


def operations(program: Any) -> Iterator[Any]:
    """Every operation of a jaxpr, and of each distinct jaxpr within it."""
    seen, waiting = set(), [program]
    while waiting:
        for operation in waiting.pop().eqns:
            yield operation
            for inner in _inner(list(operation.params.values())):
                if id(inner) not in seen:
                    seen.add(id(inner))
                    waiting.append(inner)


def has_custom_vjp(function: Callable[..., PyTree], *args: PyTree) -> bool:
    """Whether a function has a derivative rule that works only in reverse mode."""
    return any("custom_vjp" in each.primitive.name for each in operations(jax.make_jaxpr(function)(*args)))


class _Hasher:
    def __init__(self) -> None:
        self.opaque: list[Any] = []
        self._known: dict[int, str] = {}

    def program(self, program: Any) -> str:
        if id(program) not in self._known:
            jaxpr, numbers = getattr(program, "jaxpr", program), {}

            def name(variable: Any) -> str:
                value = self.value(variable.val) if hasattr(variable, "val") else None
                return f"{value or numbers.setdefault(variable, len(numbers))}:{variable.aval.str_short()}"

            words = [*map(self.value, getattr(program, "consts", ())), *map(name, jaxpr.constvars + jaxpr.invars)]
            for operation in jaxpr.eqns:
                if "callback" in operation.params:  # Python that runs later.
                    self.opaque.append(operation.params["callback"])
                settings = [(k, self.value(v)) for k, v in sorted(operation.params.items()) if k not in _LABELS]
                words += [operation.primitive.name, str(settings), *map(name, operation.invars + operation.outvars)]
            words += map(name, jaxpr.outvars)
            self._known[id(program)] = hashlib.sha256(" ".join(words).encode()).hexdigest()
        return self._known[id(program)]

    def value(self, value: Any) -> str:
        if isinstance(value, tuple | list):
            return str([self.value(entry) for entry in value])
        if hasattr(value, "eqns"):
            return self.program(value)
        if isinstance(value, jax.core.Tracer):  # pyright: ignore
            self.opaque.append(uuid.uuid4())
            return "traced"
        if isinstance(value, jax.Array) and is_key(value):
            with jax.ensure_compile_time_eval():
                return self.value(jax.random.key_data(value))
        if hasattr(value, "__array__") and not isinstance(value, type):
            array = np.asarray(value)
            return f"{array.dtype}{array.shape}{hashlib.sha256(array.tobytes()).hexdigest()}"
        if callable(value) or hasattr(value, "call_wrapped"):
            return type(value).__name__
        return re.sub(r" at 0x\w+", "", repr(value))


def of(function: Callable[..., PyTree], *args: PyTree, derivatives: bool = True) -> tuple[Fingerprint, PyTree]:
    """The fingerprint of `function` as it stands now, for such arguments, and the shapes of its result."""
    # JAX remembers the trace of a function that it has seen, so it is shown a new one.
    program, shapes = jax.make_jaxpr(lambda *args: function(*args), return_shape=True)(*args)
    hasher = _Hasher()
    digest = hasher.program(program)
    if derivatives and any(operation.primitive.name.startswith("custom_") for operation in operations(program)):
        try:  # A derivative rule of the user's own shows only when it is used.
            rules = jax.make_jaxpr(lambda *args: _pull_back(function, args))(*args)
            digest = hashlib.sha256((digest + hasher.program(rules)).encode()).hexdigest()
        except (TypeError, ValueError, NotImplementedError):
            hasher.opaque.append(function)
    return Fingerprint(digest, tuple(hasher.opaque)), shapes


def of_module(function: Callable[..., PyTree], module: PyTree, *args: PyTree) -> Fingerprint:
    """The fingerprint of `function(module, *args)`, whatever the numbers in the module's arrays."""
    arrays, others = eqx.partition(module, eqx.is_array)
    return of(
        lambda arrays, *args: function(eqx.combine(arrays, others), *args),
        *shapes_of((arrays, *args)),
        derivatives=False,
    )[0]


def shapes_of(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), tree)


def _pull_back(function: Callable[..., PyTree], args: tuple) -> PyTree:
    result, backward = jax.vjp(function, *args)
    return backward(result)
