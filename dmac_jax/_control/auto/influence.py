"""Which sensors belong to the plant.

A sensor that the input cannot move looks like a slow mode that is barely controllable, and an LQR would chase it
with huge gains. So an untracked sensor is heeded as far as an input or another sensor is seen to move it.
"""

from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from ..._estimation.directional import Belief
from ..._numerics.linalg import matmul
from .frame import Coordinates, Frame
from .learning import Errors, variance

Evidence = SimpleNamespace  # Pickles of version 0.3 name this class.


def heeded(frame: Frame, belief: Belief, errors: Errors, heed: Coordinates, age: Scalar) -> Coordinates:
    """From 0 to 1 for each entry of s, by the t-statistic of its strongest lasting cause."""
    c, m, *_ = frame.past
    if frame.modes or c <= len(frame.C) or not len(frame.C):
        return jnp.asarray(~frame.declared, float)
    channel = np.append(frame.past.per_column(np.arange(c), c + np.arange(m), np), -1)
    over_lags = (channel == np.arange(c + m)[:, None]).astype(float)
    spread = (matmul(over_lags, belief.P) * over_lags).sum(1) / variance(frame, errors, heed)
    strongest = (matmul(belief.theta, over_lags.T) ** 2 / spread * (1 - np.eye(c, c + m))).max(1)
    t_squared = jnp.minimum(strongest / (errors.lasting + 1e-12), 1e6)
    doubt = (frame.C == 0).all(0) / (
        1 + (t_squared * (1 + frame.rules.benefit / (age + 1)) / frame.rules.significant) ** 2
    )
    return (heed + (1 - doubt) * ~frame.declared) / 2


def model(frame: Frame, theta: Float[Array, "c phi"], heed: Coordinates, s: Coordinates) -> Float[Array, "c phi"]:
    """Θ for the design, in which a sensor that is not heeded settles where it is."""
    leak, eye = frame.rules.leak, np.eye(theta.shape[1])
    settling = (1 - leak) * eye[: len(s)] + leak * jnp.outer(s, eye[-1])
    return theta + (1 - heed[:, None]) * (settling - theta)
