"""Whole small programs that use what commit a6ef57a brought, and no name that came later."""

import pickle

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import io, signal

import dmac_jax as dmac

NAMES = {"x": ["level (cm)"], "u": ["pump (V)"], "time": "s"}
TANK = dmac.plants.Linear(0.9, 0.1, x0=0, dt=2, signal_names=NAMES)
PI = dmac.Experiment(TANK, dmac.PID([1], Kp=3, Ki=0.5, limits=dmac.InputLimits(-5, 5, u_rate=4)), 1, 100)


def test_margins_in_a_report_a_study_and_another_library():
    found = dmac.margins(PI)
    assert found.stable and found.gain == pytest.approx(19 / 2.5)
    frequencies, L = found.frequency_response()
    assert L.shape == (len(frequencies), 1) and np.all(np.diff(frequencies) > 0)
    assert found.to_system().dt == 2
    study = dmac.sweep(PI, {"Kp": [3, 6]}, seeds=1, metrics=["gain_margin"])
    np.testing.assert_allclose(study.gain_margin[:, 0], [19 / 2.5, 19 / 5.5])
    assert dmac.simulate(PI.replace(controller=found.controller)).metrics["final_error"] < 1e-3


def test_from_a_run_to_files_of_every_kind(tmp_path):
    run = dmac.simulate(PI)
    dmac.save(run, tmp_path / "run.csv", signals=["y", "u"])
    np.testing.assert_allclose(pd.read_csv(tmp_path / "run.csv")["y: level (cm)"], run.y[:, 0])
    dmac.save(run, tmp_path / "run.mat")
    np.testing.assert_allclose(io.loadmat(tmp_path / "run.mat")["u"], run.u)
    dmac.save(PI.controller, tmp_path / "pid.json")
    assert dmac.load(tmp_path / "pid.json").limits.u_rate == 4
    online = pickle.loads(pickle.dumps(dmac.OnlineController.after(PI)))
    online.freeze()
    online.restart(u=1)
    assert online.frozen and online.update(1, 1) == pytest.approx(1)
    assert "pump (V), from -5 to 5" in dmac.export(online, tmp_path / "rig.c", dtype="float32")[1].read_text()


def test_from_a_log_with_the_weather_to_a_bounded_controller():
    u, weather = np.random.default_rng(0).normal(size=(2, 200))
    room = signal.lfilter([0, 0.1], [1, -0.9], u + 0.5 * weather)
    log = pd.DataFrame({"time": np.arange(200), "room": room, "heater": u, "outdoor": weather})
    log.loc[50, "room"] = -9999
    fit = dmac.identify(log, "room", "heater", measured_disturbances="outdoor", missing=[-9999])
    np.testing.assert_allclose(fit.A[0], [0.9, 0.05])
    point = dmac.OperatingPoint(xi_scale=1)
    seeded = fit.seed(dmac.AutoDMAC([1, 0], limits=dmac.InputLimits(-5, 5), operating_point=point, xi_max=[2, 9]))
    experiment = dmac.Experiment(fit, seeded, 1, 150).replace(signal_names={"u": ["power"]})
    assert dmac.simulate(experiment).metrics["bound_violation"] == 0


class Counting(dmac.Controller):
    """Its own names are those of later hooks and fields."""

    extras: float = 2.0

    def init(self, n_measured, n_inputs):
        return jnp.zeros(1)

    def step(self, state, xi, reference, key):
        return state + 1, dmac.Decision(self.extras * (reference - xi), None, state, None, None, False)

    def frozen_step(self, state, xi, reference, key):
        return state, self.step(state, xi, reference, key)[1]

    def on_restart(self, state, u):
        return 0 * state


def test_own_controller_that_freezes_and_restarts():
    online = dmac.OnlineController.after(experiment := PI.replace(controller=Counting([1])))
    online.freeze()
    assert (online.update(0, 1), online.state) == (2, 100)
    online.restart()
    assert online.state == 0
    assert dmac.margins(experiment.replace(extras=1)).gain == pytest.approx(19)


def test_state_that_is_a_pytree():
    def f(t, x, u, params):
        return {"level": 0.5 * x["level"] + u[0], "count": x["count"] + 1}

    plant = dmac.plants.Map(f, x0={"level": 0.0, "count": 0}, measure=lambda x: x["level"])
    assert dmac.simulate(dmac.Experiment(plant, Counting([1], 0.5), 1, 5)).y[-1] == 0.5
