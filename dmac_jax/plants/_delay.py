"""Dead time: the inputs that are on their way to the plant."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from .._arguments import checks, parameters

LONGEST = 500  # Samples. The line has a fixed length, so that a delay can be swept like any number.
Line = Float[Array, "length inputs"]


def dead_time(plant: Any) -> Array | None:
    return parameters.option(plant, "delay")


def check(plant: Any, by_path: bool) -> None:
    if (delay := dead_time(plant)) is None:
        return
    if not (by_path and delay.ndim == 2 and delay.shape[1] == plant.n_inputs):
        checks.require_per_channel("delay", delay, plant.n_inputs, "input")
    if (
        not checks.is_traced((delay, plant.dt))
        and (samples := np.asarray(delay).max() / float(plant.dt)) > LONGEST + 1e-6
    ):
        raise ValueError(f"delay is {samples:,.0f} samples, and the limit is {LONGEST}. Use a longer dt.")


def felt_shape(plant: Any) -> tuple[int, ...]:
    """The shape of u as the plant's equations get it."""
    delay = dead_time(plant)
    return (plant.n_inputs,) if delay is None or delay.ndim < 2 else delay.shape


def filled(plant: Any, u: Float[Array, " inputs"]) -> Line | None:
    """The line after u has acted for ever."""
    return None if dead_time(plant) is None else jnp.broadcast_to(u, (LONGEST + 2, len(u)))


def delayed(plant: Any, line: Line | None, k: Int[Array, ""], u: Array) -> tuple[Line | None, Array]:
    """The line with this sample's u in it, and what the plant feels now: the delayed input's mean over the
    sample.
    """
    if line is None:
        return None, u
    ring = lax.dynamic_update_index_in_dim(line, u, k % len(line), 0)
    samples = jnp.broadcast_to(plant.delay / plant.dt, felt_shape(plant))
    whole = jnp.floor(samples + 1e-6)
    newer, older = (ring[(k - whole.astype(k.dtype) - back) % len(ring), np.arange(len(u))] for back in (0, 1))
    return ring, jnp.where(whole <= LONGEST, newer + (samples - whole) * (older - newer), jnp.nan)
