"""Timing side by side."""

import resource
import sys
import time
from pathlib import Path

import jax
import numpy as np


def seconds(function):
    """How long one call takes, and its result."""
    start = time.perf_counter()
    result = jax.block_until_ready(function())
    return time.perf_counter() - start, result


def side_by_side(contenders, repeats=5, budget=15.0):
    """The median time of each warm function.

    They take turns, so that a change in the machine's load hits all alike. One that has used up
    `budget` seconds is not repeated.
    """
    times = {name: [] for name in contenders}
    for _ in range(repeats):
        for name, function in contenders.items():
            if sum(times[name]) < budget:
                times[name].append(seconds(function)[0])
    return {name: float(np.median(values)) for name, values in times.items()}


def peak_memory():
    """The most bytes that this process has held."""
    if sys.platform == "linux":  # There, ru_maxrss starts from the parent's peak.
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
