"""A model can be wrong without making errors: a wrong sign rests the input on a limit, and no gain leaves it be.

So an input that has stood still for long, while the error has not fallen, refutes the model. The set point may
also be out of reach. That is taken to be so if a law that once held a set point would choose the same limit.
If the plant comes to rest there with a larger error, the cause is an overload or a new sign. Only another input
can tell which, so the model is put on trial: it is probed gently, and learns.
"""

from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Scalar

from ..._numerics.linalg import matvec
from .frame import Aims, Frame, Inputs, Sample

Flag = Bool[Array, ""]
Pull = Float[Array, "m aims"]

_SPENT = 1e-6  # The share of a proof that is left in a trial. It keeps its direction, until a new one outweighs it.


class Verdict(NamedTuple):
    is_refuted: Flag
    is_tried: Flag

    @property
    def reopens(self) -> Flag:
        return self.is_refuted | self.is_tried


class Case(eqx.Module):
    """The evidence against the model. Errors are squared, and count beyond the dead zone."""

    pinned: Inputs  # ±1 for an input that the law has pushed beyond its upper or lower limit.
    before: Scalar  # The error before the input stood still, as a fading peak.
    regret: Scalar  # The sum, since then, of what the error has failed to fall.
    patience: Scalar  # How many times the usual regret it takes. It doubles at each refutation.
    proven: Pull  # The mean direction of the gain from the set point to the input, while set points were held.

    @classmethod
    def opened(cls, proven: Pull) -> "Case":
        return cls(jnp.zeros(len(proven)), jnp.ones(()), jnp.zeros(()), jnp.ones(()), proven)

    def heard(
        self, frame: Frame, sample: Sample, dead_zone: Aims, pull: Pull, rests: Flag
    ) -> tuple["Case", Verdict]:
        """With one more sample under the gain `pull`. The plant `rests` if its samples carry no information."""
        rules, error = frame.rules, jnp.maximum(sample.off**2 - dead_zone, 0).sum()
        is_pinned, is_spent = self.pinned != 0, jnp.abs(self.proven).max() < 2 * _SPENT
        is_short = (~is_pinned).sum() < max(len(frame.C), 1)  # Of inputs. Spare ones may well rest on a limit.
        sits = is_short & (is_pinned & (self.pinned * matvec(self.proven, sample.off) >= 0)).any()
        idles = (~is_pinned & (sample.swing**2 < rules.floor)).all() & (len(frame.C) > 0)
        # A law may idle for a while as the plant coasts, however far the set point is.
        shortfall = error - rules.fallen * self.before
        idly = jnp.minimum(error - rules.held, rules.regret / rules.youth)
        shortfall = jnp.where(idles & (shortfall > 0), idly, shortfall)
        regret = (sits | idles) * jnp.maximum(self.regret + shortfall, 0)
        is_refuted = regret > rules.regret * self.patience
        is_tried = is_short & ~sits & is_spent & (error > rules.held)

        peak = jnp.maximum(error, (1 - rules.rate) * self.before)
        before = jnp.where(is_short | (self.regret > 0), self.before, peak)
        holds = (jnp.maximum(before, error) < rules.held) & ~is_short
        patience = jnp.where(holds, 1, self.patience * (1 + is_refuted))
        proven = self.proven + holds * (direction(pull) - self.proven) / rules.horizon
        proven *= jnp.where(is_short & rests & (rules.fallen * error > before) & ~is_spent, _SPENT, 1)
        return Case(self.pinned, before, regret * ~is_refuted, patience, proven), Verdict(is_refuted, is_tried)

    def after(self, beyond: Inputs, is_hindered: Flag) -> "Case":
        """The law has asked for this `beyond` the limits. It does not idle if a bound or a hand holds it back."""
        return replace(self, pinned=jnp.sign(beyond), regret=self.regret * (~is_hindered | (beyond != 0).any()))


def direction(pull: Pull) -> Pull:
    """With a largest entry of 1."""
    return pull / (jnp.abs(pull).max() + 1e-12)
