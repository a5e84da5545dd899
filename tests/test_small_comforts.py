"""Keys as seeds, warnings at the user's line, and names that reach every page and picture."""

import re
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats

import dmac_jax as dmac

NAMES = {"x": ["level (cm)"], "u": ["pump (m³/h)"], "time": "s", "params": ["gain (cm·h/m³)"]}
TANK = dmac.plants.Map(lambda t, x, u, p: 0.9 * x + p["gain"] * u, x0=[0], params={"gain": 0.1}, signal_names=NAMES)
NOISY = dmac.Experiment(TANK, dmac.PID([1], Ki=0.2), 1, 60, sensor_noise=0.1)
AUTO = dmac.AutoDMAC([1], limits=dmac.InputLimits(0, 1), operating_point=dmac.OperatingPoint(xi_scale=2), history=0)


@pytest.mark.parametrize("key", [jax.random.key, jax.random.PRNGKey])
def test_key_is_a_seed(key):
    np.testing.assert_array_equal(dmac.simulate(NOISY, key(3)).y, dmac.simulate(NOISY, 3).y)
    keys = jax.random.split(key(0), 3)
    each = jax.vmap(lambda key: dmac.simulate(NOISY, key).metrics["rms_error"])(keys)
    np.testing.assert_allclose(dmac.sweep(NOISY, seeds=keys).rms_error, each)
    assert len(set(each.tolist())) == 3


def test_only_one_helper_warns():
    sources = Path(dmac.__file__).parent.rglob("*.py")
    assert [path.name for path in sources if "warnings.warn(" in path.read_text("utf-8")] == ["warn.py"]


def test_warning_from_deep_within_a_constructor_names_the_users_line():
    fitted = dmac.PID([1], operating_point=dmac.OperatingPoint(model_dt=1))
    with pytest.warns(UserWarning, match="sample time") as caught:
        NOISY.replace(controller=fitted).replace(dt=2)
    assert {each.filename for each in caught} == {__file__}


@pytest.mark.parametrize("gains", [[0.1, 0.2], stats.uniform(0.1, 0.1)])
def test_swept_parameters_have_their_units(gains):
    study = dmac.sweep(NOISY, {"gain": gains, "reference": [1, 2]}, seeds=32)
    top, bottom = dmac.plotting.sensitivity(study, "gain")
    assert bottom.get_xlabel() == "gain (cm·h/m³)"
    assert "reference = 1 cm" in top.get_legend_handles_labels()[1]


def test_unit_of_an_unknown_parameter_is_refused():
    with pytest.raises(ValueError, match="Did you mean 'gain'"):
        NOISY.replace(signal_names={"params": ["gian (cm)"]})


def test_diagnosis_names_its_signals():
    with pytest.warns(
        UserWarning, match=re.escape("Input 0 [pump (m³/h)] rests on") + r".*0 \[level \(cm\)\] stays"
    ):
        dmac.simulate(dmac.Experiment(TANK, AUTO, 2, 400))


def test_header_of_a_seeded_controller_has_the_names_of_its_log(tmp_path):
    u = np.random.default_rng(0).normal(size=50)
    log = {"time (s)": np.arange(50), "arrivée (cm)": np.r_[0, u[:-1]], "pump (m³/h)": u}
    dmac.save(dmac.identify(log, "arrivée (cm)", "pump (m³/h)").seed(AUTO), tmp_path / "seeded.json")
    online = dmac.OnlineController(dmac.load(tmp_path / "seeded.json"))
    header = dmac.export(online, tmp_path / "rig.c")[1].read_text()
    assert all(each in header for each in ("xi[0]: arrivee (cm)", "u[0]: pump (m^3/h)", "which is 1 s"))
    assert "\\x" not in header
