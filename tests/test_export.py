"""Exported C, held to the Python that it came from."""

import dataclasses
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from native import STRICT, Compiled, needs, run
from simple import Proportional

import dmac_jax as dmac
from dmac_jax._cli import main

A, B = np.array([[0.9, 0.2], [-0.1, 0.8]]), np.array([0.0, 0.3])
PARTS = {"limits": dmac.InputLimits(-4, 4, u_rate=1), "operating_point": dmac.OperatingPoint(xi_scale=1)}


class Learner(dmac.Controller):
    """A user's own: a dict for a state, a key in it, a solve, a ring buffer and a loop that does not count."""

    def init(self, n_measured, n_inputs):
        return {"past */ ξ": jnp.zeros(40), "int": 0, "sum": 0.0, "key": jax.random.key(3), "none": jnp.zeros(0)}

    def step(self, state, xi, reference, key):
        e, (kept, now) = (reference - self.C @ xi)[0], jax.random.split(state["key"])
        past = state["past */ ξ"].at[state["int"] % 40].set(e)
        root = jax.lax.while_loop(lambda r: ~(abs(r**2 - 1 - e**2) < 1e-5), lambda r: (r + (1 + e**2) / r) / 2, 1.0)
        push = jnp.linalg.solve(jnp.array([[2, e], [0, root]]), jnp.array([e, jnp.tanh(past.mean())]))
        u = push[0] + state["sum"] + 0.01 * (jax.random.normal(key) + jax.random.uniform(now))
        return state | {
            "past */ ξ": past,
            "int": state["int"] + 1,
            "sum": state["sum"] + e / 20,
            "key": kept,
        }, dmac.Decision(u[None])


CONTROLLERS = {
    "AutoDMAC": dmac.AutoDMAC([1, 0], **PARTS, xi_max=[1.05, np.inf]),
    "DMAC": dmac.DMAC([1, 0], **PARTS, P0=100, probing=dmac.Probing("gaussian")),
    "regulator": dmac.DMAC(P0=100),
    "LQR": dmac.LQR([1, 0], **PARTS, theta0=np.c_[A, B]),
    "PID": dmac.PID([1, 0], Kp=0.5, Ki=0.1, Kd=0.2, sample_time=1, **PARTS),
    "Learner": Learner([1, 0]),
}


def inputs(controller, reference, steps=300):
    """A closed loop with noise, gaps, a wild reading, a weak actuator and a spell of manual control."""
    x, applied, rows, noise = np.array([0.2, 0]), None, [], np.random.default_rng(0).normal(0, 0.002, (steps, 2))
    for k in range(steps):
        xi = x + noise[k] + {40: np.nan, 41: [0, np.inf], 120: 30}.get(k, 0)
        rows.append(u := controller.update(xi, reference and reference * (k < 200), applied=applied))
        applied = 0.9 * u if 60 <= k < 80 else np.full(1, 0.5) if 150 <= k < 170 else None
        x = A @ x + B * (u if applied is None else applied)
    return np.array(rows)


@needs("cc", "c++", "nm")
@pytest.mark.parametrize("kind", CONTROLLERS)
def test_c_carries_on_as_python_does(kind, tmp_path):
    online, reference = dmac.OnlineController(CONTROLLERS[kind], 2, seed=5), None if kind == "regulator" else 1
    inputs(online, reference, steps=4)
    assert dmac.export(online, tmp_path / "rig.c") == [tmp_path / "rig.c", tmp_path / "rig.h"]
    compiled = Compiled(tmp_path)
    np.testing.assert_allclose(inputs(compiled, reference), inputs(online, reference), rtol=0, atol=1e-6)

    source, header = ((tmp_path / name).read_text("ascii") for name in ("rig.c", "rig.h"))
    assert f"RAM: {compiled.bytes:,} bytes" in header
    assert ("MOST_ROUNDS" in header) == (kind == "Learner")
    assert re.findall("#include (.*)", source) == ["<math.h>", '"rig.h"']
    run("c++", "-x", "c++", *STRICT, "-c", "rig.c", folder=tmp_path)
    symbols = [line.split()[-2:] for line in run("nm", "rig.o", folder=tmp_path).splitlines()]
    assert {name for where, name in symbols if where in "TBbDdC"} == {
        "rig_init",
        "rig_step",
        "rig_step_with_fallback",
    }
    assert not any("alloc" in name for _, name in symbols)


@needs("cc")
def test_frozen_controller_exports_without_its_learning(tmp_path):
    online = dmac.OnlineController(CONTROLLERS["DMAC"])
    inputs(online, 1, steps=100)
    online.freeze()
    dmac.export(online, tmp_path / "rig.c")
    np.testing.assert_allclose(inputs(Compiled(tmp_path), 1), inputs(online, 1), rtol=0, atol=1e-6)
    assert "learning and probing stopped" in (tmp_path / "rig.h").read_text()


@needs("cc")
def test_what_python_would_refuse_or_never_finish_holds_the_input(tmp_path):
    dmac.export(dmac.OnlineController(CONTROLLERS["Learner"]), tmp_path / "rig.c", dtype="float32")
    compiled = Compiled(tmp_path, ["-Wdouble-promotion"])
    last = compiled.update([0, 0], 1)
    for xi, reference in (([0, 0], np.nan), ([0, 0], np.inf), ([0, 0], None), ([1e30, 0], 1)):
        assert compiled.update(xi, reference) == last != 0
    assert (again := compiled.update([0, 0], 1)) != last
    assert [compiled.update([1e30, 0], 1, fallback=3) for _ in range(11)] == [again] * 10 + [3] and compiled.outage
    assert "double" not in (tmp_path / "rig.c").read_text() + (tmp_path / "rig.h").read_text()


@needs("cc")
def test_example_in_the_header_compiles_whatever_the_controller_is_called(tmp_path):
    odd = type("a*/b??/ /*é", (Proportional,), {})
    dmac.export(dmac.OnlineController(odd([1], jnp.ones(()))), tmp_path / "rig.c", dt=0.25)
    header = (tmp_path / "rig.h").read_text("ascii")
    example = re.sub(r"(?m)^ \*", "", header[header.index(" *     #include") : header.index(" * This code is not")])
    example = example.replace(
        "static", "void read_sensors(rig_real *, rig_real *), write_actuators(rig_real *);\nstatic"
    )
    (tmp_path / "example.c").write_text(example)
    run("cc", "-std=c99", *STRICT, "-fsyntax-only", "example.c", "rig.c", folder=tmp_path)
    assert "#define RIG_SAMPLE_TIME 0.25" in header


@needs("arm-none-eabi-gcc", "qemu-system-arm")
def test_pendulum_stands_on_an_emulated_cortex_m4f(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    from cortex_m4 import measure

    found = measure(dmac.examples.inverted_pendulum(), tmp_path)
    assert found["tracks"] and not found["doubles"]
    assert found["flash"] < 35_000 and found["RAM"] < 4500 and found["median"] < 20_000
    allowance = re.search(r"Allow about ([\d,]+) more", (tmp_path / "rig.h").read_text())[1]
    assert found["stack"] <= int(allowance.replace(",", "")) < 3 * found["stack"]


class Spectral(Proportional):
    def step(self, state, xi, reference, key):
        return state, dmac.Decision(u=jnp.linalg.eigvalsh(jnp.outer(xi, xi))[:1])


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("my rig.c", {}, "must be a C identifier"),
        ("2nd.fmu", {}, "must be a C identifier"),
        ("math.c", {}, "a file which the export needs"),
        ("rig.cpp", {}, "must end in .c or .fmu"),
        ("rig.c", {"dtype": "float16"}, "dtype must be"),
        ("rig.c", {"dt": 2}, "sample time of 1, not 2"),
        ("rig.c", {"controller": Spectral([1, 0], jnp.ones(()))}, "Spectral cannot be exported, because"),
        (
            "rig.c",
            {"controller": dataclasses.replace(CONTROLLERS["PID"], Kp=1e60), "dtype": "float32"},
            "Kp is too large",
        ),
    ],
)
def test_what_cannot_be_exported_is_refused_and_leaves_no_file(name, options, message, tmp_path):
    online = dmac.OnlineController(options.pop("controller", CONTROLLERS["PID"]))
    with pytest.raises(ValueError, match=message):
        dmac.export(online, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_header_that_exists_is_kept_and_gets_no_source_beside_it(tmp_path):
    (tmp_path / "rig.h").write_text("mine")
    with pytest.raises(FileExistsError, match=r"rig\.h exists"):
        dmac.export(dmac.OnlineController(CONTROLLERS["PID"]), tmp_path / "rig.c")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_command_exports_a_checkpoint_or_what_a_study_has_learned(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    dmac.OnlineController(CONTROLLERS["PID"]).save("pid.json")
    assert main(["export", "pid.json", "rig.c"]) == 0
    assert main(["export", "unstable_linear", "rig.c"]) == 1
    assert "--force" in capsys.readouterr().err
    assert (
        main(["export", "unstable_linear", "rig.c", "--set", "steps=70", "--float32", "--frozen", "--force"]) == 0
    )
    assert "after 70 samples, with its learning and probing stopped" in Path("rig.h").read_text()
