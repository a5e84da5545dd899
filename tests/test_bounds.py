"""The metric of how far a run passed its bounds, and the bounds as settings."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dmac_jax as dmac
from dmac_jax._cli import main
from dmac_jax._files.settings import decode
from dmac_jax._files.study import BUILT_IN
from dmac_jax._outcomes.metrics import Bounds

inf = np.inf


class Resting(dmac.AutoDMAC):
    """It has the settings, and little to compile."""

    def step(self, state, xi, reference, key):
        return state, dmac.Decision(u=np.zeros(1))


# The input moves nothing, so the true measurements are known: 0, 1, 2, 3 and 0, −10, −20, −30.
PLANT = dmac.plants.Map(lambda t, x, u, p: x + np.array([1, -10]), x0=[0, 0], params={"bound_violation": 0})
FREE = Resting(
    [1, 0], limits=dmac.InputLimits(-1, 1), operating_point=dmac.OperatingPoint(xi_scale=[2, 100]), history=0
)
BOUNDED = dmac.Experiment(PLANT, FREE, 0, 4, sensor_noise=1).replace(xi_min=[-inf, -20], xi_max=[2, inf])


def test_violation_is_the_worst_true_excess_in_shares_of_the_scale(tmp_path):
    grid = {"xi_max": [[2, inf], [inf, inf]], "xi_min": [[-inf, -20], [-inf, -inf]]}
    study = dmac.sweep(BOUNDED, grid, seeds=1, store=tmp_path)
    np.testing.assert_allclose(dmac.summarize(study).bound_violation, [0.5, 0.5, 0.1, 0])
    xr.testing.assert_identical(dmac.sweep(BOUNDED, grid, seeds=1, store=tmp_path), study)
    xr.testing.assert_equal(dmac.load(tmp_path), study)
    assert "bound_violation  0.5" in repr(dmac.simulate(BOUNDED))


def test_violation_has_a_finite_derivative_beside_infinite_bounds():
    def violation(high, scale):
        bounds = Bounds(-inf, high, scale)
        return bounds.metrics(bounds.farthest(np.zeros(2), np.array([3.0, -30])))["bound_violation"]

    slopes = jax.jit(jax.grad(violation, (0, 1)))(np.array([2, inf]), np.array([2.0, 100]))
    np.testing.assert_allclose(slopes, [[-0.5, 0], [-0.25, 0]])


def test_only_a_controller_with_bounds_has_it():
    controllers = {"pid": dmac.PID(C=[1, 0], Kp=1), "bounded": BOUNDED.controller}
    study = dmac.sweep(BOUNDED, {"controller": controllers}, seeds=1)
    np.testing.assert_allclose(study.bound_violation[:, 0], [np.nan, 0.5])
    assert "bound_violation" not in dmac.sweep(BOUNDED.replace(controller=controllers["pid"]), seeds=1)


def test_it_gives_way_to_a_parameter_or_a_metric_of_the_users():
    study = dmac.sweep(BOUNDED, {"bound_violation": [7]}, seeds=1)
    assert (study.bound_violation.item(), study.bound_violation_metric.item()) == (7, 0.5)
    study = dmac.sweep(BOUNDED, seeds=1, metrics={"bound_violation": lambda run: run.x.max()})
    assert (study.bound_violation.item(), study.bound_violation_metric.item()) == (3, 0.5)


STUDY = """
[plant]
type = "Linear"
A = [[0.5, 0], [0, 1]]
B = [1, 0]
x0 = [0, 3]
[controller]
type = "AutoDMAC"
C = [1, 0]
u_min = -1
u_max = 1
xi_scale = 2
history = 0
measured_disturbances = [1]
xi_min = [-inf, 0]
[experiment]
steps = 4
"""


def test_bounds_pass_through_a_study_file_the_command_a_result_and_a_checkpoint(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(STUDY)
    options = ["--set", "xi_min=[-inf, 1]", "--vary", "xi_max=[inf,2],[Inf,inf]", "--seeds", "1"]
    assert main(["sweep", "study.toml", *options, "--output", "study.nc"]) == 0
    assert "bound_violation" in capsys.readouterr().out
    dmac.save(study := dmac.load("study.nc"), "study.csv")
    assert pd.read_csv("study.csv").bound_violation.tolist() == [0.5, 0]

    recorded = decode(json.loads(study.attrs["settings"])["experiment"], BUILT_IN)
    dmac.OnlineController(recorded.controller).save("first.json")
    dmac.OnlineController.load("first.json").save("again.json")
    saved = json.loads((tmp_path / "again.json").read_text())["controller"]
    assert (saved["measured_disturbances"], saved["xi_min"], saved["xi_max"]) == ([1], ["-inf", 1], ["inf", 2])


def test_bounds_must_fit_the_sensors():
    with pytest.raises(ValueError, match=r"xi_max must be a scalar or have one entry per measured state \(2\)"):
        BOUNDED.replace(xi_max=[1, 2, 3])
