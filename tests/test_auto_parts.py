"""Each part of AutoDMAC by itself, against a sum, a simulation or SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import dmac_jax as dmac
from dmac_jax._control.auto import design, governor, influence, learning, preview, probing, screening
from dmac_jax._control.auto.frame import Frame, Sample
from dmac_jax._estimation.directional import Lesson
from dmac_jax._estimation.history import History

YES = np.True_


def frame_of(past, u_rate=None):
    limits, units = dmac.InputLimits(-2, 2, u_rate=u_rate), dmac.OperatingPoint(u_scale=2)
    return Frame.of(units, limits, past, jnp.eye(past.m, past.n))


def scanned(step, start, rows):
    """What `step(state, row)` gives besides its new state, for each row."""
    return jax.jit(lambda rows: jax.lax.scan(step, start, rows)[1])(rows)


def designed(model):
    size, m = model.past.size + len(model.C), model.past.m
    return jax.jit(lambda zero: design.solve(model, jnp.eye(size), jnp.eye(m), zero, zero, YES))(
        np.zeros((m, size))
    )


def two_lags(lags):
    """Two coupled lags. The first input is felt `lags` samples late."""
    past = History(2, 2, 1, lags)
    theta = np.zeros((2, past.size + 2))
    theta[:, :2], theta[:, -1] = [[0.9, 0.05], [0, 0.8]], [0.02, 0.2]
    theta[:, past.size - 2 if lags else -2] = 0.1, 0.03
    return design.Model(jnp.asarray(theta), jnp.eye(2), past)


def test_screen_doubts_wild_and_stuck_readings_and_believes_a_jump_one_sample_later():
    readings = 0.002 * np.random.default_rng(0).normal(size=(200, 4))
    readings[100, 1], readings[100:150, 2] = 65535, readings[99, 2]
    readings[100:, 3] += 1

    def step(carry, reading):
        screen = screening.check(carry[0], reading, carry[1], jnp.zeros(4), 1.0, np.zeros(4, bool))
        return (screen, jnp.where(screen.doubted, carry[1], reading)), screen.doubted

    doubted = scanned(step, (screening.Screen.blank(4), jnp.zeros(4)), readings)
    assert [np.flatnonzero(each).tolist() for each in doubted.T] == [[], [100], list(range(100, 150)), [100]]


@pytest.mark.parametrize(("slope", "pinned", "refuted"), [(0.1, YES, 1), (-0.1, YES, 0), (0.1, ~YES, 0)])
def test_model_is_refuted_only_if_the_error_grows_while_the_input_is_on_its_limit(slope, pinned, refuted):
    def step(push, e):
        return learning.pushed(push, pinned, jnp.zeros(1), Sample(e, e, e, 1.0, ~YES))

    assert scanned(step, learning.Push.blank(), 6 + slope * np.arange(60.0)[:, None]).sum() == refuted


def test_influence_tells_a_sensor_of_the_plant_from_one_that_wanders_by_itself():
    frame, random, s = frame_of(History(3, 1, 1, 0)), np.random.default_rng(0), np.zeros((301, 3))
    a = 0.5 + 0.1 * random.normal(size=(300, 1))
    for k in range(300):
        s[k + 1] = 0.9 * s[k, 0] + 0.1 * s[k, 1], 0.8 * s[k, 1] + 0.2 * a[k, 0], np.sin(k / 30)
    s += 0.002 * random.normal(size=s.shape)

    def step(carry, row):
        (belief, evidence), (phi, now) = carry, row
        lesson = learning.lesson(belief, frame, phi, Sample(now, a[0], a[0], 1.0, ~YES), 0.99, ~YES)
        evidence = influence.weigh(evidence, frame, belief, phi, now, lesson.novelty)
        return (lesson.belief, evidence), influence.heeded(evidence, frame)

    start = learning.prior(frame, None, 1000 * jnp.eye(4)), influence.Evidence.blank(frame)
    heeded = scanned(step, start, (np.c_[s[:-1], a, np.ones(300)], s[1:]))[50:]
    assert heeded[:, :2].min() > 0.99 and np.median(heeded[:, 2]) < 0.8


def test_design_across_a_dead_time_is_the_lqr_of_the_whole_delay_line():
    model = two_lags(13)
    lqr, (A, B) = designed(model), model.matrices()
    assert (lqr.lead, lqr.X.shape) == (13, (4, 4))
    reduced, effect, T = jax.jit(lambda: design.across_dead_time(model))()
    np.testing.assert_allclose(np.c_[T @ A, T @ B], np.c_[reduced @ T, effect], atol=1e-12)
    # It weighs the state as it will be, and each input for its whole way down the line.
    X = solve_discrete_are(A, B, T.T @ T, 14 * np.eye(2))
    np.testing.assert_allclose(lqr.K, -np.linalg.solve(14 * np.eye(2) + B.T @ X @ B, B.T @ X @ A), atol=1e-6)


def test_preview_is_the_sum_over_the_coming_moves_of_a_ramp_and_a_sine_and_ignores_a_step():
    lqr, k = designed(two_lags(0)), np.arange(500)

    def ahead(targets):
        def step(course, target):
            return (course := preview.follow(course, target, YES)), preview.feedforward(course, lqr)

        return scanned(step, preview.Course.blank(2), targets)

    targets = np.c_[0.01 * k, np.sin(k / 10)]
    F, X, coming = np.asarray(lqr.closed_loop), np.asarray(lqr.X), np.diff(targets, axis=0)[99:]
    total = sum(np.linalg.matrix_power(F.T, j) @ X[:, -2:] @ w for j, w in enumerate(coming))
    np.testing.assert_allclose(ahead(targets[:100])[-1], lqr.steering @ total, rtol=1e-3)
    assert not ahead(np.c_[k[:100] > 20, k[:100] > 50].astype(float)).any()


@pytest.mark.parametrize("highest", [(np.inf, np.inf), (0.5, np.inf), (0.5, 0.3)])
def test_governor_brings_each_output_to_its_set_point_or_else_to_its_bound(highest):
    model = two_lags(0)
    K, (A, B) = designed(model).K, np.split(model.theta, 2, 1)

    def step(carry, _):
        s, change, a = carry
        e = governor.govern(model, K, change, s - 1, A @ s + B @ a - s, -np.inf - s, np.array(highest) - s)
        a += K @ jnp.r_[change, e]
        return (new := A @ s + B @ a, new - s, a), new

    s = scanned(step, (jnp.zeros(2),) * 3, np.zeros(150))
    np.testing.assert_allclose(s[-1], np.minimum(highest, 1), atol=0.01)
    assert (s <= np.array(highest) + 0.01).all()


def test_probing_fades_only_when_nothing_is_left_to_learn_and_obeys_the_rate():
    def after(size, novelty=0.0, changed=False, has_design=YES):
        return probing.resized(size, 0.12, Lesson(None, novelty, changed), has_design)

    assert after(0.1) < after(0.1, novelty=5.0) == after(0.1, has_design=~YES) == 0.1
    assert after(0.0, changed=True) == 0.03
    frame, keys = frame_of(History(1, 1, 1, 0), u_rate=0.05), jax.random.split(jax.random.key(0), 200)
    assert 0.045 < abs(jax.vmap(lambda key: probing.draw(frame, 0.12, key))(keys)).max() <= 0.05


@pytest.mark.parametrize(
    ("u", "astray", "further"),
    [([-2, 1], 0.5, [0.06, 0]), ([-2, 1], 0, [0, 0]), ([-2, 2], 0.5, [0, 0]), ([0, 1], 0.5, [0, 0])],
)
def test_an_input_is_probed_if_it_rests_on_a_limit_while_another_works_in_vain(u, astray, further):
    frame = frame_of(History(2, 2, 1, 0))
    np.testing.assert_allclose(probing.of_idle(frame, jnp.array(u, float), 0.12, astray), further)
