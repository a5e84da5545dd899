"""One sample of AutoDMAC: its parts, called in turn."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, PRNGKeyArray, Scalar

from ..._estimation.directional import Lesson
from ..._numerics.batching import select
from ..._numerics.linalg import matvec
from ..interface import Decision
from ..limits import reachable
from ..units import input_change
from . import design, governor, influence, learning, preview, probing, screening
from .frame import Frame, Inputs, Outputs, Sample, Sensors, regressor, zoom_of
from .state import AutoState


class Knobs(NamedTuple):
    """AutoDMAC's settings of the same names."""

    calm: Scalar
    forgetting: Scalar
    excitation: Scalar
    least_excitation: Scalar
    seeded: bool  # Whether there is a `theta0`.


def step(
    old: AutoState, frame: Frame, knobs: Knobs, xi: Sensors, r: Outputs, key: PRNGKeyArray, wanted: Bool[Array, ""]
) -> tuple[AutoState, Decision]:
    """Screen, learn, design, look ahead, govern and probe. The design is skipped unless the step is `wanted`."""
    now, sample = _seen(old, frame, xi, r)
    if not knobs.seeded:  # A prior model brings its own covariance.
        first = (old.missed < 0) & (old.belief.transitions == 0)
        old = replace(old, belief=select(first, learning.to_scale(old.belief, frame, sample.zoom), old.belief))
    now, lesson = _learned(old, now, frame, knobs, sample)

    peak = design.peak_error(old.peak, sample)
    model, lqr = _designed(now, frame, design.weights(frame, now.belief, sample, peak, knobs.calm), wanted)
    K, guess = select(lqr.ok, (lqr.K, lqr.guess), (old.K, old.guess))  # Without a design, hold the gain.

    size = probing.resized(old.probing, knobs.excitation, lesson, lqr.ok)
    idle = probing.of_idle(frame, old.u, knobs.excitation, now.astray * learning.is_far(sample))
    v = probing.draw(frame, size + knobs.least_excitation + idle, key)
    return _acted(replace(now, K=K, guess=guess, probing=size, peak=peak), frame, model, lqr, sample, v)


def frozen_step(
    old: AutoState, frame: Frame, knobs: Knobs, xi: Sensors, r: Outputs, key: PRNGKeyArray, wanted: Bool[Array, ""]
) -> tuple[AutoState, Decision]:
    """The model and the gain stay. A design for zero error serves only the preview and the governor."""
    now, sample = _seen(old, frame, xi, r)
    at_rest = sample._replace(e=jnp.zeros_like(sample.e))
    model, lqr = _designed(now, frame, design.weights(frame, now.belief, at_rest, now.peak, knobs.calm), wanted)
    now = replace(now, z=frame.past.pushed(now.z, sample.s, sample.a), missed=jnp.int32(0))
    return _acted(now, frame, model, lqr._replace(K=now.K), sample, jnp.zeros_like(now.u))


def _seen(old: AutoState, frame: Frame, xi: Sensors, r: Outputs) -> tuple[AutoState, Sample]:
    """The screened sample, and the state with a history that leads up to it."""
    a, target, past = frame.units.scale_input(old.u), frame.target(r), frame.past
    span = jnp.maximum(old.span, jnp.abs(target).max())
    screen, s = _screened(old, frame, frame.units.scale_state(xi), zoom_of(span))
    course = preview.follow(old.course, target, old.missed == 0)

    # At the start, after a gap and after a spell of doubt, the history is moved to meet the reading.
    apart = ((old.missed != 0) | (old.screen.doubts > 1)) & ~screen.doubted
    z = old.z + past.per_column(apart * (s - old.z[: past.n]), 0.0)[: past.size]
    now = replace(
        old, z=z, acted_on=jnp.where(old.missed < 0, z, old.acted_on), screen=screen, course=course, span=span
    )
    return now, Sample(s, a, matvec(frame.C, s) - target, zoom_of(span), screen.doubted)


def _screened(state: AutoState, frame: Frame, reading: Sensors, zoom: Scalar) -> tuple[screening.Screen, Sensors]:
    """The verdict on the reading, and the s to go on with."""
    first, predicted = state.missed < 0, frame.predicted(state.theta, state.z, frame.units.scale_input(state.u))
    expected, move = (
        jnp.where(first, state.screen.last, predicted),
        jnp.where(first, 0, predicted - state.z[: len(reading)]),
    )
    screen = screening.check(state.screen, reading, expected, move, zoom, frame.declared)
    return screen, jnp.where(screen.doubted, predicted, reading)


def _learned(
    old: AutoState, now: AutoState, frame: Frame, knobs: Knobs, sample: Sample
) -> tuple[AutoState, Lesson]:
    """The state after the transition to the sample. It teaches only if both of its ends were read and believed."""
    phi, astray = regressor(now.z, sample.a), learning.strayed(old.astray, sample)
    push, refuted = learning.pushed(old.push, frame.pinned(old.u).any(), now.course.w[0], sample)
    lesson = learning.lesson(old.belief, frame, phi, sample, learning.hasty(knobs.forgetting, astray), refuted)
    evidence = influence.weigh(old.evidence, frame, old.belief, phi, sample.s, lesson.novelty)

    whole = (old.missed == 0) & ~(old.screen.doubted | sample.doubted).any()
    belief, evidence = select(whole, (lesson.belief, evidence), (old.belief, old.evidence))
    signals = {"z": frame.past.pushed(now.z, sample.s, sample.a), "missed": jnp.int32(0)}
    now = replace(now, belief=belief, evidence=evidence, astray=astray, push=push, **signals)
    return now, lesson._replace(changed=lesson.changed & whole)


def _designed(
    state: AutoState, frame: Frame, weights: tuple[Array, Array], wanted: Bool[Array, ""]
) -> tuple[design.Model, design.Design]:
    model = design.Model(
        state.theta[:, :-1] * influence.heeded(state.evidence, frame)[:, None], frame.C, frame.past
    )
    return model, design.solve(model, *weights, state.K, state.guess, wanted)


def _acted(
    state: AutoState, frame: Frame, model: design.Model, lqr: design.Design, sample: Sample, v: Inputs
) -> tuple[AutoState, Decision]:
    """Govern, look ahead, and apply the state's gain and the probing v."""
    change, move = state.z - state.acted_on, frame.predicted(state.theta, state.z, sample.a) - sample.s
    e = governor.heeded_error(frame, model, lqr, sample, change, move)
    ahead = jnp.where((e == sample.e).all(), preview.feedforward(state.course, lqr), 0)
    wish = state.u + input_change(frame.units, matvec(state.K, jnp.concatenate([change, e])) + ahead)
    # Adding v after the clip keeps an input on its limit learning.
    u = reachable(frame.limits, frame.limits.clip(wish) + v, state.u)
    return replace(state, u=u, acted_on=state.z), Decision(u, v, None, state.theta, state.K, ~lqr.ok)
