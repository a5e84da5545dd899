"""A plant that brings its own sensor noise."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar, ScalarLike

from .._arguments import checks
from ._custom import Map, _state
from ._plant import State


class Noisy(Map):
    """A `Map` whose `measure(t, x, params)` gives the true values if the parameter `noise` is zero."""

    def observe(self, x: State, t: ScalarLike = 0.0) -> Float[Array, " measured"]:
        return self._measured(checks.as_array(t), x, jnp.zeros_like(self.params["noise"]))

    def read(self, t: Scalar, x: State) -> Float[Array, " measured"]:
        """What the sensors show."""
        return self._measured(t, x, self.params["noise"])

    def _measured(self, t: Scalar, x: State, noise: Scalar) -> Float[Array, " measured"]:
        assert self.measure is not None
        return self.measure(t, _state(self, x), self.params | {"noise": noise})
