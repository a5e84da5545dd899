"""What a controller's `step` does with a measurement that has NaN in it."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._numerics.batching import select
from .interface import Decision, hook


def usable(xi: Float[Array, " n"]) -> tuple[Bool[Array, ""], Float[Array, " n"]]:
    """Whether there is a measurement, and ξ with zeros in its place if not, so that no NaN reaches a derivative."""
    measured = jnp.isfinite(xi).all()
    return measured, jnp.where(measured, xi, 0)


def held_unless(measured: Bool[Array, ""], stepped: tuple[Any, Decision], controller: Any, state: Any) -> Any:
    """Without a measurement, call `on_missing` and repeat the state's `held` decision, within the limits."""
    skipped = dataclasses.replace(hook(controller, "on_missing")(state), u=controller.limits.clip(state.u))
    return select(measured, stepped, (skipped, skipped.held))
