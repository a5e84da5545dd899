"""The identity of a computation: a hash of what it traces to, constants included."""

import contextlib
import hashlib
import os
import re
import uuid
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from . import reach
from .checks import is_key

_LABELS = ("name", "debug_info", "inline")  # Parameters of an operation that do not change its result.
_OURS, _JAXS = os.path.dirname(os.path.dirname(__file__)), os.path.dirname(jax.__file__)
_WITH_FIXED_RULES = _OURS, *(os.path.join(_JAXS, "_src", part) for part in ("nn", "lax", "scipy"))

_apart = jax.make_user_context(None)  # JAX reuses a trace only under the value that it was made under.


class Fingerprint(NamedTuple):
    """What a function computes.

    Attributes:
        digest: The same in every process. If there are derivative rules, a colon and their hash follow.
        callbacks: Stand-ins for the Python that it calls, which tracing cannot see into.
        has_own_rules: Whether a derivative rule is the user's. JAX runs those only when it needs them.
        tracers: Stand-ins for the values of an outer transformation that it closes over.
    """

    digest: str
    callbacks: tuple = ()
    has_own_rules: bool = False
    tracers: tuple = ()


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


def is_custom_vjp(operation: Any) -> bool:
    return "custom_vjp" in operation.primitive.name


def has_custom_vjp(function: Callable[..., PyTree], *args: PyTree) -> bool:
    """Whether a function has a derivative rule that works only in reverse mode."""
    return any(map(is_custom_vjp, operations(jax.make_jaxpr(function)(*args))))


def has_own_rules(program: Any) -> bool:
    """Whether a jaxpr has a derivative rule that the user wrote."""
    return any(map(_has_own_rule, operations(program)))


class _Hasher:
    def __init__(self) -> None:
        self.callbacks: list[Any] = []
        self.tracers: list[uuid.UUID] = []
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
                    self.callbacks.append(reach.likeness(operation.params["callback"]))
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
            self.tracers.append(uuid.uuid4())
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


def of(function: Callable[..., PyTree], *args: PyTree, source: Any = None) -> tuple[Fingerprint, PyTree]:
    """The fingerprint of `function` as it stands now, for such arguments, and the shapes of its result.

    The user's code must be within reach of `source`, or else of `function` itself.
    """
    found, shapes, is_nested = _traced(function, args, source or function)
    if is_nested:
        # JAX remembers the trace of a loop's body or of a jitted function, whatever has changed in it since.
        with _apart(reach.snapshot(source or function)):
            afresh = _traced(function, args, source or function)[0]
        if afresh.digest != found.digest:
            jax.clear_caches()
            found, shapes, _ = _traced(function, args, source or function)
    return found, shapes


def of_module(function: Callable[..., PyTree], module: PyTree, *args: PyTree) -> Fingerprint:
    """The fingerprint of `function(module, *args)`, whatever the numbers in the module's arrays."""
    arrays, others = eqx.partition(module, eqx.is_array)
    shapes = shapes_of((arrays, *args))
    return of(lambda arrays, *args: function(eqx.combine(arrays, others), *args), *shapes, source=others)[0]


def shapes_of(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), tree)


def _traced(function: Callable[..., PyTree], args: tuple, source: Any) -> tuple[Fingerprint, PyTree, bool]:
    """The fingerprint, the result's shapes, and whether it holds traces that JAX may have remembered."""
    # JAX remembers the trace of a function that it has seen, so it is shown a new one.
    program, shapes = jax.make_jaxpr(lambda *args: function(*args), return_shape=True)(*args)
    hasher, every = _Hasher(), list(operations(program))
    digest, own_rules = hasher.program(program), any(map(_has_own_rule, every))
    if any(operation.primitive.name.startswith("custom_") for operation in every):
        digest += ":" + (_of_derivative(function, args, hasher) or reach.snapshot(source) if own_rules else "")
    found = Fingerprint(digest, tuple(hasher.callbacks), own_rules, tuple(hasher.tracers))
    return found, shapes, any(map(_may_be_remembered, every))


def _file(program: Any) -> str:
    """Where the function behind a jaxpr or a rule was written, if JAX says so."""
    where = getattr(getattr(getattr(program, "jaxpr", program), "debug_info", None), "func_src_info", None)
    return (where or "").partition(" at ")[2]


def _may_be_remembered(operation: Any) -> bool:
    """Whether an operation holds a trace of the user's code. JAX wraps the bodies of some loops."""
    innocent = (_OURS,) if operation.primitive.name in ("scan", "while", "cond") else (_OURS, _JAXS)
    return any(not _file(inner).startswith(innocent) for inner in _inner(list(operation.params.values())))


def _has_own_rule(operation: Any) -> bool:
    if not operation.primitive.name.startswith(("custom_jvp", "custom_vjp")):
        return False
    function, rule = operation.params.get("call_jaxpr"), operation.params.get("jvp_jaxpr_fun")
    return not (_file(function).startswith(_WITH_FIXED_RULES) and _file(rule).startswith((_OURS, _JAXS)))


def _of_derivative(function: Callable[..., PyTree], args: tuple, hasher: _Hasher) -> str | None:
    """A derivative rule shows only when it is used. None if the function has a derivative in neither mode."""

    def reverse(*args: PyTree) -> PyTree:
        result, backward = eqx.filter_vjp(lambda *args: eqx.filter(function(*args), eqx.is_inexact_array), *args)
        return backward(result)

    def forward(*args: PyTree) -> PyTree:
        return eqx.filter_jvp(function, args, eqx.filter(args, eqx.is_inexact_array))

    for derivative in (reverse, forward):
        with contextlib.suppress(TypeError, ValueError, NotImplementedError):
            return hasher.program(jax.make_jaxpr(derivative)(*args))
    return None
