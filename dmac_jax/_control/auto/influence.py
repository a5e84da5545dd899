"""Which sensors belong to the plant.

A sensor that the input cannot move looks like a slow mode that is barely controllable, and an LQR would chase it
with huge gains. So an untracked sensor is heeded as far as the other signals help to foretell its moves.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from ..._numerics.linalg import matvec
from ..reduction import Coordinates
from .frame import Frame, Sample


class Evidence(eqx.Module):
    phi: Float[Array, " phi"]  # The last regressor, or zeros if its transition taught nothing.
    missed: Float[Array, "2 c"]  # Sums of squared errors in foretelling the moves: with the others, and alone.

    def weighing(self, frame: Frame, theta: Array, sample: Sample, weight: Scalar) -> "Evidence":
        """With the transition φ → s, which Θ has not seen. It counts as much as the input has just moved."""
        s, phi = sample.s, sample.phi * sample.teaches
        own = np.append(frame.past.per_column(np.arange(len(s)), -1, np), -1) == np.arange(len(s))[:, None]
        change = (phi - self.phi) * phi[-1] * self.phi[-1]
        misses = jnp.stack([s - phi[: len(s)] - matvec(part, change) for part in (theta, theta * own)])
        return Evidence(phi, self.missed + (change[frame.past.measured :] ** 2).sum() * misses**2 * weight)

    def heed(self, frame: Frame, age: Scalar) -> Coordinates:
        """From 0 to 1 for each entry of s. A young model gives each the benefit of the doubt."""
        if frame.view.modes or not 0 < len(frame.C) < frame.past.n:
            return jnp.asarray(~frame.view.declared, float)
        skill = jnp.clip(self.missed[1] / (self.missed[0] + 1e-18) - 1, 0, 1)
        grown = (self.missed[0] > 0) * age**2 / (age**2 + frame.rules.youth**2)
        doubt = grown / (1 + (skill / frame.rules.skill) ** 2)
        return (1 - doubt * (frame.C == 0).all(0)) * ~frame.view.declared


def model(frame: Frame, theta: Float[Array, "c phi"], heed: Coordinates, s: Coordinates) -> Float[Array, "c phi"]:
    """Θ for the design, in which a sensor that is not heeded settles where it is."""
    leak = jnp.where(frame.view.declared, 1, frame.rules.leak * (1 - heed))[:, None]
    return theta + leak * (jnp.outer(s, jnp.asarray(np.eye(theta.shape[1])[-1])) - theta)
