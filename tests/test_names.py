"""Names and units of signals, and what results and controllers print."""

import dataclasses
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from native import needs, run
from scipy import signal
from simple import GALLERY

import dmac_jax as dmac
from dmac_jax._cli import main
from dmac_jax._outcomes.names import Name, Names

NAMES = {"x": ["level (cm)", "flow [L/s]"], "u": "pump (V)", "time": "min"}
PLANT = dmac.plants.Linear(np.diag([0.5, 0.2]), [1, 1], x0=[0, 0], dt=2, signal_names=NAMES)
PID = dmac.PID([1, 0], Kp=0.2, Ki=0.1, limits=dmac.InputLimits(0, 6))
TANK = dmac.Experiment(PLANT, PID, reference=2, steps=60)


@pytest.mark.parametrize(
    ("text", "name", "unit"),
    [
        ("T (in) (W/(m K))", "T (in)", "W/(m K)"),
        (" speed [m/s] ", "speed", "m/s"),
        ("x[0]", "x[0]", ""),
        ("cost ($", "cost ($", ""),
    ],
)
def test_unit_is_the_last_bracket_after_a_space(text, name, unit):
    assert Name.parse(text) == (name, unit)


def test_output_has_a_unit_only_if_its_sensors_share_it():
    names = Names.parse({"xi": ["a (m)", "b (m)", "c (s)"]}).with_outputs(
        [[0, 0, 1], [1, -1, 0], [1, 0, 1], [2, 0, 0]]
    )
    assert list(map(str, names.y)) == ["c (s)", "y2 (m)", "y3", "y4"] and names.unit("final_error") == ""


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"x": ["a"]}, "1 name, but the plant has 2 states"),
        ({"y": "a"}, "key in"),
        (["a"], "a dict"),
        ({"u": 3}, "text"),
    ],
)
def test_names_that_do_not_fit_are_refused(given, message):
    with pytest.raises((ValueError, TypeError), match=message):
        TANK.replace(signal_names=given)


def test_gallery_has_names_that_give_way_to_a_changed_plant():
    for name in GALLERY:
        assert getattr(dmac.examples, name)().plant.signal_names.u
    assert dataclasses.replace(dmac.examples.motor_speed().plant, measure=None).signal_names.xi == ()


def test_run_leads_with_its_verdict():
    assert repr(dmac.simulate(TANK)).startswith("Trajectory: tracks.")
    first, *rest = repr(dmac.simulate(TANK.replace(reference=20))).splitlines()  # The pump reaches 12 cm.
    assert "does not track" in first and "8 cm, and the tolerance is 0.05 cm" in first and "6 V" in rest[3]
    assert repr(dmac.simulate(TANK.replace(A=3 * np.eye(2)))).startswith("Trajectory: diverged at t =")
    batch = jax.vmap(lambda r: dmac.simulate(TANK.replace(reference=r)))(jnp.array([2.0, 3, 20]))
    assert "2 track, 1 do not track" in repr(batch)


def test_runs_of_plants_with_other_names_and_limits_still_stack():
    runs = dmac.simulate(TANK), dmac.simulate(TANK.replace(signal_names=None, u_max=9))
    assert jax.tree.map(lambda *x: jnp.stack(x), *runs).y.shape == (2, 60, 1)


def test_controller_prints_what_was_set():
    auto = dmac.AutoDMAC(
        [1, 0], limits=PID.limits, operating_point=dmac.OperatingPoint(u_offset=0), history=0, calm=3
    )
    for text in (str(auto), repr(TANK.replace(controller=auto))):
        assert all(part in text for part in ("u_min=0", "u_max=6", "u_offset=0", "history=0", "calm=3"))
        assert "f64" not in text and "xi_max" not in text
    assert "limits" not in repr(dmac.DMAC()) and repr(PID.limits) == "InputLimits(u_min=0, u_max=6)"


def test_names_reach_a_study_its_table_and_its_files_and_do_not_bind_its_store(tmp_path):
    options = {
        "seeds": 2,
        "keep": "u",
        "store": tmp_path / "store",
        "metrics": {"delay_margin": lambda run: run.y.max()},
    }
    dmac.save(study := dmac.sweep(TANK, **options), tmp_path / "study.nc")
    for each in (study, dmac.load(tmp_path / "study.nc"), dmac.load(tmp_path / "store")):
        assert (each.u.unit, each.time.unit, each.control_effort.unit) == ("V", "min", "V²·min")
        assert dmac.summarize(each).attrs["units"]["integrated_error"] == "cm·min" and not each.delay_margin.attrs
    xr.testing.assert_equal(dmac.sweep(TANK.replace(signal_names=None), **options), study)
    assert not dmac.sweep(TANK, {"C": [[1, 0], [0, 1]]}, seeds=1).final_error.attrs.get("unit")


def test_system_and_study_file_take_names(tmp_path, capsys):
    lag = dmac.plants.from_system(signal.lti(1, [1, 1]), dt=0.1, signal_names={"xi": "level (cm)", "time": "s"})
    assert "rad per s" in repr(dmac.margins(dmac.Experiment(lag, dmac.PID([1], Kp=3)).replace(dt=0.2)))
    (tmp_path / "a.toml").write_text(
        '[plant]\ntype = "Linear"\nA = 0.5\nB = 1\nsignal_names = { x = ["level (cm)"] }\n'
        '[controller]\ntype = "PID"\nC = 1'
    )
    (tmp_path / "b.toml").write_text('example = "cruise"\n[plant]\nsignal_names = { x = ["pace (mph)"] }')
    for name, unit in (("a", "cm"), ("b", "mph")):
        assert main(["sweep", str(tmp_path / f"{name}.toml"), "--seeds", "2"]) == 0
        assert f"final_error ({unit})" in capsys.readouterr().out


@needs("cc")
def test_names_reach_the_header_through_a_checkpoint_and_stay_text(tmp_path):
    odd = TANK.replace(signal_names=NAMES | {"u": "*/ pump\n#error (V)", "time": "*/"})
    dmac.OnlineController.after(odd).save(tmp_path / "rig.json")
    dmac.export(dmac.OnlineController.load(tmp_path / "rig.json"), tmp_path / "rig.c")
    assert "xi[1]: flow (L/s)" in (tmp_path / "rig.h").read_text()
    run(shutil.which("cc"), "-Wall", "-Werror", "-fsyntax-only", "rig.c", folder=tmp_path)


@pytest.mark.filterwarnings("ignore:The run does not track")
def test_car_that_rolls_back_reaches_its_terminal_speed():
    speed = dmac.simulate(dmac.examples.cruise().replace(slope=0.3, u_max=1e-9)).x[-1, 0]
    assert speed == pytest.approx(-np.sqrt(1600 * 9.8 * (np.sin(0.3) - 0.01) / 0.5), rel=1e-3)
