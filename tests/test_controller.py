import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import lqr_gain, relative_errors, replay

import dmac_jax as dmac

A3 = np.array([[0.9, 0.2, 0.0], [0.0, 0.8, 0.1], [0.1, 0.0, 0.7]])
B3 = np.array([[0.0, 0.3], [0.5, 0.0], [0.2, 0.4]])


def two_inputs(C, reference):
    controller = dmac.DMAC(C=C, P0=10 * np.eye(5) + 1, R=[1.0, 2.0], excitation=[0.05, 0.1])
    return dmac.Experiment(dmac.plants.Linear(A3, B3), controller, reference, steps=400)


CASES = {
    "linear": dmac.examples.unstable_linear,
    "van_der_pol": dmac.examples.van_der_pol,
    "van_der_pol_as_published": functools.partial(dmac.examples.van_der_pol, as_published=True),
    "burgers": dmac.examples.burgers,
    "two_inputs_one_output": functools.partial(two_inputs, [1, 0, 0], 1.0),
    "two_inputs_two_outputs": functools.partial(two_inputs, [[1, 0, 0], [0, 1, 0]], [1.0, -0.5]),
}


@pytest.mark.parametrize("case", CASES)
def test_model_and_gain_match_an_independent_implementation_at_every_step(case):
    experiment = CASES[case]()
    run = dmac.simulate(experiment, seed=1)
    theta, K = replay(experiment.controller, run.xi, run.u)
    assert run.status == dmac.Status.OK
    assert relative_errors(run.theta, theta).max() < 1e-6
    assert relative_errors(run.K, K).max() < 1e-6
    assert run.metrics["final_error"] < 0.15


def test_each_row_obeys_the_control_law_and_the_integrator():
    run = dmac.simulate(dmac.examples.van_der_pol())
    np.testing.assert_allclose(
        run.u, np.einsum("kij,kj->ki", run.K, np.hstack([run.xi, run.q])) + run.v, atol=1e-12
    )
    np.testing.assert_allclose(np.diff(run.q, axis=0), 0.1 * (run.r - run.y)[:-1], atol=1e-12)
    np.testing.assert_allclose(run.t, 0.1 * np.arange(1000))
    assert not run.q[0].any()


def test_excitation_is_uniform_and_white():
    v = np.asarray(dmac.simulate(dmac.examples.van_der_pol()).v[:, 0])
    assert 0.0099 < np.abs(v).max() <= 0.01
    assert v.std() == pytest.approx(0.01 / np.sqrt(3), rel=0.1)
    assert abs(np.corrcoef(v[1:], v[:-1])[0, 1]) < 0.12


def test_gain_is_held_while_no_design_exists():
    run = dmac.simulate(dmac.examples.van_der_pol())
    assert run.held[0]
    assert not run.K[0].any()
    assert not run.held[1:].any()


def test_gain_is_held_while_the_inputs_cannot_reach_both_integrators():
    run = dmac.simulate(CASES["two_inputs_two_outputs"](), seed=1)
    # One transition gives a model of rank one, so its gain from two inputs to two outputs is singular.
    assert [np.linalg.matrix_rank(theta[:, 3:], tol=1e-12) for theta in np.asarray(run.theta[:3])] == [0, 1, 2]
    assert run.held[:3].tolist() == [True, True, False]


def test_without_C_the_output_is_the_measured_state():
    run = dmac.simulate(dmac.examples.unstable_linear())
    np.testing.assert_array_equal(run.y, run.xi)
    assert not run.r.any()
    assert run.q.shape == (1000, 0)


def test_unstable_mode_that_Q_does_not_see_is_still_stabilised():
    controller = dmac.DMAC(theta0=[[2, 1]], Q=0, R=1)
    _, decision = eqx.filter_jit(controller.step)(
        controller.init(1, 1), jnp.ones(1), jnp.zeros(1), jax.random.key(0)
    )
    np.testing.assert_allclose(decision.K, [[-1.5]], rtol=1e-8)


def test_large_model_takes_the_library_path_to_the_same_gain():
    rng = np.random.default_rng(0)
    A, B = rng.normal(size=(16, 16)) / 4, rng.normal(size=(16, 3))
    controller = dmac.DMAC(theta0=np.hstack([A, B]))
    _, decision = eqx.filter_jit(controller.step)(
        controller.init(16, 3), jnp.ones(16), jnp.zeros(16), jax.random.key(0)
    )
    np.testing.assert_allclose(decision.K, lqr_gain(A, B, np.eye(16), np.eye(3)), atol=1e-8)
