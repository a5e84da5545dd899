"""AutoDMAC, PID and the gallery."""

import dataclasses
import warnings

import control
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from simple import GALLERY, lag

import dmac_jax as dmac
from dmac_jax import AutoDMAC, Experiment, InputLimits, OperatingPoint, plants
from dmac_jax._cli import main
from dmac_jax._files.study import read_study


def first_order(A=0.9, B=0.1, reference=1, gain=1.0, **options):
    """One structure for most tests, so that they share a kernel. `gain` acts on B from step 300."""
    controller = AutoDMAC(1, limits=InputLimits(-3, 3), operating_point=OperatingPoint(0, 0, 1, 3), **options)
    schedule = {"B": B * np.where(np.arange(600) < 300, 1, gain).reshape(-1, 1, 1)}
    return Experiment(
        plants.Linear(A, B, x0=0, dt=0.5), controller, reference, 600, sensor_noise=0.002, schedule=schedule
    )


@pytest.mark.parametrize("name", GALLERY)
@pytest.mark.examples
def test_one_setting_controls_the_gallery_and_starts_gently(name):
    experiment = getattr(dmac.examples, name)()
    study = dmac.sweep(experiment, seeds=16, keep=["true_y", "r"])
    error = abs(study.true_y - study.r).max("output").values
    assert (np.hstack([error[:, 480:600], error[:, -120:]]).max(1) < float(experiment.tolerance)).mean() >= 0.9
    assert np.median(error[:, :600].max(1) / error[:, 0]) < 1.6


def test_probing_stops_by_itself_and_a_gain_that_changes_sign_is_relearned():
    for seed in range(8):
        run = dmac.simulate(first_order(gain=-1), seed)
        probing = abs(run.v[:, 0]) / 3
        assert max(probing[200:300].max(), probing[500:].max()) < 3e-4
        assert abs(run.y[330:] - 1).max() < 0.05


def test_first_input_only_probes_and_no_design_fails():
    run = dmac.simulate(first_order())
    assert run.u[0] == run.v[0] and not run.held.any()


def test_model_that_cannot_be_stabilised_leaves_the_gain_finite():
    experiment = first_order(A=0.5, history=0, theta0=[[2, 0, 0]], P0=1e-12, excitation=0, least_excitation=0)
    assert np.isfinite(dmac.simulate(experiment.replace(reference=0, sensor_noise=0)).K).all()


def test_calm_trades_speed_for_a_quiet_input():
    fast, calm = (dmac.simulate(first_order(calm=value)) for value in (1, 10))
    assert fast.metrics["settling_time"] < calm.metrics["settling_time"]
    assert np.diff(fast.u[400:, 0]).std() > 2 * np.diff(calm.u[400:, 0]).std()


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"reference": 5}, "5 is beyond the limits' reach"),
        ({"A": 0.99995, "B": 5e-5}, "far too short"),
        ({"A": 4, "B": 3}, "far too long"),
        ({}, None),
    ],
)
def test_run_that_cannot_succeed_says_why(changes, reason):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        for seed in range(4):
            dmac.simulate(first_order(**changes), seed)
    assert [reason in str(each.message) for each in said] == [True] * 4 * bool(reason), [
        str(each.message) for each in said
    ]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: AutoDMAC(1, operating_point=OperatingPoint()), "needs limits="),
        (lambda: AutoDMAC(1, limits=InputLimits(0, 1)), "needs operating_point="),
        (lambda: AutoDMAC(1, limits=InputLimits(0), operating_point=OperatingPoint()), "or else u_scale"),
        (lambda: first_order(dead_time=1.5), "dead_time must be an integer"),
        (lambda: first_order().replace(C=[[1], [2]]), "more outputs at set points than it has inputs"),
        (lambda: dmac.OnlineController(dmac.PID(1)), "sample_time"),
    ],
)
def test_what_is_missing_is_explained(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()


def test_learned_model_reads_back_in_the_plants_units():
    experiment = first_order(A=0.8).replace(xi_scale=0.7, sensor_noise=0)
    run = dmac.simulate(experiment)
    assert experiment.controller.to_system(run).dt == 0.5
    system = experiment.controller.to_system(run, library="control")
    np.testing.assert_allclose(
        control.step_response(system, 10).outputs, 0.5 * (1 - 0.8 ** np.arange(21)), atol=0.03
    )


def test_online_loop_equals_simulate_and_continues_from_a_checkpoint(tmp_path):
    run, online = dmac.simulate(first_order()), dmac.OnlineController(first_order().controller)
    np.testing.assert_allclose([online.update(xi, 1) for xi in run.xi[:50]], run.u[:50], atol=1e-8)
    online.save(tmp_path / "auto.json")
    assert dmac.OnlineController.load(tmp_path / "auto.json").update(1, 1) == online.update(1, 1)


@pytest.mark.parametrize(("reference", "reached"), [(1, 1), (5, 3)])
def test_online_loop_copes_with_lost_measurements_and_rounded_inputs(reference, reached):
    online, x, applied = dmac.OnlineController(first_order().controller), np.zeros(1), None
    for lost in np.random.default_rng(0).random(400) < 0.2:
        u = online.update(np.nan if lost else x, reference, applied=applied)
        assert not lost or applied is None or u == applied
        x = 0.9 * x + 0.1 * (applied := np.round(u, 2))
    assert x == pytest.approx(reached, abs=0.05)
    assert ["beyond the limits" in reason for reason in online.explain()] == [True] * (reference > reached)


def test_single_precision():
    with jax.enable_x64(False):
        assert (dmac.sweep(dmac.examples.cart_pole(), seeds=16).final_error < 0.05).all()


def test_study_file_and_command(tmp_path, capsys):
    (tmp_path / "study.toml").write_text(
        '[plant]\ntype = "Linear"\nA = 0.9\nB = 0.1\nx0 = 0\n'
        '[controller]\ntype = "AutoDMAC"\nC = [1]\nu_min = 0\nu_max = 2\nxi_scale = 1\nhistory = 0\n'
        "[experiment]\nreference = 5\nsteps = 300"
    )
    assert read_study(tmp_path / "study.toml").experiment.controller.at_rest(1, 1)[1] == 1
    assert main(["run", str(tmp_path / "study.toml"), "--figure", str(tmp_path / "run.png")]) == 0
    assert "beyond the limits' reach" in capsys.readouterr().err
    assert main(["run", "cruise", "--as-published"]) == 1


def test_pid_follows_its_difference_equation_and_does_not_wind_up():
    pid = dmac.PID(1, Kp=0.3, Ki=0.4, Kd=0.1, Tf=0.2, limits=InputLimits(-1, 1))
    experiment = Experiment(dataclasses.replace(lag, dt=0.5), pid, np.ones(100), 100)
    run = dmac.simulate(experiment)
    y, z = np.asarray(run.y[:, 0]), control.tf([1, 0], 1, 0.5)
    terms = ((0.3 + 0.4 * 0.5 / (z - 1), 1 - y), (-0.1 * (z - 1) / (0.7 * z - 0.2), y))
    np.testing.assert_allclose(
        run.u[:, 0], sum(control.forced_response(G, U=x).outputs for G, x in terms), atol=1e-10
    )
    limited = dmac.simulate(experiment.replace(reference=jnp.where(jnp.arange(100) < 60, 10.0, 1.0)))
    assert limited.u.max() == 1 and abs(limited.y[80:] - 1).max() < 0.05
