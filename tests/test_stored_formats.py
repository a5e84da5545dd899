"""Files from each version of each format. They must keep opening, so never regenerate them."""

import json
import pickle
import re
import shutil
from pathlib import Path

import fields
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import dmac_jax as dmac
from dmac_jax._files import settings
from dmac_jax._files.study import BUILT_IN, read_study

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


def carries_on(online, rates=0.9, x=1.0):
    """Each has held the first of some lags x⁺ = ax + (1 − a)u at about 1. Gives the inputs."""
    x, rows = x * np.ones(np.shape(rates)), []
    for reference in np.repeat([1, 0.5], 100):
        rows.append((u := online.update(x, reference)[0], np.ravel(x)[0]))
        x = rates * x + (1 - rates) * u
    u, y = np.transpose(rows)
    assert y[99] == pytest.approx(1, abs=0.01) and y[-1] == pytest.approx(0.5, abs=0.01)
    return u, y


@pytest.mark.parametrize("name", ["checkpoint_v2_auto", "checkpoint_v3", "checkpoint_v4", "checkpoint_v5"])
def test_checkpoint_of_autodmac_opens_with_its_model_and_history_and_carries_on(name):
    online, stored = (
        dmac.OnlineController.load(path := STORED / f"{name}.json"),
        json.loads(path.read_text())["state"],
    )
    state = online.state
    assert (state.theta.tolist(), state.P.tolist()) == (stored["belief.theta"], stored["belief.P"])
    assert state.z[: len(stored["z"])].tolist() == stored["z"]
    u, y = carries_on(online)
    assert abs(y[:100] - 1).max() < 0.01 and abs(u[:100] - stored["u"]).max() < 0.03


def lags_carry_on_with_their_model(path, tmp_path):
    """Also once saved again in today's format. Gives the stored state, and the reading that follows it."""
    stored = json.loads(path.read_text())["state"]
    dmac.OnlineController.load(path).save(tmp_path / "again.json")
    online, rates = dmac.OnlineController.load(tmp_path / "again.json"), np.linspace(0.9, 0.6, len(stored["z"]))
    assert online.state.theta.tolist() == stored["belief.theta"]
    carries_on(online, rates, xi := rates * stored["z"] + (1 - rates) * stored["u"])
    return stored, xi


def test_checkpoint_of_many_sensors_keeps_its_model_of_them_all(tmp_path):
    stored, xi = lags_carry_on_with_their_model(path := STORED / "checkpoint_v3_twelve_sensors.json", tmp_path)
    # It was saved while it still probed, with an error of 0.11.
    quiet = settings.decode(json.loads(path.read_text())["controller"] | {"excitation": 0}, BUILT_IN)
    assert dmac.OnlineController.load(path, quiet).update(xi, 1) == pytest.approx(stored["u"], abs=0.01)


def test_checkpoint_of_so_many_sensors_that_they_are_now_reduced_is_not(tmp_path):
    lags_carry_on_with_their_model(STORED / "checkpoint_v3_seventeen_sensors.json", tmp_path)


def test_checkpoint_of_seventeen_sensors_opens_with_its_settings_again_and_again(tmp_path):
    data = json.loads((path := STORED / "checkpoint_v3_seventeen_sensors.json").read_text())
    own = settings.decode(data["controller"], BUILT_IN)
    dmac.OnlineController.load(path, own).save(tmp_path / "again.json")
    assert (
        dmac.OnlineController.load(tmp_path / "again.json", own).state.theta.tolist()
        == data["state"]["belief.theta"]
    )


@pytest.mark.parametrize(("name", "reference", "x"), [("on_bound", 2, 1.0), ("full_power", 6, 4.0)])
def test_checkpoint_that_is_held_back_from_its_set_point_stays_there(name, reference, x):
    """x⁺ = 0.9x + 0.1u has rested on xi_max = 1, or under u_max = 4."""
    online, levels = dmac.OnlineController.load(STORED / f"checkpoint_v3_{name}.json"), [x]
    for _ in range(200):
        levels.append(0.9 * levels[-1] + 0.1 * online.update(levels[-1], reference)[0])
    np.testing.assert_allclose(levels, x, rtol=0.03)


@pytest.mark.parametrize("release", ["a6ef57a", "f7589b4"])
def test_pickled_run_of_an_earlier_release_opens_whole(release):
    run = pickle.loads((STORED / f"run_{release}.pickle").read_bytes())
    assert run.extras == {} == jax.tree.map(np.asarray, run).extras and "40 steps" in repr(run)
    np.testing.assert_allclose(run.to_dataset().y[:, 0], lfilter([0, 0.1], [1, -0.9], run.u[:, 0]), atol=1e-12)


@pytest.mark.parametrize("name", ["auto", "dmac"])
def test_checkpoint_of_version_4_with_modes_goes_on_holding_its_field(name):
    online = dmac.OnlineController.load(path := STORED / f"checkpoint_v4_modes_{name}.json")
    assert online.state.K.tolist() == json.loads(path.read_text())["state"]["K"]
    x = np.linalg.solve(np.eye(4) - fields.A, fields.B) / fields.gain(12)[3]
    for _ in range(100):
        x = fields.A @ x + fields.B * online.update(xi := fields.shapes(12) @ x, 1)
        assert xi[3] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("name", ["a6ef57a_auto", "7bfe603_auto", "7bfe603_modes"])
def test_controller_in_pickled_margins_of_an_earlier_release_controls(name):
    found = pickle.loads((STORED / f"margins_{name}.pickle").read_bytes())
    plant = fields.plant(12) if "modes" in name else dmac.plants.Linear(0.9, 0.1, x0=0)
    run = dmac.simulate(dmac.Experiment(plant, found.controller, 1, 300))
    assert found.stable and run.metrics["final_error"] < 0.01


def test_checkpoint_of_an_earlier_autodmac_opens_within_a_users_controller(tmp_path):
    class Wrapped(dmac.Controller):
        inner: dmac.AutoDMAC

        def init(self, n_measured, n_inputs):
            return {"own": self.inner.init(n_measured, n_inputs)}

        def step(self, state, *signals):
            own, decision = self.inner.step(state["own"], *signals)
            return {"own": own}, decision

    data = json.loads((STORED / "checkpoint_v3.json").read_text())
    inner = settings.decode(data["controller"], BUILT_IN)
    (tmp_path / "own.json").write_text(
        json.dumps(data | {"state": {f"own.{k}": x for k, x in data["state"].items()}})
    )
    online = dmac.OnlineController.load(tmp_path / "own.json", Wrapped([1], inner))
    assert online.state["own"].theta.tolist() == data["state"]["belief.theta"]


@pytest.mark.parametrize("path", sorted(STORED.glob("online_*.pickle")), ids=lambda path: path.stem)
def test_pickle_of_each_release_carries_on(path):
    online = pickle.loads(path.read_bytes())
    again = pickle.loads(fresh := pickle.dumps(online))
    assert re.findall(rb"(?:dmac_)?jax\.[\w.]+", fresh) == [b"dmac_jax._online.controller"]
    u, y = carries_on(online)
    assert abs(y[:100] - 1).max() < 0.01
    np.testing.assert_array_equal(carries_on(again)[0], u)


@pytest.fixture
def old_fit():
    """Of an exact log of yₖ₊₁ = 1.2yₖ − 0.35yₖ₋₁ + 0.3uₖ₋₂, about a level of 20 and a pump at 40."""
    return pickle.loads((STORED / "fit_7bfe603.pickle").read_bytes())


def test_pickled_fit_of_an_earlier_release_opens_whole(old_fit):
    np.testing.assert_allclose(old_fit.A, [[1.2, -0.35, 0, 0], [1, 0, 0, 0], [0] * 4, [0, 0, 1, 0]], atol=1e-9)
    np.testing.assert_allclose(old_fit.B, [[0.3], [0], [1], [0]], atol=1e-9)
    np.testing.assert_allclose(old_fit.gain, [[2]])
    np.testing.assert_allclose(old_fit.eigenvalues, [0.7, 0.5])
    assert (old_fit.order, old_fit.history, old_fit.dead_time, old_fit.D.tolist()) == (2, 2, 2, [[0]])
    assert "gain from pump: 2 to level" in str(old_fit)
    assert len(old_fit.plot()) == 2


def test_pickled_fit_of_an_earlier_release_is_a_plant_and_seeds_its_controller(old_fit):
    auto = dmac.AutoDMAC(1, limits=dmac.InputLimits(35, 45), operating_point=dmac.OperatingPoint(xi_scale=1))
    run = dmac.simulate(dmac.Experiment(old_fit.to_plant(), old_fit.seed(auto), 21, 60))
    true = 20 + lfilter([0, 0, 0, 0.3], [1, -1.2, 0.35], run.u[:, 0] - 40)
    np.testing.assert_allclose(run.y[:, 0], true, atol=1e-7)
    assert run.metrics["final_error"] < 0.02


@pytest.mark.parametrize(
    "use",
    [lambda fit: fit.predict({"pump": np.ones(9)}), lambda fit: fit.plants(2), lambda fit: fit.gain_interval],
    ids=["predict", "plants", "gain_interval"],
)
def test_pickled_fit_of_an_earlier_release_says_what_it_lacks(old_fit, use):
    with pytest.raises(ValueError, match="needs the noise's model, which this fit lacks"):
        use(old_fit)


def test_pickled_fit_with_a_model_of_the_noise_opens_whole():
    """Of the plant of `old_fit`, with a noise of 0.02."""
    fit = pickle.loads((STORED / "fit_armax.pickle").read_bytes())
    assert (fit.order, fit.dead_time) == (2, 2) and str(fit).startswith("As good as the noise allows")
    np.testing.assert_allclose(fit.eigenvalues, [0.7, 0.5], atol=0.005)
    low, high = fit.gain_interval
    assert 1.99 < low < fit.gain < high < 2.01
    change = np.r_[np.zeros(5), np.ones(40)]
    true = fit.xi_offset + lfilter([0, 0, 0, 0.3], [1, -1.2, 0.35], change)
    blind = {"level": change * np.nan, "pump": fit.u_offset + change}
    np.testing.assert_allclose(fit.predict(blind)[:, 0], true, atol=0.01)


def test_store_of_an_earlier_autodmac_is_returned_but_never_mixed_with_new_runs(tmp_path):
    folder = shutil.copytree(STORED / "store_v2_auto", tmp_path / "store")

    def study():
        return dmac.sweep(dmac.examples.cruise().replace(steps=50), {"calm": [1, 2]}, seeds=2, store=folder)

    with pytest.warns(UserWarning, match="earlier release, whose AutoDMAC"):
        xr.testing.assert_equal(study(), dmac.load(STORED / "store_v2_auto"))
    max(folder.glob("part-*")).unlink()
    with pytest.raises(ValueError, match="New runs cannot join them"):
        study()
