"""The precision that arithmetic will have once it is compiled."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

for_single = jax.make_user_context(False)
"""True within `with for_single(True)`, where a function is traced whose doubles will be narrowed to singles."""


def finfo(x: Float[Array, "..."]) -> np.finfo:
    """`jnp.finfo` for the arithmetic on x. A controller takes its tolerances from this."""
    return jnp.finfo(np.float32 if for_single.value else x.dtype)  # pyright: ignore
