"""Retrospective cost adaptive control."""

import jax
import numpy as np
import pytest
from native import Compiled, needs

import dmac_jax as dmac
from dmac_jax._cli import main

LAG = dmac.plants.Linear(0.9, 0.1, x0=0)
LIMITS = dmac.InputLimits(-2, 2)
SIMPLE = dmac.Experiment(LAG, dmac.RCAC([1], limits=LIMITS), 1, 200, sensor_noise=0.002)


def earlier(x, lag):
    return np.pad(x, [(lag, 0)] + [(0, 0)] * (x.ndim - 1))[: len(x)]


@pytest.mark.parametrize(
    ("B", "target", "forgetting"),
    [
        ([[0.1], [0.3]], [0.5, 1], 1),
        ([[0.1], [0.3]], [1], 0.95),
        ([[0.2, 0.1], [0, 0.3]], [[[1, 0.5], [0, 1]], [[0.2, 0], [0, 0.1]]], 0.98),
    ],
)
def test_coefficients_minimise_the_retrospective_cost(B, target, forgetting):
    m, order, P0, steps = len(B[0]), 2, 3.0, 40
    rcac = dmac.RCAC(np.eye(m, 2), order, P0, target, forgetting)
    plant = dmac.plants.Linear([[0.8, 0.1], [0, 0.7]], B, x0=[1, -1])
    run = jax.device_get(dmac.simulate(dmac.Experiment(plant, rcac, 1, steps, sensor_noise=0.05)))
    z, N = run.y - run.r, np.reshape(target, (-1, m, m))
    past = [earlier(run.u, lag + 1) for lag in range(order)] + [earlier(z, lag) for lag in range(order)]
    phi = np.hstack([*past, z.cumsum(0)])
    np.testing.assert_allclose(run.u, np.einsum("kij,kj->ki", run.K, phi), atol=1e-12)

    Phi = np.array([np.kron(np.eye(m), row) for row in phi])
    Phi_f = sum(each @ earlier(Phi, lag) for lag, each in enumerate(N, 1))
    u_f = sum(earlier(run.u, lag) @ each.T for lag, each in enumerate(N, 1))
    for k in (5, steps - 1):
        roots = np.repeat(forgetting ** ((k - np.arange(1, k + 1)) / 2), m)
        size, prior = Phi.shape[2], np.sqrt(forgetting**k / P0)
        rows = np.vstack([roots[:, None] * np.vstack(Phi_f[1 : k + 1]), prior * np.eye(size)])
        best = np.linalg.lstsq(rows, np.r_[roots * (u_f - z)[1 : k + 1].ravel(), np.zeros(size)])[0]
        np.testing.assert_allclose(run.K[k].ravel(), best, atol=1e-9)


@pytest.mark.parametrize("name", ["cruise", "motor_speed", "heater_with_dead_time", "ringing_spring"])
def test_one_setting_holds_plants_of_the_gallery(name):
    auto = (experiment := getattr(dmac.examples, name)()).controller
    units = {"xi_offset": auto.operating_point.xi_offset, "xi_scale": auto.operating_point.xi_scale}
    point = dmac.OperatingPoint(**units, u_scale=(auto.limits.u_max - auto.limits.u_min) / 2)
    rcac = dmac.RCAC(auto.C, 2, 10, np.eye(6)[5], limits=auto.limits, operating_point=point)
    assert dmac.summarize(dmac.sweep(experiment.replace(controller=rcac), seeds=16)).tracks.item() >= 0.9


def test_defaults_hold_a_lag_without_limits():
    assert (dmac.sweep(SIMPLE.replace(controller=dmac.RCAC([1]), steps=500), seeds=8).true_final_error < 0.02).all()


def test_long_time_on_a_limit_leaves_no_windup():
    run = dmac.simulate(SIMPLE.replace(reference=np.r_[np.full(150, 5), np.ones(50)]))
    assert run.u.max() == 2 and abs(run.y[-10:] - 1).max() < 0.05


def test_without_C_it_calms_the_plant():
    unstable = dmac.plants.Linear(1.05, 1, x0=1)
    assert dmac.simulate(dmac.Experiment(unstable, dmac.RCAC(None), steps=100)).metrics["final_error"] < 1e-3


def test_margin_is_the_factor_at_which_the_frozen_loop_turns_unstable():
    found = dmac.margins(SIMPLE)
    frozen = SIMPLE.replace(controller=found.controller, steps=1500)
    calm, wild = dmac.sweep(frozen, {"B": 0.1 * found.gain * np.array([0.9, 1.1])}, seeds=1).true_final_error[:, 0]
    assert calm < 0.1 < wild


def test_tuning_helps():
    tuned = dmac.tune(
        SIMPLE.replace(P0=1e-4, steps=50), ["P0", "target"], iterations=8, seeds=2, validation_seeds=8
    )
    assert tuned.history.validation_loss[tuned.best] < 0.7 * tuned.history.validation_loss[0]


def test_online_it_goes_on_from_a_checkpoint_holds_through_a_gap_and_takes_over_without_a_bump(tmp_path):
    run, online = dmac.simulate(SIMPLE), dmac.OnlineController.after(SIMPLE.replace(steps=100))
    online.save(tmp_path / "rcac.json")
    online = dmac.OnlineController.load(tmp_path / "rcac.json")
    np.testing.assert_allclose([online.update(xi, 1) for xi in run.xi[100:]], run.u[100:])
    assert online.update(np.nan, 1) == pytest.approx(run.u[-1])
    online.restart(u=0.5)
    assert online.update(0.5, 0.5) == pytest.approx(0.5, abs=1e-6)


@needs("cc")
def test_export_acts_as_python_does(tmp_path):
    dmac.export(online := dmac.OnlineController(SIMPLE.controller), tmp_path / "rig.c")
    compiled = Compiled(tmp_path)
    for xi in dmac.simulate(SIMPLE).xi[:50]:
        np.testing.assert_allclose(compiled.update(xi, 1), online.update(xi, 1), atol=1e-6)


def test_study_file_names_it(tmp_path, capsys):
    (path := tmp_path / "study.toml").write_text(
        '[plant]\ntype = "Linear"\nA = 0.9\nB = 0.1\n[controller]\ntype = "RCAC"\nC = [1]\nu_max = 2\n'
        "[experiment]\nreference = 1\nsteps = 300\n[sweep]\nseeds = 2\n[sweep.grid]\nP0 = [1, 10]\n"
    )
    assert main(["sweep", str(path)]) == 0
    assert "100" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"target": [0, 0]}, "all zero"),
        ({"target": np.ones((2, 2, 2))}, "target must be 2×1×1"),
        ({"P0": np.eye(2)}, "K is 1×9"),
        ({"order": 0}, "order must"),
    ],
)
def test_mistake_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        SIMPLE.replace(**settings)


def test_it_follows_an_operator_and_learns_nothing_from_the_error_that_they_leave():
    online, y = dmac.OnlineController.after(SIMPLE), 1
    gains = []
    for _ in range(100):
        u, y = online.update(y, 1, applied=0.7), 0.9 * y + 0.07
        gains.append(online.state.K)
    assert u == pytest.approx(0.7, abs=0.3 * abs(gains[-1][0, -1]) + 0.01)
    np.testing.assert_array_equal(gains[-1], gains[5])
