"""Two roads from a function to compiled code.

XLA's CPU runtime dispatches each small operation of a loop separately, which costs far more than
the arithmetic. The *native* road has XLA compile the whole function as one, by attributes that JAX
does not document. The *plain* road is ordinary `jit`, and serves wherever that cannot be done.
"""

import collections
import functools
import os
import re
import threading
import warnings
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from .._arguments import checks

Result = TypeVar("Result")

_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    # Every core has runs of its own, so handing a small product to threads or a library only costs time.
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    # Fewer copies of a loop's state.
    "xla_cpu_copy_insertion_use_region_analysis": True,
}
# With this, a scatter such as `x.at[0].set(1)` becomes a loop, which the native road can take.
_NATIVE_OPTIONS = _OPTIONS | {"xla_cpu_use_fusion_emitters": False}
_NEEDS_THE_RUNTIME = re.compile(r"custom_call|stablehlo\.(sort|fft)|top_k")
_KEPT = 64  # Compiled functions in memory.


def native_road_is_open() -> bool:
    """Whether to try the native road. `DMAC_ROAD=plain` closes it."""
    road = checks.choose("DMAC_ROAD", os.environ.get("DMAC_ROAD") or "auto", ("auto", "plain"))
    return road == "auto" and jax.default_backend() == "cpu" and _attributes() is not None


@functools.cache
def _attributes() -> Callable | None:
    try:
        from jax.core import eval_jaxpr  # noqa: F401
        from jax.experimental.xla_metadata import set_xla_metadata
    except ImportError:
        return None
    return functools.partial(set_xla_metadata, xla_cpu_small_call="true", inlineable="false")


class Static(NamedTuple):
    """A pytree without its arrays: all that the compiler may rely on."""

    structure: Any
    others: tuple

    def filled(self, arrays: list) -> PyTree:
        remaining = iter(arrays)
        return jax.tree.unflatten(self.structure, [next(remaining) if x is None else x[1] for x in self.others])


def split(tree: PyTree) -> tuple[list, Static]:
    leaves, structure = jax.tree.flatten(tree)
    others = tuple(None if eqx.is_array(leaf) else (type(leaf), leaf) for leaf in leaves)
    return [leaf for leaf, other in zip(leaves, others, strict=True) if other is None], Static(structure, others)


def signature(arrays: list) -> tuple:
    """The types of some arrays, and the settings under which they are traced."""
    return *((x.shape, x.dtype) for x in arrays), jax.config.jax_enable_x64, jax.config.jax_default_device  # pyright: ignore


_cache: collections.OrderedDict[Hashable, Any] = collections.OrderedDict()
_locks: collections.defaultdict[Hashable, threading.Lock] = collections.defaultdict(threading.Lock)
_guard = threading.Lock()


def cached(key: Hashable, build: Callable[[], Result]) -> Result:
    """`build()`, once for each key. Threads that want the same key share one call."""
    with _guard:
        if (found := _cache.get(key)) is not None:
            _cache.move_to_end(key)
            return found
        lock = _locks[key]
    with lock:
        if (found := _cache.get(key)) is None:
            found = build()
        with _guard:
            _cache[key] = found
            _locks.pop(key, None)
            if len(_cache) > _KEPT:
                _cache.popitem(last=False)
    return found


def _compile(lowered: jax.stages.Lowered, options: dict[str, Any]) -> jax.stages.Compiled:
    """XLA's options come and go between releases, so one that it does not know is left out."""
    try:
        return lowered.compile(options)
    except jax.errors.JaxRuntimeError as error:
        known = {name: value for name, value in options.items() if f"option: '{name}'" not in str(error)}
        if known == options:
            raise
        return _compile(lowered, known)


def compile_plain(lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    return _compile(lowered, _OPTIONS if jax.default_backend() == "cpu" else {})


def as_one_call(function: Callable[..., Result]) -> Callable[..., Result]:
    """Mark a function to be compiled whole."""
    from jax.core import eval_jaxpr

    def marked(*args: PyTree) -> Result:
        # Traced outside the attributes, JAX's own functions are found in its caches.
        program, shapes = jax.make_jaxpr(function, return_shape=True)(*args)
        leaves = jax.tree.leaves(args)

        # XLA aborts the process if its optimiser leaves a parameter of the call unused. So each is
        # also returned, and an empty one, which it would replace by a constant, is not passed.
        def whole(given: list) -> tuple[list, list]:
            remaining = iter(given)
            inputs = [next(remaining) if x.size else np.zeros(x.shape, x.dtype) for x in leaves]
            return eval_jaxpr(program.jaxpr, program.consts, *inputs), given

        with _attributes()():  # pyright: ignore
            returned = jax.jit(whole)([x for x in leaves if x.size])
        return jax.tree.unflatten(jax.tree.structure(shapes), jax.lax.optimization_barrier(returned)[0])

    return marked


def compile_native(function: Callable[..., PyTree], *args: PyTree) -> jax.stages.Compiled | None:
    """`function` as one native function, or None if that cannot be done."""
    if not native_road_is_open():
        return None
    lowered = jax.jit(as_one_call(function)).lower(*args)
    if _NEEDS_THE_RUNTIME.search(lowered.as_text()):
        return None
    try:
        return _compile(lowered, _NATIVE_OPTIONS)
    except jax.errors.JaxRuntimeError as error:
        warnings.warn(f"This runs as plain JAX, which is slower, because XLA said: {error}", stacklevel=2)
        return None


def compiled(function: Callable[..., Result], identity: Hashable, *args: PyTree) -> Callable[[list], Result]:
    """`function` for arguments like these, by the best road. It takes their arrays, as a list.

    `identity` must change whenever code that `function` reaches does, unless `args` show that.
    """
    return _compiled(function, identity, *split(args))


def _compiled(
    function: Callable[..., Result], identity: Hashable, arrays: list, static: Static
) -> Callable[[list], Result]:
    def build() -> Callable[[list], Result]:
        def flat(arrays: list) -> Result:
            return function(*static.filled(arrays))

        return compile_native(flat, arrays) or compile_plain(jax.jit(flat).lower(arrays))

    return cached((function, identity, static, signature(arrays), native_road_is_open()), build)


def call(function: Callable[..., Result], identity: Hashable, *args: PyTree) -> Result:
    """`function(*args)`, compiled. Under a transformation it is an ordinary `jit`."""
    arrays, static = split(args)
    if any(map(_is_placed, arrays)) or jax.config.jax_disable_jit:  # pyright: ignore
        return _jitted(function, identity, static, arrays)
    return _compiled(function, identity, arrays, static)(arrays)


def _is_placed(x: Any) -> bool:
    """Whether an array is traced, or tied to devices of the user's choice."""
    return isinstance(x, jax.core.Tracer) or getattr(x, "committed", False)  # pyright: ignore


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _jitted(function: Callable[..., Result], identity: Hashable, static: Static, arrays: list) -> Result:
    return function(*static.filled(arrays))
