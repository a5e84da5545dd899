"""Burgers' equation on a ring, by central differences."""

from dataclasses import KW_ONLY
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from .._arguments import checks
from ._plant import ContinuousPlant, Input, State


def _sensors(value: Any) -> tuple[int, ...]:
    return tuple(map(checks.integer("sensors", 0), checks.real("sensors", value, 1).ravel().tolist()))


class Burgers(ContinuousPlant):
    """∂w/∂t + w ∂w/∂x = ν ∂²w/∂x² + u at one node, with periodic ends. The defaults are the paper's.

    It also takes `x0`, `delay`, `solver`, `rtol`, `atol` and `max_steps`, as `ODE` does. The default `x0`
    is standard normal.

    Attributes:
        nu: The viscosity ν.
        dt: The sample time.
        nodes: The number of grid nodes, 2π/(nodes − 1) apart.
        sensors: The measured nodes, counted from 0.
        actuator: The forced node, counted from 0.
    """

    nu: Scalar = eqx.field(default=0.1, converter=checks.non_negative("nu"))
    _: KW_ONLY
    dt: Scalar = eqx.field(default=0.01, converter=checks.positive("dt"))
    nodes: int = eqx.field(default=100, converter=checks.integer("nodes", 3), static=True)
    sensors: tuple[int, ...] = eqx.field(default=(0, 15, 30, 45, 60, 75, 90), converter=_sensors, static=True)
    actuator: int = eqx.field(default=54, converter=checks.integer("actuator", 0), static=True)

    def __check_init__(self) -> None:
        for name, last in (("sensors", max(self.sensors)), ("actuator", self.actuator)):
            if last >= self.nodes:
                raise ValueError(f"{name} must be among the nodes 0 to {self.nodes - 1}, got {last}.")

    @property
    def n_states(self) -> int:
        return self.nodes

    @property
    def n_inputs(self) -> int:
        return 1

    @property
    def n_measured(self) -> int:
        return len(self.sensors)

    @property
    def fully_measured(self) -> bool:
        return self.sensors == tuple(range(self.nodes))

    def observe(self, x: State) -> Float[Array, " measured"]:
        return x[np.array(self.sensors)]

    def vector_field(self, t: Scalar, x: State, u: Input) -> State:
        dx = 2 * np.pi / (self.nodes - 1)
        left, right = jnp.roll(x, 1), jnp.roll(x, -1)
        forcing = (np.arange(self.nodes) == self.actuator) * u
        return self.nu / dx**2 * (right - 2 * x + left) - x * (right - left) * (0.5 / dx) + forcing
