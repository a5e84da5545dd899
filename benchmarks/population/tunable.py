"""AutoDMAC with its constants as parameters, so that each run of a sweep can have its own."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

import dmac_jax as dmac
from dmac_jax._control.auto.rules import Rules


class Tunable(dmac.AutoDMAC):
    rules: Array = eqx.field(default_factory=lambda: jnp.array(Rules()), kw_only=True)
    salt: Array = eqx.field(default_factory=lambda: jnp.zeros(()), kw_only=True)  # Gives each draw its own probing.

    def step(self, state, xi, reference, key):
        return super().step(state, xi, reference, jax.random.fold_in(key, self.salt.astype(jnp.uint32)))

    def _rules(self):
        return Rules(*self.rules)
