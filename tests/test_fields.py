"""The paper's algorithm behind modes, and everything else with many sensors."""

import json
import pickle
import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from fields import A, B, controller, field, gain, plant, shapes
from native import Compiled, needs

import dmac_jax as dmac
from dmac_jax._cli import main


@pytest.mark.parametrize("modes", [4, shapes(60)], ids=["count", "shapes"])
def test_dmac_behind_modes_tracks_and_learns_the_field(modes):
    run = dmac.simulate(experiment := field(modes=modes).replace(excitation=0.3, steps=1000))
    assert run.theta.shape[1:] == (5, 6) and run.true_y[-200:].mean() == pytest.approx(1, abs=0.02)
    system = experiment.controller.to_system(run)
    learned = system.C @ np.linalg.solve(np.eye(len(system.A)) - system.A, system.B)
    np.testing.assert_allclose(learned[:, 0], gain(60), atol=0.1)


def test_a_mode_for_each_sensor_is_the_papers_algorithm():
    np.testing.assert_array_equal(dmac.simulate(field(6, modes=6)).u, dmac.simulate(field(6, modes=None)).u)


def test_dmac_calms_a_field_with_no_output():
    calmer = dmac.DMAC(None, modes=4, P0=1e4, R=0.1, excitation=0.01)
    ringing = dmac.Experiment(plant(60), calmer, steps=60, x0=[1, 0, 0, 0], sensor_noise=0.002)
    size = [abs(dmac.simulate(each).x[-20:]).max() for each in (ringing, ringing.without_control())]
    assert size[0] < 0.1 * size[1]


@pytest.mark.parametrize("make", [dmac.DMAC, dmac.AutoDMAC])
@pytest.mark.parametrize(
    ("modes", "message"),
    [
        (61, "60 sensors can show at most 60"),
        (shapes(60).T, "is it transposed"),
        (shapes(50), "a row for each sensor"),
        (shapes(60)[:, [0, 1, 1]], "span only 2"),
        (shapes(60)[:, 0], "a count, or a matrix"),
        ("auto", "modes"),
    ],
)
def test_modes_that_cannot_work_are_refused(make, modes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        field(make=make, modes=modes)


def test_weight_over_the_sensors_is_refused_with_the_size_that_modes_need():
    with pytest.raises(ValueError, match="5 amplitudes and outputs"):
        field(Q=np.ones(61))


def test_job_that_would_crawl_names_the_cure():
    crawling = field(modes=None).replace(steps=2)
    for job in (dmac.simulate, lambda e: dmac.sweep(e, seeds=1), lambda e: dmac.OnlineController(e.controller)):
        with pytest.warns(UserWarning, match="all 60 sensors.*modes=8") as caught:
            job(crawling)
        assert caught[0].filename == __file__
    with pytest.raises((MemoryError, ValueError), match="modes=8"):
        dmac.OnlineController(controller(100_000))


def test_theory_refuses_modes():
    with pytest.raises(ValueError, match="this DMAC has modes"):
        dmac.theory.closed_form(field(), dmac.simulate(field()))


def test_sweep_over_modes_is_the_separate_studies_and_is_stored(tmp_path):
    study = dmac.sweep(field(), {"modes": [1, 4], "R": [1, 10]}, seeds=4, store=tmp_path / "store")
    assert study.modes.values.tolist() == [1, 4] and len(dmac.summarize(study)) == 4
    np.testing.assert_array_equal(study.rms_error.sel(modes=4, R=1), dmac.sweep(field(), seeds=4).rms_error)
    assert (study.rms_error.sel(modes=1) != study.rms_error.sel(modes=4)).all()
    np.testing.assert_array_equal(dmac.load(tmp_path / "store").rms_error, study.rms_error)
    assert dmac.replay(study.sel(modes=1, R=1, seed=0)).run.theta.shape[1] == 2
    assert dmac.plotting.sensitivity(study, "modes")[-1].get_xlabel() == "modes"
    with pytest.raises(ValueError, match="at most 60"):
        dmac.sweep(field(), {"modes": [4, 61]})


def test_tuning_behind_modes_helps_and_prints_without_finding_margins():
    tuned = dmac.tune(field(50, R=100).replace(steps=100), ["R"], iterations=8, seeds=4, progress=False)
    assert tuned.history.loss.min() < 0.9 * tuned.history.loss[0]
    assert "ask for tuned.margins" in repr(tuned) and "margins" not in vars(tuned)
    assert len(tuned.plot()[0].lines) < 10


def test_margins_of_a_field_are_those_of_its_true_loop():
    found = dmac.margins(experiment := field(400, modes=shapes(400)))
    online = dmac.OnlineController.after(experiment)
    assert online.margins().gain == pytest.approx(found.gain, rel=0.2)

    def grows(factor):
        (frozen := pickle.loads(pickle.dumps(online))).freeze()
        x, sizes = np.zeros(4), []
        for _ in range(400):
            x = experiment.plant.transition(0, x, factor * frozen.update(shapes(400) @ x, 0.1))
            sizes.append(float(abs(x).max()))
        return not max(sizes) < 50

    assert grows(1.1 * found.gain) and not grows(0.9 * found.gain)


@pytest.mark.parametrize("modes", [4, shapes(60)], ids=["count", "shapes"])
def test_checkpoint_pickle_and_settings_carry_the_modes(modes, tmp_path):
    online, xi = dmac.OnlineController.after(field(modes=modes)), 0.5 * gain(60)
    online.save(tmp_path / "now.json")
    copies = dmac.OnlineController.load(tmp_path / "now.json"), pickle.loads(pickle.dumps(online))
    assert copies[0].update(xi, 1) == copies[1].update(xi, 1) == online.update(xi, 1)
    dmac.save(field(modes=modes).controller, tmp_path / "settings.json")
    np.testing.assert_array_equal(dmac.load(tmp_path / "settings.json").modes, modes)


def test_manual_mode_is_left_without_a_bump_and_a_restart_keeps_the_modes():
    online = dmac.OnlineController.after(experiment := field(excitation=0.01))
    x, applied = np.array(dmac.simulate(experiment).x[-1]), None
    for _ in range(200):
        xi = shapes(60) @ x
        u = online.update(xi, xi[15], applied=applied)
        x, applied = A @ x - B, -1
    assert u == pytest.approx(-1, abs=0.05)
    learned = np.array(online.state.sensors.basis.shapes)
    online.restart()
    np.testing.assert_array_equal(online.state.sensors.basis.shapes, learned)


@needs("cc")
def test_exported_dmac_does_without_a_sensor_as_python_does(tmp_path):
    online = dmac.OnlineController(controller(100, modes=4))
    dmac.export(online, tmp_path / "rig.c")
    compiled = Compiled(tmp_path)
    for xi in np.where(np.arange(100) == 70, np.nan, dmac.simulate(field(100)).xi[:30]):
        np.testing.assert_allclose(compiled.update(xi, 1), online.update(xi, 1), atol=1e-6)
    assert online.state.k == 30


def test_study_file_and_command_line_sweep_modes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = 'format_version = 1\nexample = "vibrating_beam"\n[controller]\nmodes = 4\n[sweep]\nseeds = 2\n'
    (tmp_path / "beam.toml").write_text(text)
    assert main(["sweep", "beam.toml", "--vary", "modes=1,4", "--output", "out.nc"]) == 0
    assert (study := dmac.load("out.nc")).modes.values.tolist() == [1, 4]
    assert json.loads(study.settings) and study.true_final_error.sel(modes=4).max() < 0.25


def test_long_run_of_a_thousand_sensors_with_a_metric_of_the_users():
    pid = dmac.PID(np.arange(1024) == 256, Kp=0, Ki=0.01)
    experiment = dmac.Experiment(plant(1024), pid, 1, 6000)
    study = dmac.sweep(experiment, seeds=2, metrics={"peak": lambda run: jnp.abs(run.xi[-1]).max()})
    np.testing.assert_allclose(study.peak, abs(gain(1024)).max() / gain(1024)[256], rtol=1e-3)


@pytest.mark.parametrize("make", [dmac.DMAC, dmac.AutoDMAC])
def test_nothing_is_as_large_as_the_square_of_the_sensors(make):
    """At this size one such array takes 80 GB."""
    experiment = field(100_000, make).replace(steps=30)
    with warnings.catch_warnings(action="ignore"):
        run = dmac.simulate(experiment)
    assert run.status == dmac.Status.OK
    assert np.isfinite(dmac.OnlineController(experiment.controller).update(run.xi[5], 1))
    assert max(map(len, (repr(experiment), repr(run), repr(dmac.modes(experiment))))) < 2000
