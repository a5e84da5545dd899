"""Signals for a spreadsheet, files for MATLAB, and controllers."""

import json
from collections.abc import Callable
from pathlib import Path

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat
from simple import Proportional

import dmac_jax as dmac
from dmac_jax._cli import main

NAMES = {"x": ["level (cm)", "=1+1"], "u": "pump (V)", "time": "s"}
PLANT = dmac.plants.Linear(np.diag([0.5, 0.2]), [1, 1], x0=[0, 0], dt=2, signal_names=NAMES)
TANK = dmac.Experiment(PLANT, dmac.PID([1, 0], Kp=0.2, Ki=0.1), reference=2, steps=60)


def test_csv_holds_the_metrics_unless_asked_for_signals(tmp_path):
    dmac.save(run := dmac.simulate(TANK), tmp_path / "metrics.csv")
    assert pd.read_csv(tmp_path / "metrics.csv").peak_input.tolist() == [pytest.approx(run.u.max())]
    columns = json.loads((tmp_path / "metrics.csv-metadata.json").read_text())["tableSchema"]["columns"]
    assert {"titles": "peak_input", "schema:unitText": "V"} in columns
    dmac.save(run, tmp_path / "signals.csv", signals=True)
    table = pd.read_csv(tmp_path / "signals.csv")
    np.testing.assert_allclose(
        table[["time (s)", "x1: level (cm)", "x2: =1+1", "u: pump (V)"]], np.c_[run.t, run.x, run.u]
    )


def test_study_has_a_row_for_each_sample_of_each_run(tmp_path):
    study = dmac.sweep(
        TANK.replace(signal_names=None, sensor_noise=0.1), {"Kp": [0.1, 0.2]}, seeds=3, keep=["y", "u"]
    )
    dmac.save(study, tmp_path / "study.csv", signals="y")
    table = pd.read_csv(tmp_path / "study.csv")
    assert list(table) == ["Kp", "seed", "time", "status", "y"]
    np.testing.assert_allclose(table.query("Kp == 0.2 and seed == 1").y, study.y[1, 1, :, 0])


def test_mat_holds_everything_under_names_that_matlab_accepts(tmp_path):
    metrics = {"kg/s": lambda run: run.y.max(), "kg_s": lambda run: run.y.min(), "end": lambda run: run.y[-1, 0]}
    grid = {"controller": {"μ": TANK.controller, "b": dmac.PID([1, 0], Kp=0.1)}}
    dmac.save(study := dmac.sweep(TANK, grid, seeds=3, keep="x", metrics=metrics), tmp_path / "study.mat")
    found = loadmat(tmp_path / "study.mat", simplify_cells=True)
    for there, here in {
        "x": "x",
        "kg_s": "kg_s",
        "kg_s_1": "kg/s",
        "end_1": "end",
        "controller": "controller",
    }.items():
        np.testing.assert_array_equal(found[there], study[here])
    about = found["about"]
    assert (
        list(about["dimensions"]["x"]) == ["controller", "seed", "time", "state"] and about["format_version"] == 1
    )
    assert (about["units"]["final_error"], about["signal_names"]["u"]) == ("cm", "pump (V)")
    assert about["settings"] == study.settings and about["full_names"]["kg_s_1"] == "kg/s"


class Layered(Proportional):
    layers: tuple = ()
    options: dict | None = None


@pytest.mark.parametrize(
    "controller",
    [
        dmac.examples.cart_pole().replace(xi_max=[np.inf, np.inf, 0.1, np.inf], u_rate=2, calm=np.pi).controller,
        dmac.examples.burgers().replace(probing=dmac.Probing("gaussian")).controller,
        dmac.LQR([1, 0], Q=np.eye(3) + 0.1),
        TANK.controller,
        Proportional([1], jnp.ones(()) / 3),
        Layered([1], 0.5, (jnp.eye(2), [jnp.arange(3), 2]), {"type": "a", "most": jnp.full(2, jnp.inf)}),
    ],
    ids=lambda controller: type(controller).__name__,
)
def test_controller_comes_back_exactly(controller, tmp_path):
    dmac.save(controller, tmp_path / "c.json")
    assert eqx.tree_equal(dmac.load(tmp_path / "c.json", classes=[Proportional, Layered]), controller)


def test_controller_of_format_1_opens():
    controller = dmac.load(Path(__file__).with_name("stored") / "controller_v1.json")
    assert (controller.calm, controller.limits.u_rate, controller.history, controller.dead_time) == (2.5, 10, 0, 8)


class WithCode(Proportional):
    shape: Callable = jnp.tanh


def test_what_would_not_come_back_is_refused(tmp_path):
    run, own = dmac.simulate(TANK), tmp_path / "own.json"
    dmac.save(Proportional([1], jnp.ones(())), own)
    dmac.OnlineController(dmac.DMAC(1)).save(tmp_path / "state.json")
    for call, message in [
        (lambda: dmac.load(own), "holds a 'Proportional'"),
        (lambda: dmac.load(tmp_path / "state.json"), "OnlineController.load"),
        (lambda: dmac.save(WithCode([1], jnp.ones(())), tmp_path / "a.json"), "cannot be saved"),
        (lambda: dmac.save(TANK.controller, tmp_path / "a.nc"), "must end in .json"),
        (lambda: dmac.save(run, tmp_path / "a.nc", signals=True), "always hold everything"),
        (lambda: dmac.save(run, tmp_path / "a.csv", signals="yy"), "signal"),
        (lambda: dmac.save(dmac.sweep(TANK, seeds=1), tmp_path / "a.csv", signals=True), "keep="),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert not list(tmp_path.glob("a.*"))


def test_commands_save_a_tuned_controller_and_run_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.toml").write_text(
        '[plant]\ntype = "Linear"\nA = 0.5\nB = 1\nx0 = 0\n[controller]\ntype = "PID"\nC = 1\nKp = 0.2\n'
        "[experiment]\nreference = 1\nsteps = 100\n[tune]\nvalidation_seeds = 2"
    )
    assert main(["tune", "a.toml", "Kp", "--iterations", "4", "--seeds", "2", "--output", "pid.json"]) == 0
    assert main(["run", "a.toml", "--set", "controller=pid.json", "--output", "run.csv", "--signals"]) == 0
    assert pd.read_csv("run.csv").u[0] == pytest.approx(dmac.load("pid.json").Kp.item()) != 0.2
