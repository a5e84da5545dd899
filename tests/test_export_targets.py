"""Exports on small processors: single precision, AVR, and several in one program."""

import re
import subprocess

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from native import STRICT, Compiled, needs, run
from test_export import CONTROLLERS, Learner, inputs

import dmac_jax as dmac

pytestmark = needs("cc")
TABLE = jnp.array([0.5, 1.5, 4.0])


def law(function, start=0.0):
    """A controller whose next state and input are `function(state, e)`."""

    class Law(dmac.Controller):
        def init(self, n_measured, n_inputs):
            return start

        def step(self, state, xi, reference, key):
            state, u = function(state, (reference - xi)[0])
            return state, dmac.Decision(jnp.asarray(u, float).reshape(1))

    return Law([1])


def both(controller, folder, u=None):
    online = dmac.OnlineController(controller)
    if u is not None:
        online.restart(u)
        online.update([0], 0)
    dmac.export(online, folder / "rig.c", dtype="float32")
    return online, Compiled(folder, ["-O2", "-Wdouble-promotion"])


def rise(controller, told=False, samples=20_000):
    u = first = controller.update([0], 0.5)
    for _ in range(samples):
        u = controller.update([0], 0.5, applied=u if told else None)
    return (u - first)[0]


SLOW = dmac.InputLimits(0, 100, u_rate=1e-6)
CREEPING = {
    "PI": dmac.PID([1], Kp=1, Ki=0.002, sample_time=0.001),
    "PI at its rate": dmac.PID([1], Kp=10, Ki=1, sample_time=0.001, limits=SLOW),
    "LQR": dmac.LQR([1], theta0=[[0, 1]], integrator_scale=4e-6),
    "LQR at its rate": dmac.LQR([1], theta0=[[0, 1]], limits=SLOW),
    "own sum": law(lambda total, e: (total + 2e-6 * e,) * 2, 60.0),
    "own branch": law(lambda s, e: (jax.lax.cond(e > 0, lambda: jnp.minimum(s - -1e-6, 70), lambda: s), s), 60.0),
}


@pytest.mark.parametrize("kind", CREEPING)
def test_tiny_steps_add_up_in_single_precision(kind, tmp_path):
    online, compiled = both(CREEPING[kind], tmp_path, u=60)
    expected = rise(online)
    assert expected == pytest.approx(0.02, rel=0.5) and rise(compiled) == pytest.approx(expected, abs=2e-5)
    assert rise(compiled, told=True) == pytest.approx(rise(online, told=True), abs=2e-5)


def test_sum_may_be_infinite(tmp_path):
    online, compiled = both(law(lambda s, e: (s + e, jnp.minimum(s, 7)), np.inf), tmp_path)
    assert [compiled.update([0], 1)[0] for _ in range(3)] == [online.update([0], 1)[0]] * 3 == [7] * 3


@pytest.mark.parametrize(
    "clock",
    [
        law(lambda t, e: (t + 60_000_000, (t > 5_000_000_000) + t % 3_600_000_000 / 1e9), 0),
        law(lambda t, e: (t + 1, (t - 2**40) * 1.0), 2**40),
        law(lambda k, e: (k + 1, k.astype(int) * 60_000_000 * 1e-9), np.int32(0)),
    ],
)
def test_integers_keep_their_width_in_single_precision(clock, tmp_path):
    ours, theirs = ([each.update([0], 0)[0] for _ in range(100)] for each in both(clock, tmp_path))
    np.testing.assert_allclose(theirs, ours, rtol=1e-6)


def test_global_table_and_doubles_by_name_export_in_single_precision(tmp_path):
    def lookup(state, e):
        chosen = jax.lax.cond(e > 1, lambda: TABLE[e.astype(int) % 3], lambda: e.astype(jnp.float64))
        return state, chosen + jnp.interp(e, TABLE, TABLE**2) + jnp.signbit(-e) + jnp.frexp(e)[0]

    ours, theirs = ([x.update([0], e)[0] for e in (-3, 0, 0.7, 2.5)] for x in both(law(lookup), tmp_path))
    np.testing.assert_allclose(theirs, ours, rtol=1e-6)
    assert "double" not in (tmp_path / "rig.c").read_text()


def test_single_precision_draws_the_random_numbers_that_python_does(tmp_path):
    ours, theirs = (inputs(each, 1, steps=100) for each in both(Learner([1, 0]), tmp_path, None))
    np.testing.assert_allclose(theirs, ours, atol=1e-4)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_print_options_change_no_file(dtype, tmp_path):
    online = dmac.OnlineController(dmac.PID([1], Kp=np.pi, Ki=1e-20 / 3, sample_time=1 / 3))
    for name, options in {"plain": {}, "legacy": {"legacy": "1.13", "precision": 2}}.items():
        with np.printoptions(**options):
            dmac.export(online, tmp_path / name / "rig.c", dtype=dtype)
            online.save(tmp_path / name / "rig.json")
    for file in ("rig.c", "rig.h", "rig.json"):
        assert (tmp_path / "plain" / file).read_text() == (tmp_path / "legacy" / file).read_text()
    assert {"float32": "3.1415927f", "float64": "3.141592653589793"}[dtype] in (
        tmp_path / "legacy/rig.c"
    ).read_text()


def test_two_exports_share_one_file(tmp_path):
    for name, dtype in {"one": "float64", "two": "float64", "three": "float32"}.items():
        dmac.export(dmac.OnlineController(CONTROLLERS["PID"]), tmp_path / f"{name}.c", dtype=dtype)
    (tmp_path / "all.c").write_text('#include "one.c"\n#include "two.c"\n#include "three.c"\n')
    run("cc", "-std=c99", *STRICT, "-c", "all.c", folder=tmp_path)


AVR = "avr-gcc", "-mmcu=atmega2560", "-std=c99", "-Os", "-Wall", "-Wextra", "-Werror"
FIRMWARE = """
#include <avr/io.h>
#include <avr/sleep.h>
#include <string.h>
#include "rig.h"
static rig_state state;
static const float readings[] = {%s};
static void send(char c) { loop_until_bit_is_set(UCSR0A, UDRE0); UDR0 = c; }
int main(void) {
    UCSR0B = 1 << TXEN0;
    rig_init(&state);
    for (unsigned k = 0; k < sizeof readings / sizeof(float); k += RIG_N_MEASURED) {
        float u, reference = 0;
        unsigned long bits;
        rig_step(&state, readings + k, &reference, 0, &u);
        memcpy(&bits, &u, 4);
        for (int shift = 28; shift >= 0; shift -= 4) send("0123456789abcdef"[bits >> shift & 15]);
        send('\\n');
    }
    sleep_cpu();
}
"""


def on_avr(controller, readings, folder):
    """The inputs on a simulated ATmega, and those in Python."""
    online = dmac.OnlineController(controller)
    dmac.export(online, folder / "rig.c", dtype="float32")
    (folder / "main.c").write_text(FIRMWARE % ", ".join(map(repr, np.ravel(readings).tolist())))
    run(*AVR, "main.c", "rig.c", "-lm", "-o", "rig.elf", folder=folder)
    said = subprocess.run(
        ["simavr", "-m", "atmega2560", "-f", "16000000", "rig.elf"],
        cwd=folder,
        capture_output=True,
        text=True,
        timeout=60,
    )
    words = [int(word, 16) for word in re.findall(r"([0-9a-f]{8})\.", said.stdout + said.stderr)]
    return np.array(words, np.uint32).view(np.float32), [online.update(xi, 0)[0] for xi in readings]


@needs("avr-gcc", "simavr")
def test_every_function_links_and_is_right_on_avr(tmp_path):
    functions = lambda e: jnp.round(255 * e), jnp.round, jnp.expm1, lambda e: jnp.log1p(abs(e)), jnp.tanh, jnp.cbrt
    functions += jnp.floor, jnp.ceil, jnp.sin, jnp.tan, jnp.arctan, jnp.sign, lambda e: abs(e) ** 0.3 % 0.7
    functions += (jax.lax.round,)
    each = law(lambda k, e: (k + 1, jax.lax.switch(k % len(functions), functions, e)), 0)
    readings = np.repeat([-2.5, -0.5, 3.5, 1e-9, -3e-4, 0.3, -20], len(functions))
    np.testing.assert_allclose(*on_avr(each, readings, tmp_path), rtol=1e-5)


@needs("avr-gcc", "simavr")
def test_dmac_is_right_on_avr_or_does_not_build(tmp_path):
    controller = dmac.DMAC([1], P0=100)
    x = dmac.simulate(dmac.Experiment(dmac.plants.Linear([[0.9]], [[0.5]], x0=[1]), controller, 0, 12)).xi
    np.testing.assert_allclose(*on_avr(controller, x, tmp_path), rtol=1e-3, atol=1e-4)
    dmac.export(dmac.OnlineController(controller), tmp_path / "wide.c")
    with pytest.raises(AssertionError, match="dtype='float32'"):
        run(*AVR, "-c", "wide.c", folder=tmp_path)
