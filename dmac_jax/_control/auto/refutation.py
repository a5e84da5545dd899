"""A model can be wrong without making errors: a wrong sign rests the input on a limit, and no gain leaves it be.

So an input that has stood still for long, while the error has not fallen, refutes the model. The set point may
also be out of reach. That is taken to be so if a law that once held a set point would choose the same limit.
"""

from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Scalar

from ..._numerics.linalg import matvec
from .frame import Aims, Frame, Inputs, Sample

Flag = Bool[Array, ""]
Pull = Float[Array, "m aims"]


class Case(eqx.Module):
    """The evidence against the model. Errors are squared, and count beyond the dead zone."""

    pinned: Inputs  # ±1 for an input that the law has pushed beyond its upper or lower limit.
    before: Scalar  # The error before the input stood still, as a fading peak.
    regret: Scalar  # The sum, since then, of what the error has failed to fall.
    patience: Scalar  # How many times the usual regret it takes. It doubles at each refutation.
    proven: Pull  # The mean direction of the gain from the set point to the input, while set points were held.

    @classmethod
    def opened(cls, proven: Pull) -> "Case":
        return cls(jnp.zeros(len(proven)), jnp.ones(()), jnp.zeros(()), jnp.ones(()), _direction(proven))

    def heard(self, frame: Frame, sample: Sample, dead_zone: Aims, pull: Pull) -> tuple["Case", Flag]:
        """With one more sample under the gain `pull`, and whether the model is now refuted."""
        rules, error = frame.rules, jnp.maximum(sample.off**2 - dead_zone, 0).sum()
        is_pinned = self.pinned != 0
        is_short = (~is_pinned).sum() < max(len(frame.C), 1)  # Of inputs. Spare ones may well rest on a limit.
        sits = is_short & (is_pinned & (self.pinned * matvec(self.proven, sample.off) >= 0)).any()
        idles = (~is_pinned & (sample.swing**2 < rules.floor)).all() & (len(frame.C) > 0)
        # A law may idle for a while as the plant coasts, however far the set point is.
        shortfall = error - rules.fallen * self.before
        idly = jnp.minimum(error - rules.held, rules.regret / rules.youth)
        shortfall = jnp.where(idles & (shortfall > 0), idly, shortfall)
        regret = (sits | idles) * jnp.maximum(self.regret + shortfall, 0)
        is_refuted = regret > rules.regret * self.patience

        before = jnp.where(sits | (regret > 0), self.before, jnp.maximum(error, (1 - rules.rate) * self.before))
        holds = (jnp.maximum(before, error) < rules.held) & ~is_short
        patience = jnp.where(holds, 1, self.patience * (1 + is_refuted))
        proven = self.proven + holds * (_direction(pull) - self.proven) / rules.horizon
        return Case(self.pinned, before, regret * ~is_refuted, patience, proven), is_refuted

    def after(self, beyond: Inputs, is_hindered: Flag) -> "Case":
        """The law has asked for this `beyond` the limits. It does not idle if a bound or a hand holds it back."""
        return replace(self, pinned=jnp.sign(beyond), regret=self.regret * (~is_hindered | (beyond != 0).any()))


def _direction(pull: Pull) -> Pull:
    return pull / (jnp.abs(pull).max() + 1e-12)
