"""What to command when the applied input is not the commanded one.

If an actuator is weak or coarse, what it fails to give is added to the command. If someone else holds the input,
the command stays within a small reach of it, so that there is no bump when they let go. The reach widens as soon
as it is obeyed.

The two look alike until the input answers a large move of the command, so one is tried now and then. After each
answer, the input must keep apart for longer before it counts as held.
"""

from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from .frame import Frame, Inputs

Counts = Int[Array, " m"]
Flags = Bool[Array, " m"]

_APART = 0.06  # A difference that would be a bump. The least reach is a sixth of it.
_WAIT = 8  # Samples.


class Handover(eqx.Module):
    """Signals are scaled."""

    command: Inputs  # The last one,
    order: Inputs  # and its change.
    loss: Inputs  # The running mean of the command, less the applied input.
    reach: Inputs  # At 1 there is no bound.
    is_fine: Flags  # Whether the input's last move was a small one.
    samples: Counts  # Of being apart, and then of being bound.
    wait: Counts

    @classmethod
    def at(cls, a: Inputs, is_held: Flags | bool = False) -> "Handover":
        none, reach = jnp.zeros(len(a), jnp.int32), jnp.where(is_held, _APART / 6, jnp.ones_like(a))
        return cls(a, 0 * a, 0 * a, reach, none > 0, none, none + _WAIT)

    def watching(self, frame: Frame, a: Inputs, before: Inputs, is_late: Bool[Array, ""]) -> "Handover":
        """The input has moved from `before` to a. If the command `is_late`, as in an outage, there is no wait."""
        gap, move, is_bound = self.command - a, a - before, self.reach < 1
        is_apart, jumps = jnp.abs(gap) > _APART, ~is_late & (jnp.abs(move) > _APART)
        answers = jumps & (move * self.order > 0) & (is_bound | is_apart)
        is_exact = ~jumps & (jnp.abs(gap) < jnp.abs(move) / 8) & (jnp.abs(self.loss) < _APART / 6)
        wait = jnp.where(is_exact, _WAIT, self.wait * (1 + 3 * (answers & (self.wait < 2**20))))

        is_obeyed = is_bound & (jnp.abs(gap) < self.reach / 2)
        samples = (self.samples + 1) * (is_bound | is_apart) * ~(jumps | is_obeyed) % 2**20
        begins = ~is_bound & is_apart & ((samples > wait) | is_late)
        reach = jnp.where(is_bound & ~jumps, self.reach * jnp.where(is_obeyed, 1.5, 0.9), 1)
        reach = jnp.clip(~begins * reach, _APART / 6, 1)
        loss = ~is_obeyed * (self.loss + ~(is_bound | is_late) * frame.rules.rate / 4 * (gap - self.loss))
        is_fine = jnp.where(move == 0, self.is_fine, ~jumps)
        return replace(self, loss=loss, reach=reach, is_fine=is_fine, samples=samples * ~begins, wait=wait)

    def bounded(self, wanted: Inputs, a: Inputs) -> Inputs:
        """The command after the applied input a. A large move is tried at each power of two of the samples."""
        count = self.samples
        is_tried = (count >= _WAIT * jnp.where(self.is_fine, 64, 2)) & (count & (count - 1) == 0)
        return a + jnp.where(is_tried, 2 * jnp.sign(wanted - a), jnp.clip(wanted - a, -self.reach, self.reach))

    def own(self, swing: Inputs, a: Inputs) -> Inputs:
        """A swing of the input a, if that was the command."""
        return swing * ((jnp.abs(self.command - a) <= _APART) & (self.wait == _WAIT))

    def after(self, command: Inputs) -> "Handover":
        return replace(self, command=command, order=command - self.command)
