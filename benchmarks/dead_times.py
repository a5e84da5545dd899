"""How often `identify` finds the true dead time, on logs of random plants.

python benchmarks/dead_times.py [first seed] [count]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import signal

import dmac_jax as dmac

PLANTS = ("one lag", "two lags", "three lags", "resonance", "lag and integrator", "double integrator")


def log(seed):
    """One sensor and one input. A plant that integrates is under PD feedback, and any other is driven openly."""
    rng = np.random.default_rng(seed)
    kind, late = PLANTS[seed % len(PLANTS)], int(rng.choice([0, 0, 0, 1, 2, 3, 6, 15]))
    lags, rows, hold = np.exp(rng.uniform(1, 3.5, 3)), int(rng.choice([300, 2000])), int(rng.choice([1, 8, 40]))
    poles = {
        "resonance": np.array([-0.2 + 1j, -0.2 - 1j]) / lags[0],
        "lag and integrator": [0, -1 / lags[0]],
        "double integrator": [0, 0],
    }.get(kind, -1 / lags[: seed % len(PLANTS) + 1])
    b, a, _ = signal.cont2discrete(([1], np.poly(poles)), 1)
    b, drive = np.r_[np.zeros(late), b[0]], np.repeat(rng.normal(size=rows), hold)[:rows] * (np.arange(rows) > 5)
    pace = 0.25 / (late + 2) * ("integrator" in kind)
    law = pace**2 * np.array([1, 0]) + 1.5 * pace * np.array([1, -1])
    closed = np.polynomial.polynomial.polyadd(a, np.convolve(b, law))
    share = rng.choice([0, 1e-4, 1e-3, 1e-2])
    noise = share * signal.lfilter(b, closed, drive).std() * rng.normal(size=rows)
    u = signal.lfilter(a, closed, drive - signal.lfilter(law, 1, noise))
    return {"plant": kind, "noise": share, "true": late}, pd.DataFrame(
        {"y": signal.lfilter(b, a, u) + noise, "u": u}
    )


def verdict(true, found):
    if found == true:
        return "right"
    return "made up" if not true else "missed" if not found else "off by 1" if abs(found - true) == 1 else "off"


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:] or (10_000, 600))
    warnings.simplefilter("ignore")
    table = []
    for seed in range(first, first + count):
        about, signals = log(seed)
        for history in (0, None):
            found = int(dmac.identify(signals, "y", "u", history=history).dead_time[0])
            table.append(about | {"history": str(history), "verdict": verdict(about["true"], found)})
    table = pd.DataFrame(table).assign(late=lambda table: table.true > 0)
    for rows in (["late", "history", "noise"], ["late", "plant"], ["late"]):
        print(pd.crosstab([table[row] for row in rows], table.verdict, normalize="index").round(2), end="\n\n")
