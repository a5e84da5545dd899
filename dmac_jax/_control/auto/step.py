"""One sample of AutoDMAC: its parts, called in turn."""

import dataclasses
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
from .frame import Frame, Outputs, Sample, Sensors, regressor, zoom_of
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
    a, target = frame.units.scale_input(old.u), frame.target(r)
    span = jnp.maximum(old.span, jnp.abs(target).max())
    screen, s = _screened(old, frame, frame.units.scale_state(xi), zoom_of(span))
    sample = Sample(s, a, matvec(frame.C, s) - target, zoom_of(span), screen.doubted)
    course = preview.follow(old.course, target, old.missed == 0)

    now, lesson = _learned(_rejoined(old, frame, knobs, sample), frame, knobs, sample, course)

    peak = design.peak_error(old.peak, sample)
    model = design.Model(now.theta[:, :-1] * influence.heeded(now.evidence, frame)[:, None], frame.C, frame.past)
    Q, R = design.weights(frame, now.belief, sample, peak, knobs.calm)
    lqr = design.solve(model, Q, R, old.K, old.guess, wanted)
    K, guess = select(lqr.ok, (lqr.K, lqr.guess), (old.K, old.guess))  # Without a design, hold the gain.

    change, move = now.z - now.acted_on, frame.predicted(now.theta, now.z, a) - s
    e = governor.heeded_error(frame, model, lqr, sample, change, move)
    ahead = jnp.where((e == sample.e).all(), preview.feedforward(course, lqr), 0)
    wish = old.u + input_change(frame.units, matvec(K, jnp.concatenate([change, e])) + ahead)

    size = probing.resized(old.probing, knobs.excitation, lesson, lqr.ok)
    v = probing.draw(frame, size + knobs.least_excitation, key)
    # Adding v after the clip keeps an input on its limit learning.
    u = reachable(frame.limits, frame.limits.clip(wish) + v, old.u)

    acted = {"u": u, "acted_on": now.z, "K": K, "guess": guess, "probing": size}
    now = dataclasses.replace(now, screen=screen, course=course, span=span, peak=peak, **acted)
    return now, Decision(u, v, None, now.theta, K, ~lqr.ok)


def _screened(state: AutoState, frame: Frame, reading: Sensors, zoom: Scalar) -> tuple[screening.Screen, Sensors]:
    """The verdict on the reading, and the s to go on with."""
    first, predicted = state.missed < 0, frame.predicted(state.theta, state.z, frame.units.scale_input(state.u))
    expected, move = (
        jnp.where(first, state.screen.last, predicted),
        jnp.where(first, 0, predicted - state.z[: len(reading)]),
    )
    screen = screening.check(state.screen, reading, expected, move, zoom, frame.declared)
    return screen, jnp.where(screen.doubted, predicted, reading)


def _rejoined(state: AutoState, frame: Frame, knobs: Knobs, sample: Sample) -> AutoState:
    """At the start, after a gap or after a spell of doubt, move the history so that it leads up to the sample."""
    past, first, belief = frame.past, state.missed < 0, state.belief
    apart = ((state.missed != 0) | (state.screen.doubts > 1)) & ~sample.doubted
    z = state.z + past.per_column(apart * (sample.s - state.z[: past.n]), 0.0)[: past.size]
    if not knobs.seeded:  # A prior model brings its own covariance.
        belief = select(first & (belief.transitions == 0), learning.to_scale(belief, frame, sample.zoom), belief)
    return dataclasses.replace(state, z=z, acted_on=jnp.where(first, z, state.acted_on), belief=belief)


def _learned(
    state: AutoState, frame: Frame, knobs: Knobs, sample: Sample, course: preview.Course
) -> tuple[AutoState, Lesson]:
    """The state after the transition to the sample. It teaches only if both of its ends were read and believed."""
    phi, astray = regressor(state.z, sample.a), learning.strayed(state.astray, sample)
    push, refuted = learning.pushed(state.push, frame.is_pinned(state.u), course.w[0], sample)
    lesson = learning.lesson(state.belief, frame, phi, sample, learning.hasty(knobs.forgetting, astray), refuted)
    evidence = influence.weigh(state.evidence, frame, state.belief, phi, sample.s, lesson.novelty)

    whole = (state.missed == 0) & ~(state.screen.doubted | sample.doubted).any()
    belief, evidence = select(whole, (lesson.belief, evidence), (state.belief, state.evidence))
    signals = {"z": frame.past.pushed(state.z, sample.s, sample.a), "missed": jnp.int32(0)}
    now = dataclasses.replace(state, belief=belief, evidence=evidence, astray=astray, push=push, **signals)
    return now, lesson._replace(changed=lesson.changed & whole)
