"""Exported controllers in float32 on an emulated Cortex-M4F, with the loop closed over the true plant.

python benchmarks/cortex_m4.py [plant ... | gallery]

It needs gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm. Each controller starts knowing nothing.
Flash and RAM are those of the whole firmware, with the deepest stack. An emulator counts instructions, not cycles.
"""

import contextlib
import os
import select
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np
from gallery import GALLERY

import dmac_jax as dmac

FIRMWARE = Path(__file__).with_name("firmware")
TOOLS = "arm-none-eabi-gcc", "qemu-system-arm"
CPU = "-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard", "-mthumb"
STRICT = "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-Wdouble-promotion"
SHIFT, TICK = 7, 40  # An instruction lasts 2⁷ ns of the emulator's time, and a tick of the board's timer 40 ns.


def build(folder):
    """The firmware for the rig.c in a folder. Returns its bytes of flash and of static RAM, and its symbols."""

    def run(tool, *arguments):
        return subprocess.check_output([f"arm-none-eabi-{tool}", *arguments], cwd=folder, text=True, timeout=300)

    run("gcc", *CPU, *STRICT, "-O2", "-c", "rig.c")
    linking = "-nostartfiles", "--specs=nano.specs", "-Wl,--gc-sections", "-T", FIRMWARE / "memory.ld"
    run("gcc", *CPU, "-O2", "-I.", *linking, FIRMWARE / "main.c", "rig.o", "-lm", "-o", "rig.elf")
    text, data, bss = map(int, run("size", "rig.elf").splitlines()[1].split()[:3])
    return text + data, data + bss, run("nm", "--just-symbols", "rig.elf").split()


@contextlib.contextmanager
def board(folder, n_inputs):
    """A function from ξ and the reference to the input, the step's instructions and the stack's bytes."""
    for name in ("in", "out"):
        os.mkfifo(folder / name)
    sending, receiving = (os.open(folder / name, os.O_RDWR) for name in ("in", "out"))
    command = "qemu-system-arm", "-M", "mps2-an386", "-display", "none", "-monitor", "none", "-serial", "none"
    command += "-nic", "none", "-semihosting", "-icount", f"shift={SHIFT}", "-kernel", "rig.elf"
    answer = struct.Struct(f"<{n_inputs}f2I")

    def update(xi, reference):
        os.write(sending, np.r_[xi, reference].astype("<f4").tobytes())
        if not select.select([receiving], [], [], 60)[0]:
            raise TimeoutError("The emulator does not answer.")
        *u, ticks, stack = answer.unpack(os.read(receiving, answer.size))
        return np.array(u), ticks * TICK / 2**SHIFT, stack

    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as emulator:
        try:
            yield update
        finally:
            emulator.kill()
            os.close(sending)
            os.close(receiving)


def measure(experiment, folder):
    plant, noise, rows = experiment.plant, np.random.default_rng(0), []
    dmac.export(
        dmac.OnlineController(experiment.controller, n_inputs=plant.n_inputs), folder / "rig.c", dtype="float32"
    )
    flash, static, symbols = build(folder)
    x, advance = plant.x0, jax.jit(lambda *now: plant.advance(*now)[0])
    with board(folder, plant.n_inputs) as update:
        for k in range(experiment.steps):
            xi, r = np.asarray(plant.observe(x)), np.ravel(experiment.reference(t := k * float(plant.dt)))
            u, instructions, stack = update(xi + experiment.sensor_noise * noise.normal(size=len(xi)), r)
            rows.append((instructions, stack, abs(np.asarray(experiment.controller.C) @ xi - r).max()))
            x = advance(t, x, u)
    instructions, stack, error = np.transpose(rows)
    return {
        "flash": flash,
        "RAM": static + stack.max(),
        "stack": stack.max(),
        "median": np.median(instructions),
        "worst": instructions.max(),
        "tracks": error[-len(error) // 10 :].max() < experiment.tolerance,
        "doubles": [name for name in symbols if name.startswith("__aeabi_d") or name.endswith("2d")],
    }


if __name__ == "__main__":
    print("| Plant | Bytes of flash | Of RAM | Of that, stack | Median step | Worst step | Tracks | Doubles |")
    names = sys.argv[1:] or ("cruise", "inverted_pendulum", "cart_pole")
    for name in GALLERY if names == ["gallery"] else names:
        with tempfile.TemporaryDirectory() as folder:
            found = measure(getattr(dmac.examples, name)(), Path(folder))
        row = "| {} | {flash:,} | {RAM:,.0f} | {stack:,.0f} | {median:,.0f} | {worst:,.0f} | {tracks} | {doubles} |"
        print(row.format(name, **found), flush=True)
