"""The shape of the excitation, and its course in time."""

from dataclasses import KW_ONLY
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, Scalar

from .._arguments import checks, reprs

_WAVEFORMS = {
    "uniform": lambda key, shape: jax.random.uniform(key, shape, minval=-1, maxval=1),
    "gaussian": jax.random.normal,
    "prbs": lambda key, shape: jax.random.rademacher(key, shape, float),
}


def _waveform(value: Any) -> str | tuple[str, ...]:
    if isinstance(value, list | tuple):
        return tuple(str(_waveform(name)) for name in value)
    if str(value).lower() not in _WAVEFORMS:
        raise ValueError(f"Unknown waveform {value!r}. {checks.suggest(value, _WAVEFORMS)}")
    return value.lower()


class Probing(eqx.Module):
    """How the controller's `excitation` is applied.

    Attributes:
        waveform: `"uniform"` within ±excitation, `"gaussian"` with that standard deviation, or
            `"prbs"`, which is ±excitation at random. One name for all inputs, or one for each.
        excitation_decay: The factor by which the excitation shrinks at each step after the warm-up.
        warmup_steps: For this many steps the model is learned but not used. The gain stays `K0`,
            so by default the input is pure excitation.
        warmup_excitation: The excitation during the warm-up, if it differs.
    """

    waveform: str | tuple[str, ...] = eqx.field(default="uniform", converter=_waveform, static=True)
    _: KW_ONLY
    excitation_decay: Scalar | None = eqx.field(
        default=None, converter=checks.optional(checks.fraction("excitation_decay"))
    )
    warmup_steps: Scalar | None = eqx.field(
        default=None, converter=checks.optional(checks.non_negative("warmup_steps"))
    )
    warmup_excitation: Array | None = eqx.field(
        default=None, converter=checks.optional(checks.non_negative("warmup_excitation", 1))
    )

    def check(self, n_inputs: int) -> None:
        """Refuse settings that do not fit this many inputs."""
        checks.require_per_channel("warmup_excitation", self.warmup_excitation, n_inputs, "input")
        if isinstance(self.waveform, tuple) and len(self.waveform) != n_inputs:
            raise ValueError(f"waveform must be one name, or one per input ({n_inputs}), got {self.waveform}.")

    def warmed_up(self, k: Int[Array, ""]) -> Bool[Array, ""] | bool:
        """Whether the warm-up is over at step k."""
        return True if self.warmup_steps is None else k >= self.warmup_steps

    def draw(self, size: Array, k: Int[Array, ""], key: PRNGKeyArray, n_inputs: int) -> Float[Array, " m"]:
        """The excitation at step k, whose nominal size is `size`."""
        if self.excitation_decay is not None:
            elapsed = k if self.warmup_steps is None else jnp.maximum(k - self.warmup_steps, 0)
            size = size * self.excitation_decay**elapsed
        if self.warmup_excitation is not None:
            size = jnp.where(self.warmed_up(k), size, self.warmup_excitation)
        if isinstance(self.waveform, str):
            return size * _WAVEFORMS[self.waveform](key, (n_inputs,))
        keys = jax.random.split(key, n_inputs)
        return size * jnp.stack([_WAVEFORMS[name](keys[i], ()) for i, name in enumerate(self.waveform)])

    def __repr__(self) -> str:
        return reprs.wrapped(self)
