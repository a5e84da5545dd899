"""Taking over from an input that someone else has held, without a bump.

The law's feedback acts in full from the first sample. What the law differs by from the held input is added to it,
and fades.
"""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool

from .frame import Frame, Inputs


class Handover(eqx.Module):
    follows: Bool[Array, " m"]  # The inputs that were held elsewhere at the last sample.
    offset: Inputs

    @classmethod
    def of(cls, follows: Bool[Array, " m"]) -> "Handover":
        return cls(follows, jnp.zeros(follows.shape))

    def after(self, frame: Frame, law: Inputs, last: Inputs) -> "Handover":
        offset = jnp.where(self.follows, last - law, (1 - frame.rules.rate) * self.offset)
        return Handover(jnp.zeros_like(self.follows), offset)
