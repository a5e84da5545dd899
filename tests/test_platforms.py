"""What differs between systems and processors. `make windows` and `make arm64` run these."""

import io
import os
import platform
import re
import stat
import sys
from pathlib import Path

import jax
import llvmlite.binding as llvm
import numpy as np
import pandas as pd
import pytest
from lanes import check
from simple import idling, lag

import dmac_jax as dmac
from dmac_jax import _lanes
from dmac_jax._cli import main
from dmac_jax._export import fmu
from dmac_jax._lanes import rehearsal
from dmac_jax._lanes.codegen import machine, target
from dmac_jax._lanes.codegen.module import module

on_windows = pytest.mark.skipif(os.name != "nt", reason="only Windows refuses this")
HOST = target.host()
OSCILLATOR = dmac.examples.van_der_pol().replace(steps=100)


def test_study_takes_the_lanes_and_gives_what_it_does_everywhere():
    """The figures are those of the plain road on x86-64 Linux."""
    study = dmac.sweep(OSCILLATOR, seeds=9)
    assert dmac.last_road().name == "lanes"
    np.testing.assert_allclose(study.rms_error[[0, 8]], [1.751586624, 1.381620369], rtol=1e-6)


def test_functions_of_the_system_are_found():
    x = np.array([0.5, -7.5, 3e12])
    for dtype, rtol in ((np.float64, 1e-14), (np.float32, 1e-5)):
        check(
            lambda x: (jax.numpy.sin(x), x % 0.7, abs(x) ** 0.3, jax.lax.atan2(x, 1 - x), x.round(), x // 1),
            x.astype(dtype),
            rtol=rtol,
        )


def compiled_for(system):
    """A code generator, and the module of the rehearsal, which has a large frame and calls `sin` and `fmod`."""
    other = HOST._replace(triple=f"{HOST.triple.partition('-')[0]}-{system}")
    llvm.initialize_native_target(), llvm.initialize_native_asmprinter()
    generator = llvm.Target.from_triple(other.triple).create_target_machine(other.cpu, other.features, jit=True)
    return generator, llvm.parse_assembly(module(rehearsal._trial()[0], [True], 2, other).source)


@pytest.mark.parametrize("system", ["unknown-linux-gnu", "apple-darwin", "pc-windows-msvc-elf"])
def test_large_frame_is_probed_and_every_import_is_seen(system):
    if os.name == "nt" and "windows" not in system:
        pytest.skip("llvmlite for Windows makes only ELF")
    if not HOST.is_x86 and "windows" in system:
        pytest.skip("JAX has no build for Windows on ARM64")
    generator, code = compiled_for(system)
    assert set(machine.imports(generator.emit_object(code))) == {"sin", "fmod"} | (
        {"__chkstk"} if "windows" in system else set()
    )
    if "windows" not in system:
        generator, code = compiled_for(system)
        assert re.search(r"movq\s+\$0, \(%rsp\)|str\s+xzr, \[sp", generator.emit_assembly(code))


def takes_the_plain_road(reason, divisor):
    """A new divisor makes new code."""
    with pytest.warns(RuntimeWarning, match=f"plain JAX.*{reason}"):
        run = dmac.simulate(idling(dmac.plants.Map(lambda t, x, u, p: x % divisor, x0=[100])))
    assert run.x[1] == 100 % divisor and dmac.last_road().name == "plain"


def test_symbol_that_the_system_lacks_is_found_before_any_code_runs(monkeypatch):
    def misspelt(*args):
        made = module(*args)
        source = made.source.replace("br label %next", "call void @nowhere()\nbr label %next", 1)
        return made._replace(source=f"{source}\ndeclare void @nowhere()")

    monkeypatch.setattr(_lanes.executable, "module", misspelt)
    takes_the_plain_road("lacks the function nowhere", 41)


def test_system_that_forbids_executable_memory_gets_the_plain_road(monkeypatch):
    def forbidding():
        raise OSError(13, "Permission denied")

    monkeypatch.setattr(llvm, "check_jit_execution", forbidding)
    takes_the_plain_road("forbids executable memory", 42)


@pytest.fixture
def new_system(monkeypatch):
    monkeypatch.setattr(rehearsal, "is_proven", lambda _: False)
    monkeypatch.setattr(rehearsal, "objection", rehearsal.objection.__wrapped__)


def test_rehearsal_passes_here(new_system):
    assert rehearsal.objection(HOST) is None


@pytest.mark.skipif(os.name == "nt", reason="under Wine, a crash is a hang")
def test_code_that_would_crash_does_so_in_the_rehearsal(new_system, monkeypatch):
    def faulty(*args):
        made = module(*args)
        return made._replace(
            source=made.source.replace("br label %next", "call void @llvm.trap()\nbr label %next", 1)
        )

    monkeypatch.setattr(rehearsal, "module", faulty)
    monkeypatch.setattr(_lanes.executable, "module", faulty)
    takes_the_plain_road("trial of the machine code ended with code", 43)


def test_code_that_computes_wrongly_fails_the_rehearsal(new_system, monkeypatch):
    def faulty(*args):
        made = module(*args)
        return made._replace(source=made.source.replace("fadd", "fsub"))

    monkeypatch.setattr(rehearsal, "module", faulty)
    takes_the_plain_road("trial of the machine code gave", 44)


def test_arm_core_is_not_taken_at_its_name(monkeypatch):
    monkeypatch.setattr(llvm, "get_process_triple", lambda: "aarch64-unknown-linux-gnu")
    monkeypatch.setattr(llvm, "get_host_cpu_name", lambda: "cortex-x2")
    assert target.host.__wrapped__()[1:3] == ("generic", "")


@pytest.fixture(scope="module")
def results():
    names = {"x": ["θ (°)"], "u": ["流量 (m³/h)"], "time": "µs"}
    plant = dmac.plants.Map(lambda t, x, u, p: 0.9 * x + 0.1 * u, x0=[0], signal_names=names)
    experiment = dmac.Experiment(plant, dmac.PID([1], Ki=0.1), reference=1, steps=60)
    run = dmac.simulate(experiment)
    fit = dmac.identify(pd.DataFrame(np.c_[run.xi, run.u], columns=["θ", "ü"]), ["θ"], ["ü"], dt=1)
    tuned = dmac.tune(experiment, "Kp", iterations=1, seeds=1, validation_seeds=1, progress=False)
    return run, experiment, plant, dmac.margins(experiment), tuned, fit


@pytest.mark.parametrize("encoding", ["cp1252", "cp932", "ascii"])
def test_results_print_in_any_code_page(results, encoding, monkeypatch):
    monkeypatch.setattr(sys, "stdout", pipe := io.TextIOWrapper(io.BytesIO(), encoding))
    print(*results, results, flush=True)
    text = pipe.buffer.getvalue().decode(encoding)
    assert ("θ" if encoding == "cp932" else "theta") in text and "\\u22" not in text
    monkeypatch.setattr(sys, "stdout", io.StringIO())
    assert "θ (°)" in repr(results[2])


def test_files_stores_and_commands_work(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    study = dmac.sweep(OSCILLATOR, seeds=9, store="état")
    for _ in range(2):
        assert main(["run", "van_der_pol", "--set", "steps=100", "--output", "é.nc", "--force"]) == 0
    assert dmac.load("é.nc").rms_error == dmac.load("état").rms_error[0] == study.rms_error[0]


@on_windows
@pytest.mark.parametrize(
    ("name", "cause"), [("aux.c", "aux for a device"), ("COM1/rig.c", "COM1 for a device"), ("a?/rig.c", "no '?'")]
)
def test_name_that_windows_keeps_is_refused_as_such(name, cause, tmp_path):
    with pytest.raises(OSError, match=re.escape(cause)):
        dmac.export(dmac.OnlineController(dmac.PID([1], sample_time=1)), tmp_path / name)
    assert not list(tmp_path.iterdir())


@on_windows
def test_file_that_is_open_or_read_only_is_kept_and_the_cause_named(tmp_path):
    run, path = dmac.simulate(idling(lag)), tmp_path / "run.csv"
    path.write_text("mine")
    with path.open(), pytest.raises(PermissionError, match="It is open"):
        dmac.save(run, path, overwrite=True)
    path.chmod(stat.S_IREAD)
    with pytest.raises(PermissionError, match="read-only"):
        dmac.save(run, path, overwrite=True)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["mine"]


def test_compiler_may_be_named_by_any_path_and_with_options(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plain, spaced = str(Path("tools", "bin", "gcc")), str(Path("my tools", "gcc.exe"))
    Path("my tools").mkdir(), Path(spaced).touch(0o755)
    for given, expected in {plain: [plain], spaced: [spaced], f'"{spaced}" -m64': [spaced, "-m64"]}.items():
        monkeypatch.setenv("CC", given)
        assert fmu.compiler() == expected


@pytest.mark.skipif((sys.platform, platform.machine()) == ("linux", "x86_64"), reason="test_docs.py runs it here")
def test_readme_example_runs(tmp_path, monkeypatch, capsys):
    readme = (Path(__file__).parents[1] / "README.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1], {})
    assert dmac.last_road().name == "lanes" and "tracks" in capsys.readouterr().out
    assert {"study.png", "rig.c", "rig.h"} <= {path.name for path in tmp_path.iterdir()}
