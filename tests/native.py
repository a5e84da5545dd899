"""Compiles exported C, and calls it."""

import ctypes
import shutil
import subprocess

import numpy as np
import pytest

STRICT = "-Wall", "-Wextra", "-pedantic", "-Werror"


def needs(*programs):
    missing = [name for name in programs if not shutil.which(name)]
    return pytest.mark.skipif(bool(missing), reason=f"this needs {' and '.join(missing)}")


def run(*command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr[:3000]
    return done.stdout


def library(folder, *files, options=()):
    run("cc", "-std=c99", *STRICT, *options, "-shared", "-fPIC", *files, "-lm", "-o", "library.so", folder=folder)
    return ctypes.CDLL(str(folder / "library.so"))


class Compiled:
    """The rig.c in a folder, with the `update` of an `OnlineController`."""

    def __init__(self, folder, options=()):
        (folder / "sizes.c").write_text(
            '#include "rig.h"\nconst long sizes[] = {sizeof(rig_state), sizeof(rig_real), RIG_N_INPUTS};\n'
            "int outage(const rig_state *state) { return state->memory.outage_active[0]; }\n"
        )
        self._code = library(folder, "rig.c", "sizes.c", options=options)
        self.bytes, real, self._inputs = (ctypes.c_long * 3).in_dll(self._code, "sizes")
        self._real = f"f{real}"
        self._state = np.full(self.bytes, 0xFF, np.uint8)  # As NaN, anything that is read before it is set shows.
        self._code.rig_init(self._state.ctypes)

    def update(self, xi, reference=None, applied=None, fallback=None):
        u = np.zeros(self._inputs, self._real)
        given = [None if x is None else np.array(x, self._real, ndmin=1) for x in (xi, reference, applied)]
        given += [] if fallback is None else [np.array(fallback, self._real, ndmin=1)]
        step = self._code.rig_step if fallback is None else self._code.rig_step_with_fallback
        step(self._state.ctypes, *(None if x is None else x.ctypes for x in given), u.ctypes)
        return u.astype(float)

    @property
    def outage(self):
        return bool(self._code.outage(self._state.ctypes))
