"""DMD with control: `identify` with `modes`."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from fields import AUTO, EIGENVALUES, controller, gain, plant, recording
from scipy import io

import dmac_jax as dmac
from dmac_jax._cli import main


def fitted(X, u, **options):
    return dmac.identify({"X": X, "u": u}, "X", "u", **{"modes": 4} | options)


def frame(X, u):
    names = [f"T{i} (K)" for i in range(X.shape[1])]
    return pd.DataFrame(np.c_[0.5 * np.arange(len(u)), X, u], columns=["Time (s)", *names, "heater"])


@pytest.mark.parametrize("seed", range(5))
def test_eigenvalues_are_the_true_ones_and_those_of_pydmd(seed):
    from pydmd import DMDc

    X, u = recording(300, seed=seed)
    ours = fitted(X, u, about="zero", method="least_squares").eigenvalues
    with warnings.catch_warnings(action="ignore"):
        theirs = DMDc(svd_rank=4, svd_rank_omega=5).fit(X.T, u[None, :-1]).eigs
    np.testing.assert_allclose(np.sort_complex(ours), np.sort_complex(theirs), atol=1e-5)
    np.testing.assert_allclose(fitted(X, u).eigenvalues, EIGENVALUES, atol=1e-3)


@pytest.mark.parametrize(("sensors", "rows"), [(300, 1000), (12, 1000), (2000, 150)])
@pytest.mark.parametrize("noise", [0, 0.001, 0.1])
def test_auto_finds_the_rank(sensors, rows, noise):
    assert fitted(*recording(sensors, rows, noise), modes="auto").shapes.shape == (sensors, 4)


def test_pattern_and_arrays_of_any_orientation_give_one_fit(tmp_path):
    X, u = recording(36, 200)
    frame(X, u).to_csv(tmp_path / "log.csv", index=False)
    np.savez(tmp_path / "rows.npz", X=X, heater=u)
    np.savez(tmp_path / "frames.npz", X=X.reshape(-1, 6, 6), heater=u)
    io.savemat(tmp_path / "columns.mat", {"X": X.T, "heater": u[None]})
    for name, states in (("log.csv", "T*"), ("rows.npz", "X"), ("frames.npz", "X"), ("columns.mat", "X")):
        fit = dmac.identify(tmp_path / name, states, "heater", modes=4)
        np.testing.assert_allclose(fit.gain, fitted(X, u).gain, atol=1e-9)


def test_fit_is_a_plant_with_the_logs_offsets_and_gain():
    X, u = recording(100)
    fit = pickle.loads(pickle.dumps(fitted(X + 20, u + 3)))
    np.testing.assert_allclose(fit.gain[:, 0], gain(100), atol=0.01)
    pid = dmac.PID(np.arange(100) == 25, Kp=0, Ki=0.01, operating_point=dmac.OperatingPoint(u_offset=3))
    run = dmac.simulate(dmac.Experiment(fit, pid, 21, 1500))
    np.testing.assert_allclose(run.xi[-1], 20 + gain(100) / gain(100)[25], atol=0.02)


@pytest.mark.parametrize("make", [dmac.DMAC, dmac.AutoDMAC])
def test_fit_seeds_the_basis_and_the_model(make):
    fit, cold = fitted(*recording(100)), controller(100, make, modes=4)
    seeded = fit.seed(controller(100, make))
    np.testing.assert_array_equal(seeded.modes, fit.shapes)
    system = seeded.to_system(dmac.OnlineController(seeded).state)
    first = system.C @ np.linalg.solve(np.eye(len(system.A)) - system.A, system.B)
    np.testing.assert_allclose(first[:, 0], gain(100), atol=0.02)
    runs = [dmac.sweep(dmac.Experiment(plant(100), c, 1, 200, sensor_noise=0.002), seeds=8) for c in (seeded, cold)]
    assert runs[0].true_final_error.max() < 0.05 and runs[0].rms_error.median() < runs[1].rms_error.median()


def test_seeding_leaves_the_point_that_a_field_is_calmed_towards():
    X, u = recording(100)
    seeded = fitted(X[50:], u[50:]).seed(dmac.AutoDMAC(None, **AUTO))  # The log begins far from rest.
    ringing = dmac.Experiment(plant(100), seeded, steps=100, x0=[1, 0, 0, 0], sensor_noise=0.002)
    assert abs(dmac.simulate(ringing).x[-20:]).max() < 0.02


def test_sensor_that_is_mended_after_the_recording_is_not_taken_for_spillover():
    X, u = recording(12)
    X[:, 5] = np.nan
    with pytest.warns(UserWarning, match="Left out: sensor 5"):
        seeded = fitted(X, u).seed(dmac.AutoDMAC(None, **AUTO))
    online = dmac.OnlineController(seeded, n_inputs=1, n_measured=12)
    for k in range(70):
        online.update(np.where(np.arange(12) == 5, k / 50, 0) + 1e-3 * np.sin(k * np.arange(1, 13)))
    assert online.state.spill.lately < 1e-4


def test_dead_time_and_history_reach_the_seeded_controller():
    fit = fitted(*recording(60, late=5), history=2)
    seeded = fit.seed(controller(60, dmac.AutoDMAC))
    run = dmac.simulate(dmac.Experiment(fit, seeded, 1, 200, sensor_noise=0.002))
    assert seeded.dead_time >= 5 and run.metrics["true_final_error"] < 0.02


def test_measured_disturbance_stands_beside_the_modes():
    (X, u), (weather, w) = recording(60), recording(60, seed=1)
    fit = dmac.identify({"X": X + weather, "u": u, "w": w}, "X", "u", measured_disturbances="w", modes=4)
    np.testing.assert_allclose(fit.eigenvalues, EIGENVALUES, atol=1e-3)
    parts = {"limits": dmac.InputLimits(-5, 5), "operating_point": dmac.OperatingPoint(xi_scale=1)}
    seeded = fit.seed(dmac.AutoDMAC(np.arange(61) == 15, **parts))
    run = dmac.simulate(dmac.Experiment(fit, seeded, 1, 200, schedule={"w": lambda t: np.ones(1) * (t > 100)}))
    assert run.u[-1, 0] == pytest.approx(1 / gain(60)[15] - 1, abs=0.05)


def test_broken_sensors_are_left_out_and_single_readings_filled_in():
    X, u = recording(100)
    X[np.random.default_rng(0).random(X.shape) < 0.02] = np.nan
    X[:, 10], X[:, 40], X[:, 70] = np.nan, 7, 1000 * np.random.default_rng(1).normal(size=len(u))
    with pytest.warns(UserWarning, match=r"Left out: sensor 10 \[T10 \(K\)\] .*sensor 40 .*stuck at 7.*sensor 70"):
        fit = dmac.identify(frame(X, u), "T*", "heater", modes="auto")
    assert list(fit.broken_sensors) == [10, 40, 70] and fit.pairs == 999
    np.testing.assert_allclose(fit.eigenvalues, EIGENVALUES, atol=1e-3)
    seeded = fit.seed(controller(100, dmac.AutoDMAC))
    assert dmac.simulate(dmac.Experiment(plant(100), seeded, 1, 200)).metrics["true_final_error"] < 0.01
    with pytest.raises(ValueError, match="C tracks what the log does not show: sensor 40"):
        fit.seed(dmac.DMAC(np.arange(100) == 40))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"modes": 21}, "20 sensors can show no more"),
        ({"modes": 6}, "shows only 4 modes"),
        ({"modes": 0}, "modes must be"),
        ({"modes": "best"}, "auto"),
        ({"modes": np.eye(20)}, "finds the shapes itself"),
        ({"modes": None, "method": "least_squares"}, "Set modes='auto'"),
    ],
)
def test_modes_that_the_log_cannot_give_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fitted(*recording(20, noise=0), **options)


def test_many_exact_sensors_need_no_modes():
    fit = fitted(*recording(20, noise=0), modes=None)
    np.testing.assert_allclose(fit.eigenvalues, EIGENVALUES, atol=1e-6)
    np.testing.assert_allclose(fit.gain[:, 0], gain(20), atol=1e-6)


def test_many_sensors_without_modes_name_the_cure():
    with pytest.warns(UserWarning, match="all 60 sensors.*modes='auto'"):
        fit = fitted(*recording(60), modes=None, dead_time=0)
    assert len(repr(fit).splitlines()) < 15


def test_every_fit_prints_its_gain_and_time_constants():
    u, x = np.random.default_rng(0).normal(size=100), np.zeros(100)
    for k in range(99):
        x[k + 1] = np.exp(-2 / 30) * x[k] + 2.5 * (1 - np.exp(-2 / 30)) * u[k]
    fit = dmac.identify({"level": x, "pump": u}, "level", "pump", dt=2)
    assert repr(fit).splitlines()[:4] == [
        fit.verdict.text,
        "gain from pump: 2.5 to level (90%: 2.5 to 2.5)",
        "dead time of pump: none found",
        "time constants: 30",
    ]
    np.testing.assert_allclose(fit.eigenvalues, [np.exp(-2 / 30)])


def test_command_line_prints_the_modes_and_draws_a_few_sensors(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    frame(*recording(100)).to_csv("log.csv", index=False)
    assert main(["identify", "log.csv", "--state=T*", "--input=heater", "--modes=auto", "--figure=fit.png"]) == 0
    text = capsys.readouterr().out
    assert "100 sensors are reduced to 4 shapes" in text and "frequency (Hz)" in text
    assert len(text.splitlines()) < 20 and (tmp_path / "fit.png").exists()
