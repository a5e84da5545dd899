"""The input at which the plant last rested.

A controller need not know the scales of its signals, nor how fast its plant is. So the outputs and the inputs are
averaged over windows, which grow with the time since the last rest, and each is judged by its own noise and by how
far it has just travelled.
"""

from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._numerics.batching import select

Input = Float[Array, " m"]
Outputs = Float[Array, " p"]
Signals = Float[Array, " p+m"]
Count = Int[Array, ""]
Flag = Bool[Array, ""]

_SHORTEST, _GROWTH = 16, 6  # A window has so many samples, or one in so many of those since the last rest.
_SETTLED = 0.02  # The share of a move that may remain.
_CLEAR = 25  # Times its noise, a move is large enough to show that it has ended.
_FADING = 0.8  # Of a move, in each window at rest.
_AVERAGED = 8  # Windows at rest.
_OLDEST = 2**30


class Window(eqx.Module):
    """The samples since the last verdict."""

    samples: Count
    pinned: Count  # Those with an input on a limit.
    mean: Signals
    squares: Signals  # Of the deviations from the mean.

    @classmethod
    def empty(cls, size: int) -> "Window":
        return cls(jnp.int32(0), jnp.int32(0), jnp.zeros(size), jnp.zeros(size))

    def taking(self, signals: Signals, is_pinned: Flag) -> "Window":
        samples, deviation = self.samples + 1, signals - self.mean
        mean = self.mean + deviation / samples
        return Window(samples, self.pinned + is_pinned, mean, self.squares + deviation * (signals - mean))


class Rest(eqx.Module):
    """What is known of the plant's rests."""

    u: Input  # That of the last one.
    lowest: Input  # Of the commands.
    highest: Input
    reference: Outputs
    window: Window
    mean: Signals  # Of the window before,
    spread: Signals  # with its standard deviation.
    travel: Signals  # Of the means, since the last rest.
    age: Count  # Samples since the last rest, or −1 before the first sample.
    calm: Count  # Windows in a row that were like the one before. Two make a rest.
    on_set_point: Count  # How many of the last samples are known to have been calm there, if any.

    @classmethod
    def at(cls, u: Input, n_outputs: int) -> "Rest":
        """With nothing known but this input."""
        window, none = Window.empty(n_outputs + len(u)), jnp.int32(0)
        return cls(u, u, u, jnp.zeros(n_outputs), window, *[window.mean] * 3, none - 1, none, none)  # pyright: ignore

    def anew(self) -> "Rest":
        """Without the windows so far."""
        return replace(Rest.at(self.u, len(self.reference)), lowest=self.lowest, highest=self.highest)

    def watching(self, y: Outputs, reference: Outputs, u: Input, command: Input, is_pinned: Flag) -> "Rest":
        """After one more sample, in which u acted."""
        signals = jnp.concatenate([y, u])
        # A set point that never stands still would otherwise never let a window fill.
        is_new = (self.age < 0) | ((reference != self.reference).any() & (self.age > _GROWTH * _SHORTEST))
        now = select(is_new, replace(self.anew(), mean=signals, age=jnp.int32(0)), self)
        now = replace(
            now,
            lowest=jnp.minimum(now.lowest, command),
            highest=jnp.maximum(now.highest, command),
            reference=reference,
            window=now.window.taking(signals, is_pinned),
            age=jnp.minimum(now.age + (now.calm == 0), _OLDEST),
            on_set_point=now.on_set_point + (now.on_set_point > 0),
        )
        return select(now.window.samples >= jnp.maximum(now.age // _GROWTH, _SHORTEST), now._judged(), now)

    def _judged(self) -> "Rest":
        """At the end of a window."""
        window, p, was_resting = self.window, len(self.reference), self.calm > 1
        spread, move = jnp.sqrt(window.squares / window.samples), jnp.abs(window.mean - self.mean)
        noise = jnp.minimum(spread, self.spread) + 1e-6 * jnp.abs(window.mean)
        slack, error = _SETTLED * self.travel, jnp.abs(window.mean[:p] - self.reference)
        is_still, is_near = (move <= 2 * noise + slack).all(), error <= (noise + slack)[:p]
        # Away from its set point a slow plant looks still too, until it has been seen to move and to stop.
        has_stopped = (is_near | (self.travel > _CLEAR * noise)[:p]).all()
        # On a limit the plant rests only for want of more input.
        is_calm = is_still & jnp.where(4 * window.pinned > window.samples, (error <= noise[:p]).all(), has_stopped)
        calm, has_left = is_calm * jnp.minimum(self.calm + 1, _AVERAGED + 1), was_resting & ~is_calm
        travel = jnp.where(was_resting, is_calm * _FADING, 1) * self.travel + move
        return replace(
            self,
            # The newest window may hold the start of something, so the input is that of the one before.
            u=jnp.where(calm > 1, self.u + (self.mean[p:] - self.u) / jnp.maximum(calm - 1, 1), self.u),
            window=Window.empty(len(move)),
            mean=window.mean,
            spread=spread,
            travel=jnp.where(jnp.isfinite(travel), travel, 0),
            age=jnp.where(has_left, window.samples, self.age),
            calm=calm,
            on_set_point=(is_still & is_near.all()) * 2 * window.samples,
        )
