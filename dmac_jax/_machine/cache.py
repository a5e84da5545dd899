"""Compiled code that is kept for the next call."""

import collections
import contextlib
import gc
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

import jax

Result = TypeVar("Result")

_KEPT = 64

_cache: collections.OrderedDict[Hashable, Any] = collections.OrderedDict()
_locks: collections.defaultdict[Hashable, threading.Lock] = collections.defaultdict(threading.Lock)
_guard = threading.Lock()


def signature(arrays: list) -> tuple:
    """The types of some arrays, and the settings under which they are traced."""
    return *((x.shape, x.dtype) for x in arrays), jax.config.jax_enable_x64, jax.config.jax_default_device  # pyright: ignore


def cached(key: Hashable, build: Callable[[], Result]) -> Result:
    """`build()`, once for each key. Threads that want the same key share one call."""
    with _guard:
        if (found := _cache.get(key)) is not None:
            _cache.move_to_end(key)
            return found
        lock = _locks[key]
    with lock:
        if (found := _cache.get(key)) is None:
            with uncollected():
                found = build()
        with _guard:
            _cache[key] = found
            _locks.pop(key, None)
            while len(_cache) > _KEPT:
                _cache.popitem(last=False)
    return found


@contextlib.contextmanager
def uncollected() -> Iterator[None]:
    """Tracing and importing make many objects that stay, which Python would search for garbage again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
