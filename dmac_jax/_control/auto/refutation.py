"""A model can be wrong without making errors, as when a wrong sign rests the input on a limit.

So an input that has sat on a limit for long, while the error has not fallen, refutes the model. The set point may
also be out of reach. That is taken to be so if a law that once held a set point would choose the same limit.
"""

from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Scalar

from ..._numerics.linalg import matvec
from .frame import Aims, Frame, Inputs

Pull = Float[Array, "m aims"]


class Case(eqx.Module):
    """The evidence against the model. Errors are squared, and count beyond the dead zone."""

    pinned: Inputs  # ±1 for an input that the law has pushed beyond its upper or lower limit.
    before: Scalar  # The error before that, as a fading peak.
    regret: Scalar  # The sum, since then, of what the error has failed to fall.
    patience: Scalar  # How many times the usual regret it takes. It doubles at each refutation.
    proven: Pull  # The gain from the set point to the input, when a set point was last held. Zero before.

    @classmethod
    def blank(cls, m: int, aims: int) -> "Case":
        return cls(jnp.zeros(m), jnp.ones(()), jnp.zeros(()), jnp.ones(()), jnp.zeros((m, aims)))

    def heard(self, frame: Frame, off: Aims, dead_zone: Aims, pull: Pull) -> tuple["Case", Bool[Array, ""]]:
        """With one more sample under the gain `pull`, and whether the model is now refuted."""
        rules, error = frame.rules, jnp.maximum(off**2 - dead_zone, 0).sum()
        is_pinned = self.pinned != 0
        is_short = (~is_pinned).sum() < max(len(frame.C), 1)  # Of inputs. Spare ones may well rest on a limit.
        sits = is_short & (is_pinned & (self.pinned * matvec(self.proven, off) >= 0)).any()
        regret = sits * jnp.maximum(self.regret + error - rules.fallen * self.before, 0)
        is_refuted = regret > rules.regret * self.patience

        before = jnp.where(sits, self.before, jnp.maximum(error, (1 - rules.rate) * self.before))
        holds = (before < rules.held) & ~is_short
        patience = jnp.where(holds, 1, self.patience * (1 + is_refuted))
        case = replace(self, before=before, regret=regret * ~is_refuted, patience=patience)
        return replace(case, proven=jnp.where(holds, pull, self.proven)), is_refuted
