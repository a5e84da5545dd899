"""An applied input that stands still, away from its command: is someone holding it, or is the actuator poor?

Integrating is the cure for a weak or coarse actuator, so the integrators run until they have done all that they
can: the command is on a limit, or the plant rests on its set point. Then one sample asks for the very input that is
being applied. A weak actuator gives less. If the input stays, following it loses nothing.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .takeover import Actuator, band_of, ends_of

Input = Float[Array, " m"]
Counts = Int[Array, " m"]
Flags = Bool[Array, " m"]

_LATEST = 8  # Samples within which an actuator answers.
_WIDE = 4  # Bands by which a command must move for any actuator that is merely weak to follow.
_ANSWERS = 2  # The first move towards the command may be an operator's.
_RARER = 32  # The factor on the wait after an input has given less. That too may have been an operator.
_OLDEST = 2**24


class Verdict(NamedTuple):
    asks: Bool[Array, ""]  # Whether to hold the applied input for this sample.
    gave_less: Flags  # Whether it has just moved in reply to that.
    follows: Flags


class Standstill(eqx.Module):
    """The present one of each input. Signals are scaled."""

    applied: Input  # Where it began,
    command: Input  # and under which command.
    samples: Counts
    above: Counts  # Those with the command on its upper limit,
    below: Counts  # and on its lower one.
    asked: Counts  # Those since the applied input was asked for, or 0.
    answers: Counts  # How many standstills have lately ended with a move that the command had made.
    wait: Counts  # How long it must last before that input is asked for.

    @classmethod
    def at(cls, controller: Any, u: Input) -> "Standstill":
        a, none = controller.operating_point.scale_input(u), jnp.zeros(u.shape, jnp.int32)
        return cls(a, a, none, none, none, none, none, none + _LATEST)

    def watching(
        self, controller: Any, actuator: Actuator, on_set_point: Int[Array, ""]
    ) -> tuple["Standstill", Verdict]:
        """After the sample that the `actuator` has just seen. The plant has rested for `on_set_point` samples."""
        scaled = controller.operating_point.scale_input
        command, applied, low, high = map(scaled, (*actuator[:2], *ends_of(controller, actuator.command)))
        move, order, gap = applied - self.applied, command - self.command, command - applied
        # The chatter of a relay or of coarse steps counts as jitter too, and is no standstill.
        least = band_of(applied, 0 * applied)
        band = band_of(applied, jnp.minimum(actuator.jitter, least))
        stands, is_high, is_low = jnp.abs(move) <= band, command >= high - least, command <= low + least

        def counted(count: Counts, counts: Flags | bool) -> Counts:
            return stands * jnp.minimum(count + counts, _OLDEST)

        samples, asked = counted(self.samples, True), counted(self.asked, self.asked > 0)
        above, below = counted(self.above, is_high), counted(self.below, is_low)

        is_answer = ~stands & (move * order > 0) & (jnp.abs(move) <= 3 * jnp.abs(order))
        is_deaf = (samples > _LATEST) & (jnp.abs(order) > _WIDE * band)
        by_itself = ~stands & ~is_answer & (is_high | is_low)
        answers = ~(is_deaf | by_itself) * jnp.minimum(self.answers + is_answer, _ANSWERS)
        is_away = move * (self.command - self.applied) < 0
        gave_less = ~stands & is_away & (self.asked > 0) & (self.asked <= 2 * _LATEST)
        wait = jnp.where(gave_less, jnp.minimum(_RARER * self.wait, _OLDEST), self.wait)

        # A coarse actuator may yet move for a command on the side that has not been tried.
        is_futile = (jnp.where(gap > 0, above, below) > _LATEST) | ((on_set_point > 0) & (samples >= on_set_point))
        is_held = (jnp.abs(gap) > band) & is_futile & (answers < _ANSWERS) & (samples > wait)
        asks = is_held & (asked == 0)

        start = jnp.where(stands, self.applied, applied), jnp.where(stands & ~asks, self.command, command)
        after = Standstill(*start, samples, above, below, asked + asks, answers, wait)
        return after, Verdict(asks.any(), gave_less, is_held & (asked > _LATEST))
