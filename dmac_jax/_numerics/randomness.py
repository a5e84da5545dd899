"""How a seed becomes the keys of a run."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray

from .._arguments import checks


class Keys(NamedTuple):
    """One stream for each use, so that adding noise of one kind leaves the others as they were."""

    start: PRNGKeyArray
    controller: PRNGKeyArray
    sensors: PRNGKeyArray
    process: PRNGKeyArray

    @classmethod
    def of(cls, seed: Int[Array, ""]) -> "Keys":
        return cls(*jax.random.split(jax.random.key(seed, impl="threefry2x32"), len(cls._fields)))


def at_step(key: PRNGKeyArray, k: Int[Array, ""]) -> PRNGKeyArray:
    """The key of step k. Any two Threefry keys give independent numbers, so no hash is needed."""
    offset = jnp.arange(2, dtype=jnp.uint32) * jnp.asarray(k, jnp.uint32)
    return jax.random.wrap_key_data(jax.random.key_data(key) + offset, impl="threefry2x32")


def as_seeds(name: str, value: Any, ndim: int) -> Any:
    """Seeds as unsigned 32-bit integers, so that every way to write a seed gives the same run."""
    if _holds_keys(value, ndim):
        value = _seeds_of_keys(value)
    try:
        seeds = checks.real(name, value, ndim)
    except TypeError:
        seeds = None
    if seeds is None or seeds.dtype.kind not in "iu":
        raise TypeError(f"{name} must be {'integers or keys' if ndim else 'an integer or a key'}, got {value!r}.")
    if not checks.is_traced(seeds) and not 0 <= int(seeds.min()) <= int(seeds.max()) < 2**32:
        raise ValueError(f"{name} must be from 0 to 2³² − 1, got {value!r}.")
    return seeds.astype(np.uint32)


def _holds_keys(value: Any, ndim: int) -> bool:
    """Whether these are JAX's keys, or the pairs of integers that `PRNGKey` gives."""
    is_raw = getattr(value, "dtype", None) == np.uint32 and value.shape[ndim:] == (2,)
    return checks.is_key(value) or is_raw


def _seeds_of_keys(keys: Any) -> Int[Array, "..."]:
    """Each key's words, folded into one so that `jax.random.key(3)` is the seed 3."""
    words = jax.random.key_data(keys) if checks.is_key(keys) else keys
    weights = np.cumprod([1, *[0x9E3779B1] * (words.shape[-1] - 1)], dtype=np.uint32)[::-1]
    return (words * weights).sum(-1, dtype=np.uint32)


def as_int(name: str, value: Any) -> int:
    """A seed for NumPy, of any size."""
    return int(as_seeds(name, value, 0)) if _holds_keys(value, 0) else checks.integer(name, 0)(value)
