"""AutoDMAC left at one set point for 400,000 samples, behind four kinds of sensor.

python benchmarks/soak.py [gallery] [unseen] [nonlinear]

A cell passes if, in each of 8 runs, the true outputs stay within 10% of their scale from the 5,000th sample on.
"""

import dataclasses
import sys

import jax
import jax.numpy as jnp
import numpy as np
from conditions import GROUPS, output_scale

import dmac_jax as dmac

STEPS, SETTLED = 400_000, 5_000
# The noise and the step of each, as shares of the scale.
SENSORS = {"noisy": (0.003, 1e-9), "exact": (0, 1e-9), "coarse": (0, 0.01), "both": (0.003, 0.02)}


def excursions(example):
    """The worst for each kind of sensor, as a share of the outputs' scales."""
    plant, C, y_scale = example.plant, example.controller.C, output_scale(example)
    scale, target = example.controller.operating_point.xi_scale, np.atleast_1d(example.reference(0.0))

    def rounded(t, x, p):
        return jnp.round(plant.observe(x) / (p["sensor_step"] * scale)) * p["sensor_step"] * scale

    def worst(run):
        y = jax.vmap(plant.observe)(run.x[SETTLED:]) @ C.T
        return (abs(y - target) / y_scale).max()

    coarse = dataclasses.replace(plant, measure=rounded, params=plant.params | {"sensor_step": 1.0})
    noises, steps = np.transpose(list(SENSORS.values()))
    study = dmac.sweep(
        example.replace(plant=coarse, reference=target, steps=STEPS),
        {"sensor_noise": np.outer(noises, scale), "sensor_step": steps},
        seeds=8,
        paired=True,
        metrics={"worst": worst},
        progress=False,
    )
    return study.worst.fillna(np.inf).max("seed").values


if __name__ == "__main__":
    for group in sys.argv[1:] or GROUPS:
        print(f"{group:24}", *(f"{name:>9}" for name in SENSORS))
        rows = []
        for name, build in GROUPS[group].items():
            rows.append(excursions(build()))
            print(f"{name:24}", *(f"{each:9.2g}" for each in rows[-1]), flush=True)
        print(f"{(np.array(rows) < 0.1).sum()} of {np.size(rows)} cells pass")
