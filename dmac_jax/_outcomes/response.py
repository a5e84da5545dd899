"""Overshoot and rise time: each output's answer to the last move of its own set point."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Scalar

from .._numerics import loops

Outputs = Float[Array, " p"]
Steps = Int[Array, " p"]

_PAUSE = 10  # Samples at rest that part two moves. Changes closer together are one ramp.
_STILL, _SLIGHT, _ARRIVED = 1e-6, 1e-3, 1e-2  # Shares of the reference's range.


class Move(NamedTuple):
    """The last move of each set point, which may be a step, a ramp or a curve."""

    start: Steps  # 0 for a set point that never changes.
    target: Outputs
    ends: Bool[Array, " p"]  # Whether it comes to rest. A sine does not, nor a ramp that the run cuts short.

    @classmethod
    def of(cls, reference: Callable[[Int[Array, ""]], Outputs], steps: Any, varies: bool) -> "Move":
        """Look through the reference before the run, since a rise is timed against where it will end."""
        last = jnp.int32(steps - 1)
        target = reference(last)
        zero = jnp.zeros(target.shape, jnp.int32)
        if not varies:
            return cls(zero, target, zero == 0)
        first, final = lax.stop_gradient((reference(jnp.int32(0)), target))
        _, seen = loops.while_loop(
            lambda carry: carry[0] <= last,
            lambda carry: (carry[0] + 1, carry[1].add(carry[0], lax.stop_gradient(reference(carry[0])), final)),
            (jnp.int32(1), _Survey(first, jnp.abs(first - final), zero, zero, first, zero, zero - 1)),
        )
        return cls(seen.start, target, last - seen.away > (seen.away - seen.start) // 10)


class _Survey(NamedTuple):
    r: Outputs
    span: Outputs  # The farthest that r has been from its final value.
    changed: Steps  # When r last changed.
    stirred: Steps  # When it last changed after a pause,
    rested: Outputs  # and from what value.
    start: Steps  # The same, unless that came to nothing.
    away: Steps  # When it was last far from its final value.

    def add(self, k: Int[Array, ""], r: Outputs, final: Outputs) -> "_Survey":
        span, rounding = jnp.maximum(self.span, jnp.abs(r - final)), 4 * jnp.finfo(r.dtype).eps * jnp.abs(r)
        changes = jnp.abs(r - self.r) > _STILL * span + rounding
        stirs = changes & (k - self.changed > _PAUSE)
        stirred, rested = jnp.where(stirs, k, self.stirred), jnp.where(stirs, self.r, self.rested)
        start = jnp.where(jnp.abs(r - rested) > _SLIGHT * span, stirred, self.start)
        away = jnp.where(jnp.abs(r - final) > _ARRIVED * span + rounding, k, self.away)
        return _Survey(r, span, jnp.where(changes, k, self.changed), stirred, rested, start, away)


class StepResponse(NamedTuple):
    """The true output since the move began."""

    step: Outputs  # From y at that moment to the target.
    rising: Outputs  # Samples at or past 10% and before 90%.
    nearest: Outputs  # The least share of the step that was left, times step².
    farthest: Outputs  # The largest distance from the target.

    @classmethod
    def zero(cls, outputs: int) -> "StepResponse":
        return cls._make([jnp.zeros(outputs)] * len(cls._fields))

    def add(self, k: Int[Array, ""], move: Move, y: Outputs) -> "StepResponse":
        begins, left = k == move.start, move.target - y
        step = jnp.where(begins, left, self.step)
        nearest = jnp.minimum(jnp.where(begins, jnp.inf, self.nearest), left * step)
        rising = jnp.where(begins, 0, self.rising) + ((nearest <= 0.9 * step**2) & (nearest > 0.1 * step**2))
        return StepResponse(step, rising, nearest, jnp.maximum(jnp.where(begins, 0, self.farthest), jnp.abs(left)))

    def metrics(self, move: Move, dt: Scalar, tolerance: Scalar) -> dict[str, Scalar]:
        """The worst over the outputs that had a step. They are NaN if none had."""
        size = jnp.abs(self.step)
        real = move.ends & (size > jnp.finfo(size.dtype).eps ** (2 / 3) * jnp.abs(move.target))
        # A step within the tolerance may be no more than a start slightly off the set point.
        large = real & (size >= tolerance)
        stepped = large | (real & (self.farthest <= 10 * size) & ((move.start > 0) | ~large.any()))
        left = self.nearest / jnp.where(stepped, self.step, 1) ** 2
        values = {
            "overshoot": 100 * jnp.maximum(-left, 0),
            "rise_time": jnp.where(left <= 0.1, self.rising * dt, jnp.inf),
        }
        return {
            name: jnp.where(stepped.any(), jnp.where(stepped, x, 0).max(), jnp.nan) for name, x in values.items()
        }
