"""Files from each version of each format. They must keep opening, so never regenerate them."""

import json
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import dmac_jax as dmac
from dmac_jax._files.study import read_study

STORED = Path(__file__).with_name("stored")


def test_result_and_store_of_version_1():
    study, plain = dmac.load(STORED / "result_v1.nc"), xr.load_dataset(STORED / "result_v1.nc")
    xr.testing.assert_equal(study, plain)
    xr.testing.assert_equal(dmac.load(STORED / "store_v1"), plain)
    assert list(dmac.summarize(study).runs) == [2, 2]


def test_checkpoint_of_version_1():
    raw = json.loads((STORED / "checkpoint_v1.json").read_text())["state"]
    controller = dmac.OnlineController.load(STORED / "checkpoint_v1.json")
    np.testing.assert_array_equal(controller.state.theta, raw["estimate.theta"])
    np.testing.assert_array_equal(controller.state.K, raw["K"])
    assert controller.update([np.nan, np.nan], 1) == raw["u"]


def test_study_file_of_version_1():
    experiment, sweep, tune = read_study(STORED / "study_v1.toml")
    assert (experiment.plant.mu, experiment.controller.limits.u_max, experiment.steps) == (2, 20, 500)
    assert (sweep["grid"]["mu"], tune["bounds"]) == ([1, 2], {"R": [0.1, 10]})


def stored_study(folder):
    experiment = dmac.examples.unstable_linear().replace(steps=20)
    return dmac.sweep(experiment, {"R": [0.1, 1]}, seeds=2, keep="u", store=folder, chunk_size=2)


@pytest.mark.parametrize("name", ["store_v1", "store_v2"])
def test_store_of_each_version_resumes(tmp_path, name):
    folder = shutil.copytree(STORED / name, tmp_path / name)
    max(folder.glob("part-*")).unlink()
    assert (dmac.load(folder).status == -1).sum() == 2
    xr.testing.assert_allclose(stored_study(folder), dmac.load(STORED / name), rtol=1e-9)
    xr.testing.assert_allclose(dmac.load(folder), dmac.load(STORED / name), rtol=1e-9)


class Projection(dmac.Estimator):
    def update(self, state, phi, xi):
        return state + jnp.outer(xi - state @ phi, phi) / (1 + phi @ phi)


def study_with_code(folder, top=jnp.max):
    plant = dmac.plants.ODE(lambda t, x, u, params: u - x - 0.1 * jax.nn.relu(x), x0=[0], dt=0.5)
    controller = dmac.DMAC(C=[1], theta0=[0.6, 0.4], estimator=Projection())
    experiment = dmac.Experiment(plant, controller, lambda t: jnp.where(t < 10, 1, 2), 40)
    metrics = {"top": lambda run: top(run.y)}
    return dmac.sweep(experiment, {"R": [0.1, 1]}, seeds=2, store=folder, chunk_size=2, metrics=metrics)


@pytest.mark.filterwarnings("error::UserWarning")
def test_store_of_version_2_with_the_users_code_resumes_unless_that_has_changed(tmp_path):
    folder = shutil.copytree(STORED / "store_v2_with_code", tmp_path / "store")
    max(folder.glob("part-*")).unlink()
    with pytest.raises(ValueError, match="the metric 'top' has changed"):
        study_with_code(folder, top=jnp.mean)
    xr.testing.assert_allclose(study_with_code(folder), dmac.load(STORED / "store_v2_with_code"), rtol=1e-9)


def test_checkpoint_of_version_2_continues_as_the_one_of_version_1_that_it_was_saved_from():
    old, new = (dmac.OnlineController.load(STORED / f"checkpoint_v{version}.json") for version in (1, 2))
    assert old.update([0.1, 0.2], 1) == new.update([0.1, 0.2], 1)
    np.testing.assert_array_equal(old.state.theta, new.state.theta)


@pytest.mark.parametrize("name", ["checkpoint_v2_auto", "checkpoint_v3"])
def test_checkpoint_of_autodmac_opens_whole_and_carries_on(name, tmp_path):
    """Each has held x⁺ = 0.9x + 0.1u at 1 for 100 samples."""
    online = dmac.OnlineController.load(STORED / f"{name}.json")
    online.save(tmp_path / "again.json")
    stored, again = (json.loads(path.read_text()) for path in (STORED / f"{name}.json", tmp_path / "again.json"))
    assert stored["state"].items() <= again["state"].items()
    x = [1.0]
    for reference in np.repeat([1, 0.5], 50):
        x.append(0.9 * x[-1] + 0.1 * online.update(x[-1], reference)[0])
    assert abs(np.array(x[:50]) - 1).max() < 0.01 and x[-1] == pytest.approx(0.5, abs=0.01)


def test_store_of_an_earlier_autodmac_is_returned_but_never_mixed_with_new_runs(tmp_path):
    folder = shutil.copytree(STORED / "store_v2_auto", tmp_path / "store")

    def study():
        return dmac.sweep(dmac.examples.cruise().replace(steps=50), {"calm": [1, 2]}, seeds=2, store=folder)

    with pytest.warns(UserWarning, match="earlier release, whose AutoDMAC"):
        xr.testing.assert_equal(study(), dmac.load(STORED / "store_v2_auto"))
    max(folder.glob("part-*")).unlink()
    with pytest.raises(ValueError, match="New runs cannot join them"):
        study()
