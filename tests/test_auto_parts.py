"""Each part of AutoDMAC by itself, against a sum, a simulation or SciPy."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg

import dmac_jax as dmac
from dmac_jax._control.auto import design, governor, influence, learning, preview, probing, screening
from dmac_jax._control.auto.frame import Frame, Sample, regressor
from dmac_jax._control.auto.refutation import Verdict
from dmac_jax._control.auto.rules import Rules
from dmac_jax._control.reduction import Reduction
from dmac_jax._estimation import directional
from dmac_jax._estimation.history import History
from dmac_jax._estimation.modes import Basis

YES = np.True_


def frame_of(past, u_rate=None, bounds=(None, None), **rules):
    limits, units, C = (
        dmac.InputLimits(-2, 2, u_rate=u_rate),
        dmac.OperatingPoint(u_scale=2),
        jnp.eye(past.m, past.n),
    )
    return Frame(units, limits, past, C, Reduction(0, C, (), units), bounds, Rules(**rules))


def scanned(step, start, rows):
    """What `step(state, row)` gives besides its new state, for each row."""
    return jax.jit(lambda rows: jax.lax.scan(step, start, rows)[1])(rows)


def two_lags(samples, lags):
    """Two coupled lags with a load. The first input is felt `lags` samples late."""
    past = History(2, 2, samples, lags)
    theta = np.zeros((2, past.size + 3))
    theta[:, :2], theta[:, -2], theta[:, -1] = [[0.9, 0.05], [0, 0.8]], [0.02, 0.2], [0.01, -0.02]
    theta[:, past.measured - 1] += 0.03
    theta[:, past.size - 2] = 0.1, 0.03
    return past, theta


def converged(frame, theta, doubt=0.0):
    """K, for a grown model with this variance of each coefficient."""
    belief = directional.Belief(jnp.asarray(theta), doubt * jnp.eye(theta.shape[1]))
    errors = learning.Errors(None, jnp.full(2, frame.rules.quiet), None, None, None, np.inf)

    def step(X, _):
        return design.improved(frame, X, belief, errors, jnp.ones(2), jnp.zeros(len(X)), 2.0, 1.0)

    return np.asarray(scanned(step, design.blank(frame)[0], np.zeros(600))[-1])


@pytest.mark.parametrize(("samples", "lags", "doubt"), [(1, 1, 0), (1, 1, 0.3), (3, 2, 0.3), (1, 13, 0)])
def test_value_iteration_ends_at_scipys_lqr(samples, lags, doubt):
    past, theta = two_lags(samples, lags)
    frame = frame_of(past, horizon=np.inf, effort=0.5, stake=1e12, caution=1e-12, quiet=1)
    size, eye = past.size, np.eye(past.size + 2)
    F = past.state_space(following := theta[:, :-1], np)
    push = eye[size:] - eye[past.measured :][:2]
    cost = following.T @ following + 2 * push.T @ push + doubt * eye
    (A, B), Q, S, R = np.hsplit(F, [size]), cost[:size, :size], cost[:size, size:], cost[size:, size:]
    X = linalg.solve_discrete_are(A, B, Q, R, s=S)
    expected = -np.linalg.solve(R + B.T @ X @ B, B.T @ X @ A + S.T)
    np.testing.assert_allclose(converged(frame, theta, doubt)[:, :size], expected, atol=1e-8)


def closed(frame, theta, signals, rows):
    """s under the converged law, whose w is `signals(z, row)`."""
    K = converged(frame, theta)

    def step(z, row):
        a = K @ jnp.r_[z, signals(K, z, row)]
        return frame.past.pushed(z, s := theta @ regressor(z, a), a), s

    return scanned(step, jnp.zeros(frame.past.size), rows)


def test_law_follows_a_ramp_under_a_load_behind_a_dead_time():
    past, theta = two_lags(1, 5)
    slope, k = np.array([0.01, -0.003]), np.arange(300.0)
    s = closed(
        frame_of(past, horizon=np.inf),
        theta,
        lambda K, z, k: jnp.r_[theta[:, -1], k * slope, slope, 0, 0, 0, 0, 1],
        k,
    )
    np.testing.assert_allclose(s[-1], 300 * slope, atol=1e-8)


@pytest.mark.parametrize("highest", [(np.inf, np.inf), (0.5, np.inf), (0.5, 0.3)])
def test_governor_brings_each_output_to_its_set_point_or_else_to_its_bound(highest):
    past, theta = two_lags(1, 1)
    frame, w = (
        frame_of(past, bounds=(None, jnp.array(highest))),
        jnp.r_[theta[:, -1], 1, 1, np.zeros(6), 1],
    )
    s = closed(
        frame,
        theta,
        lambda K, z, _: governor.governed(frame, SimpleNamespace(K=K, z=z, sensors=None), theta, w),
        np.zeros(150),
    )
    np.testing.assert_allclose(s[-1], np.minimum(highest, 1), atol=0.01)
    assert (s <= np.array(highest) + 0.01).all()


def test_screen_doubts_wild_and_stuck_readings_and_believes_a_jump_one_sample_later():
    readings = 0.002 * np.random.default_rng(0).normal(size=(200, 4))
    readings[100, 1], readings[100:150, 2] = 65535, readings[99, 2]
    readings[100:, 3] += 1

    def step(screen, reading):
        screen = screening.check(screen, reading, screen.believed, jnp.zeros(4), np.zeros(4, bool))
        return screen, screen.doubted

    doubted = scanned(step, screening.Screen.blank(4), readings)
    assert [np.flatnonzero(each).tolist() for each in doubted.T] == [[], [100], list(range(100, 150)), [100]]


def test_preview_foresees_a_ramp_and_a_sine_and_neither_a_step_nor_noise():
    k = np.arange(101)
    targets = np.c_[0.01 * k, np.sin(k / 30), k > 98, np.random.default_rng(0).normal(size=101)]

    def step(course, target):
        return (course := course.following(target, YES)), course.ahead().sum(0)

    coming = scanned(step, preview.Course.blank(4), targets[:-1])[-1]
    np.testing.assert_allclose(coming, [0.01, np.diff(targets[:, 1])[-1], 0, 0], rtol=2e-3)


def test_learning_without_forgetting_is_weighted_least_squares():
    random = np.random.default_rng(0)
    phi, s, variance = random.normal(size=(30, 3)), random.normal(size=(30, 2)), random.uniform(1, 9, 30)

    def step(belief, row):
        belief = directional.learn(belief, row[0], row[1] - belief.theta @ row[0], row[2], 1.0)[0]
        return belief, belief.theta

    found = scanned(step, directional.Belief(jnp.zeros((2, 3)), jnp.eye(3)), (phi, s, variance))[-1]
    np.testing.assert_allclose(found.T, np.linalg.solve(np.eye(3) + phi.T / variance @ phi, phi.T / variance @ s))


@pytest.mark.parametrize(("kind", "trusted", "reopened"), [("alternating", False, False), ("lasting", True, True)])
def test_errors_that_alternate_lower_the_trust_and_those_that_last_reopen_the_model(kind, trusted, reopened):
    frame, noise = frame_of(History(1, 1, 1, 1)), 0.01 * np.random.default_rng(0).normal(size=(601, 1))
    belief, errors = learning.prior(frame, jnp.eye(1, 4), jnp.array(1e-9))

    def step(errors, error):
        sample = Sample(None, None, None, jnp.array([0, 0, 0, 1.0]), error, None, YES)
        after = learning.reopened(frame, belief, errors, sample, jnp.ones(1), Verdict(False, False))
        _, errors, _ = learning.learned(frame, after, errors, sample, jnp.ones(1), 0.99)
        return errors, (errors.trust[0], after.P[2, 2] > 1e-6)

    trust, reopening = scanned(step, errors, np.diff(noise, axis=0) if kind == "alternating" else 0.1 + noise)
    assert (trust[-1] > 0.9, trust[-1] < 0.3, reopening[100:].any()) == (trusted, not trusted, reopened)


def test_sensor_is_heeded_only_if_something_else_is_seen_to_move_it():
    frame, a = frame_of(History(3, 1, 1, 1)), np.random.default_rng(0).normal(size=(600, 1))
    theta = jnp.array([[0.9, 0, 0, 0, 0.1, 0], [0.1, 0.8, 0, 0, 0, 0], [0, 0, 1, 0, 1e-3, 0]])

    def step(carry, row):
        (evidence, z), (a, k) = carry, row
        s = (theta @ (phi := regressor(z, a))).at[2].set(jnp.sin(k / 30))
        evidence = evidence.weighing(frame, theta, Sample(s, a, None, phi, None, None, YES), 1.0)
        return (evidence, frame.past.pushed(z, s, a)), evidence.heed(frame, k)

    heed = scanned(step, (influence.Evidence(jnp.zeros(6), jnp.zeros((2, 3))), jnp.zeros(4)), (a, np.arange(600.0)))
    np.testing.assert_allclose([heed[5], heed[-1]], [[1, 1, 1], [1, 1, 0]], atol=0.02)


def test_basis_stays_orthonormal_and_finds_the_modes():
    random = np.random.default_rng(0)
    shapes = np.linalg.qr(random.normal(size=(50, 3)))[0]
    readings = 7 * random.normal(size=(500, 3)) @ shapes.T + 0.01 * random.normal(size=(500, 50))
    found = scanned(lambda basis, s: (new := basis.following(s), new.shapes), Basis.to_learn(50, 3), readings)[-1]
    np.testing.assert_allclose(found @ found.T, np.eye(3), atol=1e-12)
    assert linalg.subspace_angles(found.T, shapes).max() < 0.01


def test_probing_fades_when_nothing_is_left_to_learn_is_muted_for_a_strong_input_and_obeys_the_rate():
    frame = frame_of(History(1, 1, 1, 0), u_rate=0.05)

    def after(share, novelty=0.0, age=5):
        return probing.needed(frame, share, np.float64(novelty), age)

    assert after(0.5) == after(0.5, novelty=50, age=1000) < after(0.5, novelty=50) == 0.5
    weak, strong = probing.muted(frame, 0.12, jnp.array([0, 100]), 1e-4, 0.0)
    assert weak == 0.12 and 100 * strong**2 == pytest.approx(frame.rules.audible * 1e-4, rel=0.01)
    keys = jax.random.split(jax.random.key(0), 200)
    assert 0.0225 < abs(jax.vmap(lambda key: probing.draw(frame, jnp.array([0.12]), key))(keys)).max() <= 0.025
