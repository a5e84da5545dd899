"""The LQR for the learned model, found by one step of value iteration for each sample.

Its state is z. Beside that are the signals w that the input cannot move: the model's constant d, the reference r
with its slope and curvature, the recent input ā, and 1. The cost to go is zᵀX[z; 2w], and the law is a = K[z; w].
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from ..._numerics.linalg import inner, inverse, matmul, matvec, symmetric
from .frame import Coordinates, Frame, Inputs

Cost = Float[Array, "z z+w"]
Gain = Float[Array, "m z+w"]

_LARGEST = 1e6  # Of X's trace. A model that cannot be stabilised would let it grow for ever.
_THRIFT = 1e-4  # The price of spare inputs: enough to stop their fighting, and too little to leave an error.


class Weights(NamedTuple):
    """Of the squares in a sample's cost, beside 1 for each error."""

    effort: Inputs  # Δa
    shyness: Scalar  # a − ā
    price: Scalar | float  # a
    doubt: Float[Array, "k k"]  # The step from the present [z; a] of the model.
    present: Float[Array, " k"]


def blank(frame: Frame) -> tuple[Cost, Gain]:
    columns = frame.kept.size + frame.past.n + 3 * len(frame.C) + frame.past.m + 1
    return jnp.zeros((frame.kept.size, columns)), jnp.zeros((frame.past.m, columns))


def weights(
    frame: Frame,
    X: Cost,
    P: Array,
    z: Array,
    noise: Coordinates,
    variance: Scalar,
    age: Scalar,
    pinned: Inputs,
    calm: Scalar,
) -> Weights:
    """`noise` is that of each prediction, `variance` is theirs in the unit of P, and `calm` weighs the input."""
    (c, m, *_), rules, p = frame.past, frame.rules, len(frame.C)
    effort = (
        calm**2 * (rules.effort if p else rules.price) * (1 + rules.noisy_effort * (variance - 1) * rules.quiet)
    )
    if frame.tightness is not None:
        effort += (rules.slew * frame.tightness) ** 2
    # Caution: what the model does not know costs the variance of its prediction, as X weighs that.
    stake = rules.caution * noise @ (rules.stake + jnp.diagonal(X)[:c]) / variance
    return Weights(
        effort * (1 + rules.pinning * pinned * (m - pinned.sum() >= max(p, 1))),
        rules.shyness / (1 + age / rules.youth) ** 3 * (p > 0),
        _THRIFT * (m > p) if p else calm**2 * rules.price,
        stake * P[:-1, :-1],
        frame.regressor(z, z[frame.past.measured :][:m])[:-1],
    )


def improved(frame: Frame, X: Cost, theta: Float[Array, "c phi"], weights: Weights) -> tuple[Cost, Gain]:
    """X for a horizon that is one sample longer, and the gain that goes with it."""
    (c, m, *_), size, p, rules = frame.past, len(X), len(frame.C), frame.rules
    # Each of these is a map from [z; a; w].
    edges = np.cumsum([c, frame.past.measured - c, m, size - frame.past.measured - m, m, c, p, p, p, m])
    s, _, last, _, a, d, r, slope, curvature, recent, _ = np.split(np.eye(X.shape[1] + m), edges)
    following = jnp.hstack([_placed(frame, theta[:, :-1]), d[:, size + m :]])

    squares = [
        (following - s, rules.stillness / c * (frame.outputs == 0).all(0)),
        (a - last, weights.effort),
        (a - recent, weights.shyness),
    ]
    squares += [(a, weights.price)] * (m > p)
    if p:
        squares += [(matmul(frame.outputs, following) - r - slope - curvature, 1)]
        squares += [(matmul(frame.outputs, following - s) - slope - curvature, rules.damping)]
    else:
        squares[0] = following, ~frame.declared
    maps = jnp.vstack([each for each, _ in squares])
    weight = jnp.concatenate([jnp.broadcast_to(weight, len(each)) for each, weight in squares])
    H = inner(maps[:, : size + m] * weight[:, None], maps) + (1 - 1 / rules.horizon) * _ahead(frame, X, following)
    H += _cautious(frame, weights, X.shape[1] - size)

    # H's rows are those of [z; a]. Minimising over a removes a's rows and columns.
    steering, H = H[size:, size : size + m], jnp.hstack([H[:, :size], H[:, size + m :]])
    K = -matmul(inverse(steering), H[size:])
    X = H[:size] + inner(H[size:, :size], K)
    X = jnp.hstack([symmetric(X[:, :size]), X[:, size:]])
    return X * (_LARGEST / jnp.maximum(jnp.trace(X), _LARGEST)), K


def _placed(frame: Frame, Y: Float[Array, "rows k"]) -> Float[Array, "rows z+m"]:
    """Columns for the design's [z; a], from the model's, which may lack the last input."""
    size = frame.past.size
    return jnp.hstack([Y[:, :size], np.zeros((len(Y), frame.kept.size - size)), Y[:, size:]])


def _cautious(frame: Frame, weights: Weights, signals: int) -> Float[Array, "z+m z+m+w"]:
    doubt = _placed(frame, _placed(frame, weights.doubt).T)
    pull = _placed(frame, matvec(weights.doubt, weights.present)[None]).T
    return jnp.hstack([doubt, np.zeros((len(doubt), signals - 1)), -pull])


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
