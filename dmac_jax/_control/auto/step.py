"""One sample of AutoDMAC: its parts, called in turn."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from ..._estimation.directional import Belief
from ..._numerics.batching import select
from ..._numerics.linalg import matvec
from ..interface import Decision
from ..limits import reachable
from ..reduction import Coordinates
from ..units import input_change
from . import design, governor, influence, learning, probing, screening
from .frame import Frame, Inputs, Outputs, Sample, regressor
from .state import AutoState


class Knobs(NamedTuple):
    """AutoDMAC's settings of the same names."""

    calm: Scalar
    forgetting: Scalar
    excitation: Scalar
    least_excitation: Scalar


def step(
    state: AutoState, frame: Frame, knobs: Knobs, s: Coordinates, r: Outputs, key: PRNGKeyArray
) -> tuple[AutoState, Decision]:
    # Screen the readings. Do they refute the model, and do they carry information?
    state, sample = _seen(state, frame, s, r)
    dead_zone = state.errors.dead_zone(frame)
    case, verdict = state.case.heard(frame, sample, dead_zone, design.pull(frame, state.K), ~state.activity.informs)
    activity = state.activity.after(frame, sample, dead_zone, verdict.reopens)
    state = replace(state, case=case, activity=activity, screen=state.screen.reopened(verdict.reopens))

    # Learn s⁺ = Θφ from the error of its prediction. At rest, only the constant follows that error.
    heed = state.heed(frame)
    belief = learning.reopened(frame, state.belief, state.errors, sample, heed, verdict)
    belief, errors, novelty = learning.learned(frame, belief, state.errors, sample, heed, knobs.forgetting)
    evidence = state.evidence.weighing(frame, state.belief.theta, sample, activity.informs / (1 + novelty))
    resting = replace(state.belief, theta=state.belief.theta.at[:, -1].add(state.errors.drift(frame, sample)))
    belief = select(sample.teaches & activity.informs, belief, resting)
    state = replace(state, belief=belief, errors=select(sample.teaches, errors, state.errors), evidence=evidence)

    # Correct the estimate z by what remains of the error, and take one more step towards the LQR for Θ.
    state = _estimated(state, frame, sample, sample.error / (1 + activity.informs * novelty))
    swings = design.swung(frame, state.swings, sample.swing)
    state = designed(replace(state, swings=jnp.where(activity.informs, swings, state.swings)), frame, knobs.calm)

    # Probe, and act: a = K[z; w] + v.
    share = probing.needed(frame, state.probing, novelty, state.errors.age)
    share = jnp.where(verdict.is_refuted, probing.renewed(case.patience), jnp.maximum(share, verdict.is_tried))
    strength = learning.strength(frame, belief.theta)
    size = probing.muted(frame, knobs.excitation * share, strength, state.errors.mean_noise(heed), sample.far)
    return _acted(replace(state, probing=share), frame, probing.draw(frame, size + knobs.least_excitation, key))


def frozen_step(
    state: AutoState, frame: Frame, knobs: Knobs, s: Coordinates, r: Outputs, key: PRNGKeyArray
) -> tuple[AutoState, Decision]:
    """The gain and the dynamics stay. The model's constant still follows loads, which is the integral action."""
    state, sample = _seen(state, frame, s, r)
    load = ~frame.view.declared * state.load + state.errors.drift(frame, sample)
    state = _estimated(replace(state, load=load), frame, sample, sample.error)
    return _acted(state, frame, jnp.zeros_like(state.u))


def designed(state: AutoState, frame: Frame, calm: Scalar) -> AutoState:
    belief = Belief(_model(state, frame, heed := state.heed(frame)), state.belief.P)
    price = calm**2 * (1 if state.spill is None else state.spill.price(frame, state.course.last))
    X, K = design.improved(frame, state.X, belief, state.errors, heed, state.z, price, state.swings)
    return replace(state, X=X, K=K)


def signals(state: AutoState, frame: Frame, theta: Array) -> Float[Array, " w"]:
    """w of the law a = K[z; w]. The aim is on a leash, since the model is least sure far away."""
    way = state.course.last - (y := frame.outputs(state.z))
    aim = y + way / jnp.sqrt(jnp.sqrt(jnp.maximum(jnp.abs(way).max(initial=0) / frame.rules.leash, 1)))
    return jnp.concatenate([theta[:, -1], aim, *state.course.ahead(), state.recent, jnp.ones(1)])


def _model(state: AutoState, frame: Frame, heed: Coordinates) -> Array:
    return influence.model(frame, state.loaded, heed, state.z[: frame.past.n])


def _seen(old: AutoState, frame: Frame, read: Coordinates, r: Outputs) -> tuple[AutoState, Sample]:
    """The screened sample, and the state with a history that leads up to it."""
    view, is_first = frame.view, old.is_first
    s, a = old.z[: view.size], frame.units.scale_input(old.u)
    move = ~is_first * (matvec(old.loaded, regressor(old.z, a)) - s)
    screen = screening.check(old.screen, read, jnp.where(is_first, old.screen.believed, s), move, view.declared)

    # At the start, after a gap and after a spell of doubt, the history is moved to meet the reading.
    apart, read = ((old.missed != 0) | (old.screen.doubts > 1)) & ~screen.doubted, screen.believed
    teaches = (old.missed == 0) & ~(screen.doubted | old.screen.doubted).any()
    z = old.z + frame.past.per_column(apart * (read - s), 0.0)[: len(old.z)]

    phi, course = regressor(z, a), old.course.following(frame.target(r), old.missed == 0)
    recent = old.recent + jnp.where(is_first, 1, frame.rules.rate) * (a - old.recent)
    handover = old.handover.watching(frame, a, old.z[frame.past.measured :][: len(a)], old.missed != 0)
    now = replace(old, handover=handover, z=z, screen=screen, course=course, recent=recent)
    error = ~view.declared * (read - matvec(old.loaded, phi))
    off = frame.aimed(read) - (course.last if len(frame.C) else 0)
    return now, Sample(read, a, handover.own(a - recent, a), phi, error, off, teaches)


def _estimated(state: AutoState, frame: Frame, sample: Sample, error: Coordinates) -> AutoState:
    z = frame.past.pushed(state.z, sample.s, sample.a)
    z = learning.corrected(frame, z, state.errors.trust, sample.teaches * error)
    return replace(state, z=z, missed=jnp.int32(0))


def _acted(state: AutoState, frame: Frame, v: Inputs) -> tuple[AutoState, Decision]:
    """Govern, and apply the gain and the probing v."""
    w = free = signals(state, frame, theta := _model(state, frame, state.heed(frame)))
    if any(bound is not None for bound in frame.bounds):
        w = governor.governed(frame, state, theta, w)
    units, handover = frame.units, state.handover
    share = 1 if state.spill is None else state.spill.share(frame, state.z[: frame.past.n])
    wanted = units.unscale_input(share * matvec(state.K, jnp.concatenate([state.z, w])) + handover.loss)
    allowed, v = frame.limits.clip(wanted), input_change(units, v)
    u = allowed + v  # Adding v after the clip keeps an input on its limit learning.
    near = units.unscale_input(handover.bounded(units.scale_input(u), units.scale_input(state.u)))
    u = reachable(frame.limits, jnp.where(is_held := handover.reach < 1, near, u), state.u)
    case = state.case.after(~is_held * (wanted - allowed), (w != free).any() | is_held.any())
    state = replace(state, u=u, case=case, handover=handover.after(units.scale_input(u)))
    return state, Decision(u, v, None, state.theta, state.K)
