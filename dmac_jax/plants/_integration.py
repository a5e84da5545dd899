"""One sample of ẋ = f(t, x, u) under a zero-order hold, integrated with error control.

The first attempt spans the whole sample, which is usually enough.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Scalar

from .._numerics import loops
from .._numerics.batching import in_any_run, select, while_needed
from . import _solvers

State = Float[Array, " states"]

_SMALL_STATE = 1e-4  # The most that atol may be, relative to how large a state has been.


class Extent(NamedTuple):
    """How large each state has been so far, and the size beyond which the result no longer matters."""

    peak: State
    round_off: Scalar
    bound: Scalar


class Progress(NamedTuple):
    """A point within a sample. Times are fractions of dt."""

    x: State
    left: Scalar
    step: Scalar  # The step to try next.


_Attempts = tuple[Int[Array, ""], Progress, Bool[Array, ""]]  # How many, where to, and whether to go on.


class Sample(NamedTuple):
    """The initial value problem of one sample."""

    plant: Any
    t: Scalar
    x: State
    u: Array
    extent: Extent
    wanted: Bool[Array, ""]  # If not, no step is tried, and the sample counts as failed.

    def start(self) -> Progress:
        return Progress(self.x, jnp.ones(()), jnp.ones(()))

    def solve(self, at: Progress) -> tuple[State, State]:
        """One solver step, and the estimate of its error."""
        plant = self.plant
        t, h = self.t + (1 - at.left) * plant.dt, at.step * plant.dt
        return _solvers.step(plant, lambda t, x: plant.vector_field(t, x, self.u), t, at.x, h)

    def trial(self, at: Progress) -> tuple[State, Scalar]:
        """One solver step, and its mean squared error in units of the tolerance."""
        x, error = self.solve(at)
        size = jnp.maximum(jnp.abs(at.x), jnp.abs(x))
        rtol = jnp.maximum(self.plant.rtol, 4 * jnp.finfo(x.dtype).eps)
        error = jnp.mean((error / (self._atol(size, at.step) + rtol * size)) ** 2)
        return x, lax.stop_gradient(error)  # Step sizes count as constants.

    def attempt(self, at: Progress) -> tuple[Progress, Bool[Array, ""]]:
        """Try a step, and choose the next. Also says whether it was accepted."""
        x, error = self.trial(at)
        x, left = select(error <= 1, (x, at.left - at.step), (at.x, at.left))
        after = loops.cond(in_any_run(left > 0), self._next_step, lambda left, *_: left, left, at.step, error)
        return Progress(x, left, after), error <= 1

    def _atol(self, size: State, step: Scalar) -> State:
        """`atol`, tightened for a state that has never been far above it, as in a plant of nanometres.

        A state that is only round-off can meet no such tolerance, so short steps are spared it.
        """
        size = jnp.maximum(size, self.extent.peak)
        tighten = (step > max(1 / 256, 4 / self.plant.max_steps)) & (size > self.extent.round_off)
        return jnp.where(tighten, jnp.minimum(self.plant.atol, _SMALL_STATE * size), self.plant.atol)

    def _next_step(self, left: Scalar, step: Scalar, error: Scalar) -> Scalar:
        factor = 0.9 * error ** (-0.5 / _solvers.error_order(self.plant))
        step = step * jnp.where(factor > 0.2, jnp.minimum(factor, 5), 0.2)
        # Equal steps over what is left, so that the last is no sliver.
        return left / jnp.maximum(jnp.ceil(left / step), 1)


def integrate(sample: Sample) -> tuple[State, Bool[Array, ""], Bool[Array, ""]]:
    """The state reached, whether that is the end of the sample, and whether one step sufficed."""
    attempts, at, _ = while_needed(_unfinished, _try_step, _no_attempts(sample), sample, together=_at_once)
    return at.x, at.left <= 0, attempts == 1


def integrate_plainly(sample: Sample) -> State:
    """The state reached, by a loop that can be differentiated in forward mode."""
    return loops.while_loop(lambda s: _unfinished(s, sample), lambda s: _try_step(s, sample), _no_attempts(sample))[
        1
    ].x


def _no_attempts(sample: Sample) -> _Attempts:
    return jnp.int32(0), sample.start(), sample.wanted & jnp.isfinite(sample.u).all()


def _unfinished(state: _Attempts, sample: Sample) -> Bool[Array, ""]:
    attempts, at, viable = state
    return (at.left > 0) & (attempts < sample.plant.max_steps) & viable


def _try_step(state: _Attempts, sample: Sample) -> _Attempts:
    at, _ = sample.attempt(state[1])
    return state[0] + 1, at, (jnp.abs(at.x) <= sample.extent.bound).all()


def _at_once(state: _Attempts, sample: Sample) -> _Attempts:
    """The end of the sample, if one step reaches it."""
    x, error = sample.trial(sample.start())
    done = state[2] & (error <= 1)
    return done.astype(jnp.int32), Progress(jnp.where(done, x, sample.x), 1.0 - done, state[1].step), state[2]
