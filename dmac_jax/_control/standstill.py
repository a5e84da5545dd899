"""An applied input that stands still, away from its command: is someone holding it, or is the actuator poor?

Integrating is the cure for a weak or coarse actuator, so the integrators run until they have done all that they
can: the command is on a limit, or the plant rests on its set point. Then one sample asks for the very input that is
being applied. A weak actuator gives less, and is not asked again. If the input stays, following it loses nothing.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .limits import shortfall
from .takeover import Actuator, band_of, ends_of

Input = Float[Array, " m"]
Counts = Int[Array, " m"]
Flags = Bool[Array, " m"]

_LATEST = 10  # Samples within which an actuator answers.
_WIDE = 4  # Bands by which a command must move for any actuator that is merely weak to follow.
_ANSWERS = 2  # The first move towards the command may be an operator's.
_OLDEST = 2**30


class Verdict(NamedTuple):
    asks: Bool[Array, ""]  # Whether to hold the applied input for this sample.
    follows: Flags


class Standstill(eqx.Module):
    """The present one of each input. Signals are scaled."""

    applied: Input  # Where it began,
    command: Input  # and under which command.
    samples: Counts
    above: Counts  # Those with the command as high as it goes,
    below: Counts  # and as low.
    asked: Counts  # Those since the applied input was asked for, or 0.
    answers: Counts  # How many standstills in a row have ended with a move that the command had made.
    is_weak: Flags

    @classmethod
    def at(cls, controller: Any, u: Input) -> "Standstill":
        a, none = controller.operating_point.scale_input(u), jnp.zeros(u.shape, jnp.int32)
        return cls(a, a, none, none, none, none, none, none > 0)

    def watching(
        self, controller: Any, actuator: Actuator, on_set_point: Int[Array, ""]
    ) -> tuple["Standstill", Verdict]:
        """After the sample that the `actuator` has just seen. The plant has rested for `on_set_point` samples."""
        scaled = controller.operating_point.scale_input
        command, applied, low, high = map(scaled, (*actuator[:2], *ends_of(controller, actuator.command)))
        move, order, gap = applied - self.applied, command - self.command, command - applied
        band = band_of(applied, actuator.jitter)
        stands, apart = jnp.abs(move) <= band, jnp.abs(gap) > band

        def counted(count: Counts, counts: Flags | bool) -> Counts:
            return stands * jnp.minimum(count + counts, _OLDEST)

        is_answer = (move * order > 0) & (jnp.abs(move) <= 3 * jnp.abs(order))
        answers = jnp.where(stands, jnp.abs(order) <= _WIDE * band, is_answer) * (self.answers + ~stands)
        is_weak = ~actuator.faithful & (
            self.is_weak | (~stands & apart & (self.asked > 0) & (self.asked <= _LATEST))
        )

        is_spent = apart & ((command >= high - band) | (command <= low + band) | (shortfall(command, applied) != 0))
        above, below = counted(self.above, is_spent & (gap > 0)), counted(self.below, is_spent & (gap < 0))
        samples, asked = counted(self.samples, True), counted(self.asked, self.asked > 0)
        # A coarse actuator may yet move for a command on the side that has not been tried.
        is_futile = (jnp.where(gap > 0, above, below) > _LATEST) | ((on_set_point > 0) & (samples >= on_set_point))
        is_held = apart & is_futile & ~is_weak & (answers < _ANSWERS)
        asks = is_held & (asked == 0)

        start = jnp.where(stands, self.applied, applied), jnp.where(stands, self.command, command)
        after = Standstill(*start, samples, above, below, asked + asks, jnp.minimum(answers, _ANSWERS), is_weak)
        return after, Verdict(asks.any(), is_held & ~asks)
