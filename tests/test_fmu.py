"""The FMU, under FMPy."""

import ctypes
import sys
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from native import STRICT, needs, run
from test_export import CONTROLLERS, A, B, inputs

import dmac_jax as dmac

pytestmark = [needs("cc", "nm"), pytest.mark.skipif(sys.platform != "linux", reason="FMPy was tried only on Linux")]


def test_fmu_is_valid_and_controls_a_plant_under_fmpy(tmp_path):
    online = dmac.OnlineController(CONTROLLERS["DMAC"])
    (path,) = dmac.export(online, tmp_path / "rig.fmu", dt=0.1)
    assert validate_fmu(str(path)) == []
    description, folder = fmpy.read_model_description(path), fmpy.extract(path, tmp_path / "unit")
    run("cc", "-std=c99", *STRICT, "-fsyntax-only", "fmi2.c", folder=tmp_path / "unit" / "sources")
    unit = fmpy.instantiate_fmu(folder, description)
    at = {variable.name: variable.valueReference for variable in description.modelVariables}
    unit.setupExperiment(startTime=0), unit.enterInitializationMode(), unit.exitInitializationMode()

    class Master:
        ticks = 0

        def update(self, xi, reference, applied):
            unit.setReal([at["xi[1]"], at["xi[2]"], at["reference[1]"]], [*xi, reference])
            unit.setReal([at["applied[1]"]], [0] if applied is None else applied)
            unit.setBoolean([at["use_applied"]], [applied is not None])
            for _ in range(4):  # Only the first of these is on a sample's instant.
                unit.doStep(self.ticks * 0.025, 0.025)
                self.ticks += 1
            return np.array(unit.getReal([at["u[1]"]]))

    start, expected = unit.getFMUstate(), inputs(online, 1)
    np.testing.assert_allclose(inputs(Master(), 1), expected, rtol=0, atol=1e-6)
    assert expected[110] == pytest.approx(1 / np.linalg.solve(np.eye(2) - A, B)[0], rel=0.05)
    unit.setFMUstate(start)
    np.testing.assert_allclose(inputs(Master(), 1, 10), expected[:10], rtol=0, atol=1e-6)
    unit.freeFMUstate(start), unit.terminate(), unit.freeInstance()
    assert len(fmpy.simulate_fmu(path, stop_time=1, output_interval=0.1)) == 11


def test_fmu_without_a_compiler_holds_the_sources_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    with pytest.warns(UserWarning, match="only sources.*no C compiler"):
        (path,) = dmac.export(dmac.OnlineController(CONTROLLERS["PID"]), tmp_path / "rig.fmu")
    assert validate_fmu(str(path)) == [] and fmpy.supported_platforms(str(path)) == ["c-code"]


PI = dmac.PID([1], Kp=0, Ki=50, sample_time=0.02)  # For an error of 1, u counts the samples before the last.
REFERENCE, U, PERIOD = [1], [3], [4]


@pytest.fixture(scope="module")
def counter(tmp_path_factory):
    (path,) = dmac.export(dmac.OnlineController(PI), tmp_path_factory.mktemp("fmu") / "rig.fmu")
    return path


@pytest.fixture
def unit(counter, tmp_path):
    told = []
    unit = fmpy.instantiate_fmu(
        fmpy.extract(counter, tmp_path), fmpy.read_model_description(counter), logger=lambda *a: told.append(a[-1])
    )
    unit.told = told
    unit.setReal(REFERENCE, [1])
    yield unit
    unit.freeInstance()


@pytest.mark.parametrize(("step", "count"), [(0.005, 40), (0.02, 10), (0.1, 2)])
def test_step_may_be_a_fraction_of_the_period_or_a_multiple(unit, step, count):
    for k in range(count):
        unit.doStep(7 + k * step, step)
    assert unit.getReal(U) == pytest.approx([9])
    assert [b"same inputs" in text for text in unit.told] == [True] * (step > 0.02)


def test_outage_sets_a_flag_is_logged_once_and_gets_the_fallback(unit, counter):
    at = {
        variable.name: [variable.valueReference] for variable in fmpy.read_model_description(counter).modelVariables
    }
    assert (at["use_applied"], at["sample_time"]) == ([0], PERIOD)
    unit.setReal(at["fallback[1]"], [7])
    seen = []
    for k in range(16):
        unit.setReal(at["xi[1]"], [0 if k < 3 else np.nan])
        unit.setBoolean(at["use_fallback"], [k > 13])
        unit.doStep(0.02 * k, 0.02)
        seen.append((*unit.getReal(U), *unit.getBoolean(at["outage"])))
    assert seen[12:] == [(2, False), (0, True), (7, True), (7, True)]
    assert [b"outage" in text for text in unit.told] == [True]


def test_long_run_works_with_the_step_that_fmpy_chooses(counter):
    found = fmpy.simulate_fmu(counter, stop_time=100, start_values={"reference[1]": 1}, logger=lambda *_: None)
    assert np.diff(found["time"]).max() > 0.1 and found["u[1]"][-1] == pytest.approx(4999)


@pytest.mark.parametrize("step", [0.015, 0.03])
def test_step_that_would_sample_off_the_instants_is_refused(unit, step):
    unit.doStep(0, step)
    with pytest.raises(FMICallException):
        unit.doStep(step, step)
    assert b"whole fraction" in unit.told[-1]


def test_sample_time_that_the_gains_are_for_cannot_be_changed(unit):
    unit.setReal(PERIOD, [0.02])
    for other in (0.002, 0):
        with pytest.raises(FMICallException):
            unit.setReal(PERIOD, [other])
    assert unit.getReal(PERIOD) == [0.02] and b"Export it again" in unit.told[-1]


def test_deserialised_state_is_a_new_one(unit):
    unit.doStep(0, 0.06)
    saved = unit.serializeFMUstate(first := unit.getFMUstate())
    unit.doStep(0.06, 0.06)
    stale = ctypes.c_void_p(0xDEAD)
    unit.fmi2DeSerializeFMUstate(unit.component, saved, len(saved), ctypes.byref(stale))
    unit.setFMUstate(stale)
    assert unit.getReal(U) == pytest.approx([2])
    unit.freeFMUstate(first), unit.freeFMUstate(stale)


@pytest.mark.parametrize(("time", "dt", "stated"), [("min", 30, "s"), ("turn<s>", 0.5, "turn<s>")])
def test_time_is_in_seconds_or_states_its_unit(time, dt, stated, tmp_path):
    plant = dmac.plants.Map(lambda t, x, u, p: 0 * x, x0=[0], dt=0.5, signal_names={"time": time})
    online = dmac.OnlineController.after(dmac.Experiment(plant, dmac.PID([1], Kp=0, Ki=2), reference=0, steps=2))
    (path,) = dmac.export(online, tmp_path / "rig.fmu")
    description = fmpy.read_model_description(path)
    assert validate_fmu(str(path)) == [] and float(description.defaultExperiment.stepSize) == dt
    assert [x.unit for x in description.modelVariables if x.name == "sample_time"] == [stated]
    found = fmpy.simulate_fmu(path, stop_time=10 * dt, start_values={"reference[1]": 1})
    assert found["u[1]"][-1] == pytest.approx(9)


def test_sources_have_the_prefix_unless_the_importer_says_otherwise(counter, tmp_path):
    sources = Path(fmpy.extract(counter, tmp_path), "sources")

    def names(*options):
        run("cc", "-std=c99", *STRICT, *options, "-c", "fmi2.c", folder=sources)
        return set(run("nm", "-gj", "--defined-only", "fmi2.o", folder=sources).split())

    plain = names(f"-I{Path(fmpy.__file__).with_name('c-code')}")  # This header also checks every signature.
    assert "fmi2DoStep" in plain and names() == {f"rig_{name}" for name in plain}
    run("c++", "-x", "c++", *STRICT, "-fsyntax-only", "fmi2.c", folder=sources)


def test_compiler_at_a_relative_path_builds_the_binary(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("tools").mkdir(), Path("tools/gcc").write_text('#!/bin/sh\nexec cc "$@"'), Path("tools/gcc").chmod(0o755)
    monkeypatch.setenv("CC", "tools/gcc -O0")
    assert "linux64" in fmpy.supported_platforms(str(dmac.export(dmac.OnlineController(PI), "rig.fmu")[0]))
