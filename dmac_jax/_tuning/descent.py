"""Two ways from one iterate to the next: noisy steps on fresh seeds, or a line search on fixed ones."""

import functools
from typing import Any

import jax
import numpy as np
import optax

from .._arguments import checks
from .coordinates import Space
from .evaluation import Evaluate
from .gradient import clipped_mean, corrected, temper
from .objective import Score, in_tail

PAIRS = 4  # Pairs of probes for each differentiated run.


@functools.lru_cache(8)
def default_optimizer(step: float, iterations: int) -> optax.GradientTransformation:
    adam = optax.adam(optax.cosine_decay_schedule(step, iterations, 0.05), 0.8, 0.95)
    return optax.GradientTransformation(jax.jit(adam.init), jax.jit(adam.update))


def searches_a_line(state: Any) -> bool:
    """Whether an optimiser with this state wants to evaluate the loss by itself, as `optax.lbfgs` does."""

    def is_search(node: Any) -> bool:
        return "linesearch" in type(node).__name__.lower()

    return any(map(is_search, jax.tree.leaves(state, is_leaf=is_search)))


def noisy_gradient(
    differentiate: Evaluate,
    evaluate: Evaluate,
    space: Space,
    point: np.ndarray,
    fresh: np.ndarray,
    reach: float,
    tail: float,
    random: np.random.Generator,
) -> tuple[np.ndarray, Score]:
    """A direction of unit length, from the first of the `fresh` seeds and probes on all of them."""
    losses, failed, tracks, gradients = differentiate(point, fresh[: len(fresh) // PAIRS])
    gradient = clipped_mean(gradients[in_tail(losses, failed, tail)])
    if reach and (is_probed := space.is_probed).any():
        offsets = np.multiply.outer([reach, -reach], random.normal(size=(len(fresh), len(point))) * is_probed)
        ahead, behind = space.project(point + offsets)
        probed, lost, _ = evaluate(np.vstack([ahead, behind]), np.tile(fresh, 2))
        probes = temper(probed, lost, tail).mean(1).reshape(2, -1)
        gradient = corrected(gradient, (ahead - behind) / 2, (probes[0] - probes[1]) / 2)
    # At unit length, a loss of any size suits the same optimiser, and one wild step is harmless.
    return gradient / (np.linalg.norm(gradient) or 1), Score.of(losses, failed, tracks, tail)


class FixedLoss:
    """The loss on fixed seeds, relative to the start's, as a function that a line search can call and
    differentiate.
    """

    def __init__(self, differentiate: Evaluate, space: Space, seeds: np.ndarray, tail: float) -> None:
        self._differentiate, self._space, self._seeds, self._tail = differentiate, space, seeds, tail
        self._at = functools.lru_cache(64)(self._compute)
        start = self._at(space.start.tobytes())[0]
        self._unit = abs(start.loss) if 0 < abs(start.loss) < np.inf else 1.0

    def step(self, optimizer: Any, state: Any, point: np.ndarray) -> tuple[np.ndarray, Any, Score]:
        """The optimiser's update and next state, and the score at `point`."""
        function = jax.custom_jvp(lambda x: self._value_and_gradient(x)[0])
        function.defjvp(lambda x, change: (function(*x), self._value_and_gradient(*x)[1] @ change[0]))
        value, gradient = self._value_and_gradient(point)
        # The loss is computed by threads outside JAX, so the optimiser's loops must run in Python.
        with jax.disable_jit():
            update, state = optimizer.update(
                gradient, state, checks.as_array(point), value=value, grad=gradient, value_fn=function
            )
        return np.nan_to_num(np.asarray(update), posinf=0, neginf=0), state, self._at(point.tobytes())[0]

    def _value_and_gradient(self, point: Any) -> tuple[Any, Any]:
        inside = self._space.project(point := np.nan_to_num(np.asarray(point, float)))
        score, gradient = self._at(inside.tobytes())
        # A failure is a cliff, from which the search backs away. So is a bound, for a gradient that leads
        # across it.
        blocked = self._space.project(inside - 1e-9 * np.sign(gradient)) == inside
        value = min(score.loss / self._unit, 1e6) + 1e3 * score.failed
        return checks.as_array(value), checks.as_array(
            np.where(blocked | (inside != point), 0, gradient) / self._unit
        )

    def _compute(self, point: bytes) -> tuple[Score, np.ndarray]:
        losses, failed, tracks, gradients = self._differentiate(np.frombuffer(point), self._seeds)
        counted = np.nan_to_num(gradients[in_tail(losses, failed, self._tail) & ~failed], posinf=0, neginf=0)
        return Score.of(losses, failed, tracks, self._tail), counted.sum(0) / max(len(counted), 1)
