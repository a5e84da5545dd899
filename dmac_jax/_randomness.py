"""How a seed becomes the keys of a run."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray

from . import _checks as checks


class Keys(NamedTuple):
    """One stream for each use, so that adding noise of one kind leaves the others as they were."""

    start: PRNGKeyArray
    controller: PRNGKeyArray
    sensors: PRNGKeyArray
    process: PRNGKeyArray

    @classmethod
    def of(cls, seed: Int[Array, ""]) -> "Keys":
        # On a CPU, this generator compiles to one fused kernel, where JAX's default needs a loop of many.
        return cls(*jax.random.split(jax.random.key(seed, impl="threefry4x32"), len(cls._fields)))


def as_seeds(name: str, value: Any, ndim: int) -> Any:
    """Seeds as unsigned 32-bit integers, so that every way to write a seed gives the same run."""
    try:
        seeds = checks.real(name, value, ndim)
    except TypeError:
        seeds = None
    if seeds is None or seeds.dtype.kind not in "iu":
        raise TypeError(f"{name} must be {'integers' if ndim else 'an integer'}, got {value!r}.")
    if not checks.is_traced(seeds) and not 0 <= int(seeds.min()) <= int(seeds.max()) < 2**32:
        raise ValueError(f"{name} must be from 0 to 2³² − 1, got {value!r}.")
    return seeds.astype(np.uint32)
