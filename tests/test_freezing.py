"""Stopping and starting the learning of an `OnlineController`."""

import pickle

import jax.numpy as jnp
import numpy as np
import pytest
from simple import Proportional

import dmac_jax as dmac

PARTS = {"limits": dmac.InputLimits(-5, 5), "operating_point": dmac.OperatingPoint(xi_scale=1)}
CONTROLLERS = {"AutoDMAC": dmac.AutoDMAC(1, history=0, **PARTS), "DMAC": dmac.DMAC(1, P0=1000, **PARTS)}
PLANT = dmac.plants.Linear(0.9, 0.5, x0=0, dt=0.1)


def inputs(online, gain, reference, x, steps=150):
    rows = []
    for _ in range(steps):
        rows.append(online.update(x, reference)[0])
        x = 0.9 * x + gain * rows[-1]
    return np.array(rows), x


@pytest.mark.parametrize("kind", CONTROLLERS)
def test_frozen_controller_tracks_quietly_keeps_its_model_and_learns_again(kind, tmp_path):
    online = dmac.OnlineController(CONTROLLERS[kind])
    x, before = inputs(online, 0.5, 1, 0.0)[1], online.state
    online.freeze()
    online.save(tmp_path / "cold.json")
    online = dmac.OnlineController.load(tmp_path / "cold.json")
    u, x = inputs(online, 0.4, 2, x, steps=300)
    assert online.frozen and x == pytest.approx(2, abs=1e-4) and np.ptp(u[-20:]) < 1e-5
    for name in ("theta", "P", "K"):
        np.testing.assert_array_equal(getattr(online.state, name), getattr(before, name))

    online.unfreeze()
    u, x = inputs(online, 0.4, 1, x)
    assert np.ptp(u[-20:]) > 1e-4 and x == pytest.approx(1, abs=0.05)
    assert not np.allclose(online.state.theta, before.theta, atol=0.01)


def test_controller_after_a_run_goes_on_as_a_longer_run_does():
    experiment = dmac.Experiment(PLANT, CONTROLLERS["DMAC"], 1, 60)
    online, run = dmac.OnlineController.after(experiment.replace(steps=50), seed=3), dmac.simulate(experiment, 3)
    np.testing.assert_allclose([online.update(xi, 1) for xi in run.xi[50:]], run.u[50:], rtol=1e-12)
    system = experiment.controller.to_system(run)
    np.testing.assert_allclose([system.A.item(), system.B.item(), system.dt], [0.9, 0.5, 0.1], atol=0.01)


class Doubled(dmac.DMAC):
    def step(self, state, xi, reference, key):
        return super().step(state, 2 * xi, 2 * reference, key)


@pytest.mark.parametrize("controller", [Proportional([1], jnp.ones(())), Doubled(1)], ids=["own", "subclass"])
def test_step_of_the_users_is_not_said_to_be_frozen(controller):
    with pytest.raises(TypeError, match="has no frozen_step"):
        dmac.OnlineController(controller).freeze()


def test_controller_from_margins_keeps_its_limits_online_and_can_be_stored(tmp_path):
    lqr = dmac.LQR([1], theta0=[[0.9, 0.1]], limits=dmac.InputLimits(-3, 3))
    frozen = dmac.margins(dmac.Experiment(dmac.plants.Linear(0.9, 0.1, x0=0), lqr, 1, 50)).controller
    online = dmac.OnlineController(frozen)
    online.update(0, 1)
    assert online.frozen and online.update(np.nan, 1, applied=50) == 3
    online.save(path := tmp_path / "frozen.json")
    copies = pickle.loads(pickle.dumps(online)), *(dmac.OnlineController.load(path, x) for x in (None, frozen))
    assert [(x.frozen, x.update(0.5, 1)) for x in copies] == [(True, online.update(0.5, 1))] * 3
