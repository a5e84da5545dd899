"""One function, compiled for one run at a time."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import PyTree

from .. import _lanes
from . import roads, workers
from .cache import cached, signature
from .flat import Flat, Static, split

Result = TypeVar("Result")

_COPIED_UP_TO = 2**24  # Bytes of results.
_copied = jax.jit(lambda arrays: arrays)  # For many small arrays, three times as quick as `device_put`.


class _Compiled(NamedTuple):
    flat: Flat
    code: _lanes.Executable | jax.stages.Compiled
    road: roads.Road


def _compiled(function: Callable[..., PyTree], identity: Hashable, arrays: list, static: Static) -> _Compiled:
    def build() -> _Compiled:
        flat = Flat(function, arrays, static)
        code, road = roads.in_lanes(flat, [False] * len(arrays), side_by_side=False)
        return _Compiled(flat, code or roads.compile_plain(jax.jit(flat).lower(*flat.shapes)), road)

    return cached((function, identity, static, signature(arrays), roads.closed()), build)


def call(function: Callable[..., Result], identity: Hashable, *args: PyTree, steps: int = 0) -> Result:
    """`function(*args)`, by the best road. Under a transformation it is an ordinary `jit`.

    `identity` must change whenever code that `function` reaches does, unless `args` show that. With
    `steps`, the call is a job of that length, whose road the user can ask for.
    """
    arrays, static = split(args)
    if is_plain(arrays):
        if steps:
            roads.take(roads.TRANSFORMED)
        return _jitted(function, identity, static, arrays)
    flat, code, road = _compiled(function, identity, arrays, static)
    if steps:
        roads.take(road, steps)
    if not isinstance(code, _lanes.Executable):
        return flat.result(code(*flat.arguments(arrays)))
    results = workers.interruptibly(functools.partial(code, flat.arguments(arrays), 1))
    results = [x[0, ...] for x in results]
    return flat.result(
        _copied(results) if code.bytes_per_run <= _COPIED_UP_TO else jax.device_put(results, may_alias=True)
    )


def traced(function: Callable[..., Result], identity: Hashable, *args: PyTree) -> Result:
    """`function(*args)` within a larger function. JAX keeps its trace for the next."""
    arrays, static = split(args)
    return _jitted(function, identity, static, arrays)


def is_plain(arrays: list) -> bool:
    """Whether a call with these arguments is JAX's to make."""
    return any(map(_is_placed, arrays)) or jax.config.jax_disable_jit  # pyright: ignore


def _is_placed(x: Any) -> bool:
    """Whether an array is traced, or tied to devices of the user's choice."""
    return isinstance(x, jax.core.Tracer) or getattr(x, "committed", False)  # pyright: ignore


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _jitted(function: Callable[..., Result], identity: Hashable, static: Static, arrays: list) -> Result:
    return static.call(function, arrays)


class Prepared:
    """A call that is made again and again, with as little overhead as can be: fill `inputs`, `run`, read `outputs`.

    Both are lists of NumPy arrays, one for each array in the arguments or the result. A random key is its integers.
    """

    def __init__(self, function: Callable[..., PyTree], identity: Hashable, *args: PyTree) -> None:
        arrays, static = split(args)
        flat, code, road = _compiled(function, identity, arrays, static)
        roads.take(road)
        if isinstance(code, _lanes.Executable):
            frame = code.frame()
            self.inputs, self.outputs, self.run = frame.inputs, [x[0, 0, ...] for x in frame.outputs], frame.run
        else:
            self.inputs, self.outputs = (
                [np.zeros(x.shape, x.dtype) for x in each] for each in (flat.shapes, code.out_info)
            )
            self.run = functools.partial(_run_into, self.outputs, code, self.inputs)
        for view, x in zip(self.inputs, flat.arguments(arrays), strict=True):
            view[...] = x


def _run_into(outputs: list[np.ndarray], code: jax.stages.Compiled, inputs: list[np.ndarray]) -> None:
    for view, x in zip(outputs, code(*inputs), strict=True):
        view[...] = x
