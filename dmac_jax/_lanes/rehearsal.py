"""A first run of machine code in a process of its own, on a system where the lanes have not run on real hardware.

A fault in machine code cannot be caught. So if this system takes our code amiss, it is the other process that ends.
"""

import functools
import json
import math
import os
import subprocess
import sys

import llvmlite
import numpy as np

from .builder import Builder
from .codegen import machine
from .codegen.module import module
from .codegen.target import Target
from .program import Buffer, Program

_PATIENCE = 60  # Seconds.
_TERMS = 300  # Vectors that are in use at once, which take several pages of stack.
_CHILD = """
import ctypes, json, runpy, sys
job = json.load(sys.stdin)
sys.path.append(job["library"])
code = runpy.run_path(job["loader"])["MachineCode"](*job["code"])
rows, nothing = (ctypes.c_double * job["size"])(*[0.5] * job["size"]), (ctypes.c_char * 64)()
code.main(nothing, nothing, rows, nothing, nothing, 1)
print(rows[job["result"]])
"""


def is_proven(target: Target) -> bool:
    return target.is_x86 and "linux" in target.triple


@functools.cache
def objection(target: Target) -> str | None:
    """What went wrong in the rehearsal, if anything did."""
    if getattr(sys, "frozen", False) or not sys.executable:
        return "there is no Python program to try the machine code in"
    program, expected = _trial()
    lanes = target.vector_bytes // 8
    source, places, sizes = module(program, [True], lanes, target)
    job = {
        "library": os.path.dirname(os.path.dirname(llvmlite.__file__)),
        "loader": machine.__file__,
        "code": [source, target.triple, target.cpu, target.features],
        "size": sizes["rows"] // 8,
        "result": places[program.outputs[0]].offset // 8,
    }
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", _CHILD],
            input=json.dumps(job),
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_PATIENCE,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except subprocess.TimeoutExpired:
        return f"a trial of the machine code gave no answer in {_PATIENCE} s"
    except OSError as error:
        return f"a trial of the machine code could not start: {error}"
    if done.returncode:
        last = done.stderr.strip().rpartition("\n")[2]
        return f"a trial of the machine code ended with code {done.returncode}" + f": {last}" * bool(last)
    answer = done.stdout.strip().rpartition("\n")[2]
    try:
        is_right = math.isclose(float(answer), expected, rel_tol=1e-12)
    except ValueError:
        is_right = False
    return None if is_right else f"a trial of the machine code gave {answer!r} for {expected}"


def _trial() -> tuple[Program, float]:
    """A program with a large frame and calls, to our functions and to the system's, and its result for 0.5."""
    b, real = Builder(), np.dtype(np.float64)
    given, result = Buffer(real, 1, "input"), Buffer(real, 1, "output")
    x = b.read(given, 0)
    terms = [b.compute("mul", x, k) for k in range(2, _TERMS)]
    total = b.compute("add", b.compute("exp", x), b.compute("rem", b.compute("sin", b.compute("mul", x, 2e12)), x))
    for term in reversed(terms):
        total = b.compute("add", total, term)
    b.store(result, 0, total)
    expected = math.exp(0.5) + math.fmod(math.sin(1e12), 0.5) + sum(range(2, _TERMS)) / 2
    return Program([given], [result], b.body), expected
