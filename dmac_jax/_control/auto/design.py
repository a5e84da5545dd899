"""The LQR for the learned model, found by one step of value iteration for each sample.

Its state is z. Beside that are the signals w that the input cannot move: the model's constant d, the reference r
with its slope and curvature, the recent input ā, and 1. The cost to go is zᵀX[z; 2w], and the law is a = K[z; w].
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from ..._estimation.directional import Belief
from ..._numerics.linalg import inner, inverse, matmul, matvec, symmetric
from ..reduction import Coordinates
from .frame import Frame, Inputs, regressor
from .learning import Errors

Cost = Float[Array, "z z+w"]
Gain = Float[Array, "m z+w"]

_LARGEST = 1e6  # Of X's trace. A model that cannot be stabilised would let it grow for ever.
_THRIFT = 1e-4  # The price of spare inputs: enough to stop their fighting, and too little to leave an error.


def blank(frame: Frame) -> tuple[Cost, Gain]:
    columns = frame.past.size + frame.past.n + 3 * len(frame.C) + frame.past.m + 1
    return jnp.zeros((frame.past.size, columns)), jnp.zeros((frame.past.m, columns))


def pull(frame: Frame, K: Gain) -> Float[Array, "m aims"]:
    """The gain from the set point to the input. In calming there is none."""
    start = frame.past.size + frame.past.n
    return K[:, start : start + len(frame.C)] if len(frame.C) else jnp.zeros((frame.past.m, frame.past.n))


def swung(frame: Frame, swings: Scalar, swing: Inputs) -> Scalar:
    """The fading sum of the fourth powers of the input's swings about its recent mean, so only wide ones count.

    A loop that keeps swinging is faster than its model is good for, as with a dead time that nobody told of.
    """
    return (1 - 1 / frame.rules.horizon) * swings + (swing**2).mean() ** 2


def improved(
    frame: Frame,
    X: Cost,
    belief: Belief,
    errors: Errors,
    heed: Coordinates,
    z: Array,
    price: Scalar,
    swings: Scalar,
) -> tuple[Cost, Gain]:
    """X for a horizon that is one sample longer, and its gain. `price` multiplies the input's costs."""
    (c, m, *_), size, p, rules, C = frame.past, len(X), len(frame.C), frame.rules, frame.view.outputs
    # Each of these is a map from [z; a; w].
    edges = np.cumsum([c, frame.past.measured - c, m, size - frame.past.measured - m, m, c, p, p, p, m])
    s, _, last, _, a, d, r, slope, curvature, recent, one = np.split(np.eye(X.shape[1] + m), edges)
    following = jnp.hstack([belief.theta[:, :-1], d[:, size + m :]])

    effort = price * (rules.effort * (1 + swings) if p else rules.price)
    squares = [(a - last, effort + (rules.slew * frame.tightness) ** 2)]
    if p:
        squares += [
            (matmul(C, following) - r - slope - curvature, 1),
            (a - recent, rules.shyness / (1 + errors.age / rules.youth) ** 3),
        ]
        squares += [(following - s, rules.stillness / c * heed * (C == 0).all(0))] * (c > p)
        squares += [(a, _THRIFT)] * (m > p)
    else:
        squares += [(following, heed), (a, price * rules.price)]
    maps = jnp.vstack([each for each, _ in squares])
    weight = jnp.concatenate([jnp.broadcast_to(weight, len(each)) for each, weight in squares])
    H = inner(maps[:, : size + m] * weight[:, None], maps) + (1 - 1 / rules.horizon) * _ahead(frame, X, following)

    # Caution: a step from the present [z; a] costs the variance of its prediction, as X weighs that.
    stake = (
        (heed * errors.noise) @ (rules.stake + jnp.diagonal(X)[:c]) / (1 + errors.mean_noise(heed) / rules.quiet)
    )
    doubt, present = rules.caution * stake * belief.P[:-1, :-1], regressor(z, z[frame.past.measured :][:m])[:-1]
    H += jnp.pad(doubt, ((0, 0), (0, X.shape[1] - size))) - matvec(doubt, present)[:, None] * one

    # H's rows are those of [z; a]. Minimising over a removes a's rows and columns.
    steering, H = H[size:, size : size + m], jnp.hstack([H[:, :size], H[:, size + m :]])
    K = -matmul(inverse(steering), H[size:])
    X = H[:size] + inner(H[size:, :size], K)
    X = jnp.hstack([symmetric(X[:, :size]), X[:, size:]])
    largest = _LARGEST * jnp.maximum(price, 1)
    return X * (largest / jnp.maximum(jnp.trace(X), largest)), K


def _ahead(frame: Frame, X: Cost, following: Float[Array, "c z+m+w"]) -> Float[Array, "z+m z+m+w"]:
    """FᵀXF, where F takes [z; a; w] to the next [z; w]. Most of F only shifts, which takes no products."""
    (c, m, *_), inputs, size, p = frame.past, frame.past.measured, len(X), len(frame.C)
    _, samples, newest, earlier, d, r, slope, curvature, others = jnp.split(
        X, np.cumsum([c, inputs - c, m, size - inputs - m, c, p, p, p]), 1
    )
    shifted = samples, np.zeros((size, c)), earlier, np.zeros((size, m)), newest
    XF = matmul(X[:, :c], following) + jnp.hstack([*shifted, d, r, r + slope, r + slope + curvature, others])
    top, samples, newest, earlier = jnp.split(XF, [c, inputs, inputs + m])
    return inner(following[:, : size + m], top) + jnp.vstack(
        [samples, jnp.zeros_like(top), earlier, jnp.zeros_like(newest), newest]
    )
