"""One sample of AutoDMAC: its parts, called in turn."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray, Scalar

from ..._numerics.batching import select
from ..._numerics.linalg import matvec
from ..interface import Decision
from ..limits import reachable
from . import design, governor, influence, learning, probing, screening
from .frame import Coordinates, Frame, Inputs, Outputs, Readings
from .state import AutoState

APPROACH = 0.7  # The share of its way to the set point that the aim has left after a sample.
_NEAR = 0.05
_FROZEN_DRIFT = 0.1  # The share of an error that a frozen model's constant takes up, at full trust.


class Knobs(NamedTuple):
    """AutoDMAC's settings of the same names."""

    calm: Scalar
    forgetting: Scalar
    excitation: Scalar
    least_excitation: Scalar


class Sample(NamedTuple):
    readings: Readings  # With the model's prediction in place of one that is doubted.
    s: Coordinates
    a: Inputs  # The input that led to it.
    phi: Array
    error: Coordinates  # s − Θφ
    teaches: Bool[Array, ""]  # Whether both ends of the transition were read and believed.


def step(
    state: AutoState, frame: Frame, knobs: Knobs, xi: Readings, r: Outputs, key: PRNGKeyArray
) -> tuple[AutoState, Decision]:
    # Screen the readings, and reduce many of them to a few modes.
    state, sample = _seen(state, frame, xi, r, learns=True)

    # Learn s⁺ = Θφ from the error of its prediction, and correct the estimate z.
    lesson = learning.lesson(
        frame, state.belief, state.errors, sample.phi, sample.error, state.heed, state.age, knobs.forgetting
    )
    belief, errors = select(sample.teaches, (lesson.belief, lesson.errors), (state.belief, state.errors))
    state = replace(state, belief=belief, errors=errors, age=state.age + sample.teaches)
    state = _estimated(state, frame, sample, lesson.surprise)

    # Design: one more step towards the LQR for Θ.
    state = designed(
        replace(state, heed=influence.heeded(frame, belief, errors, state.heed, state.age)), frame, knobs.calm
    )

    # Act: a = K[z; w] + v.
    size = probing.resized(frame, state.probing, lesson, _distance(state, frame))
    v = probing.draw(frame, knobs.excitation * size + knobs.least_excitation, key)
    return _acted(replace(state, probing=size), frame, sample, v)


def frozen_step(
    state: AutoState, frame: Frame, knobs: Knobs, xi: Readings, r: Outputs, key: PRNGKeyArray
) -> tuple[AutoState, Decision]:
    """The gain and the dynamics stay. The model's constant still follows loads, which is the integral action."""
    state, sample = _seen(state, frame, xi, r, learns=False)
    load = ~frame.declared * state.load + _FROZEN_DRIFT * state.errors.trust * sample.teaches * sample.error
    state = replace(state, load=load)
    return _acted(_estimated(state, frame, sample, sample.error), frame, sample, jnp.zeros_like(state.u))


def designed(state: AutoState, frame: Frame, calm: Scalar) -> AutoState:
    noise, variance = state.heed * state.errors.noise, learning.variance(frame, state.errors, state.heed)
    weights = design.weights(frame, state.X, state.P, state.z, noise, variance, state.age, state.pinned, calm)
    X, K = design.improved(frame, state.X, _model(state, frame), weights)
    return replace(state, X=X, K=K)


def _model(state: AutoState, frame: Frame) -> Array:
    return influence.model(frame, state.loaded, state.heed, state.z[: frame.past.n])


def _seen(old: AutoState, frame: Frame, xi: Readings, r: Outputs, learns: bool) -> tuple[AutoState, Sample]:
    """The screened sample, and the state with a history that leads up to it."""
    c, a, is_first = frame.past.n, frame.units.scale_input(old.u), old.missed < 0
    move = jnp.where(is_first, 0, matvec(old.loaded, frame.regressor(old.z, a)) - old.z[:c])
    before = jnp.where(
        is_first | (old.basis is not None), old.screen.believed, old.z[:c] if old.basis is None else 0
    )
    may_rest = np.isin(np.arange(len(xi)), frame.disturbances)
    screen = screening.check(
        old.screen, frame.units.scale_state(xi), before, frame.expanded(old.basis, move), may_rest
    )

    basis, spill, doubted, gap = old.basis, old.spill, screen.doubted, (old.screen.doubts > 1) & ~screen.doubted
    if basis is not None and spill is not None:  # One sensor among many changes little.
        doubted = gap = np.False_
        if learns:
            basis = basis.following(frame.field(screen.believed))
            spill = spill.watching(frame, basis, screen.believed, old.age)
    s = frame.reduced(basis, screen.believed)

    # At the start, after a gap and after a spell of doubt, the history is moved to meet the reading.
    z = old.z + frame.kept.per_column((((old.missed != 0) & ~doubted) | gap) * (s - old.z[:c]), 0.0)[: len(old.z)]
    phi, course = frame.regressor(z, a), old.course.following(frame.target(r), old.missed == 0)
    teaches = (old.missed == 0) & ~jnp.any(doubted | (old.screen.doubted & (basis is None)))

    # The aim starts at the outputs, so the input starts without a bump.
    short = APPROACH * jnp.where(is_first, course.last - matvec(frame.outputs, s), old.short)
    recent = old.recent + jnp.where(is_first, 1, frame.rules.recency) * (a - old.recent)
    now = replace(old, z=z, screen=screen, basis=basis, spill=spill, course=course, short=short, recent=recent)
    return now, Sample(screen.believed, s, a, phi, ~frame.declared * (s - matvec(old.loaded, phi)), teaches)


def _estimated(state: AutoState, frame: Frame, sample: Sample, surprise: Coordinates) -> AutoState:
    z = frame.kept.pushed(state.z, sample.s, sample.a)
    z = learning.corrected(frame, z, state.errors.trust, sample.teaches * surprise)
    return replace(state, z=z, missed=jnp.int32(0))


def _distance(state: AutoState, frame: Frame) -> Scalar:
    """How far the worst output is from its set point, from 0 if it is near to at most 1."""
    error = matvec(frame.outputs, state.z[: frame.past.n]) - state.course.last
    return jnp.clip(jnp.abs(error).max(initial=0) - _NEAR, 0, 1)


def signals(state: AutoState, frame: Frame) -> Float[Array, " w"]:
    """w of the law a = K[z; w]."""
    aim, constant = state.course.last - state.short, _model(state, frame)[:, -1]
    return jnp.concatenate([constant, aim, state.course.ahead().ravel(), state.recent, jnp.ones(1)])


def _acted(state: AutoState, frame: Frame, sample: Sample, v: Inputs) -> tuple[AutoState, Decision]:
    """Govern, and apply the gain and the probing v."""
    w, c, p = signals(state, frame), frame.past.n, len(frame.C)
    if any(bound is not None for bound in frame.bounds):
        steady = w.at[c + p : c + 3 * p].set(0)
        shift = governor.shift(frame, state.basis, _model(state, frame), state.K, state.z, steady, sample.readings)
        w = jnp.where((shift == 0).all(), w, steady.at[c : c + p].add(shift))
    a = matvec(state.K, jnp.concatenate([state.z, w]))
    if state.spill is not None:
        share, resting = state.spill.share(frame, state.course.last), state.recent * (p > 0)
        a, v = resting + share * (a - resting), share * v
    wish = frame.units.unscale_input(a)
    # Adding v after the clip keeps an input on its limit learning.
    u = reachable(frame.limits, (possible := frame.limits.clip(wish)) + v, state.u)
    pinned = (possible != wish).astype(u.dtype)
    return replace(state, u=u, pinned=pinned), Decision(u, v, None, state.theta, state.K)
