"""AutoDMAC on the paper's plants, and its speed online.

python benchmarks/auto.py [paper] [online]
"""

import sys
import time

import numpy as np
from conditions import GALLERY

import dmac_jax as dmac


def on(experiment, limit, **options):
    parts = {"limits": dmac.InputLimits(-limit, limit), "operating_point": dmac.OperatingPoint(u_scale=limit)}
    return experiment.replace(controller=dmac.AutoDMAC(experiment.controller.C, **parts, **options))


def paper():
    study = dmac.sweep(on(dmac.examples.van_der_pol(), 5, history=0).replace(steps=400), seeds=1024)
    print(
        "Van der Pol, default loss: "
        f"{(study.rms_error**2 + 0.01 * study.control_effort / 40).mean(skipna=False):.4f}"
    )
    for steps, seeds in ((6000, 256), (60_000, 16)):
        study = dmac.sweep(on(dmac.examples.burgers(), 20).replace(steps=steps), seeds=seeds)
        print(
            f"Burgers, {steps:,} steps: {int((study.final_error < 0.05).sum())} of {seeds} track; the "
            f"last settles at t = {study.settling_time.max():.0f}"
        )


def online():
    for name in ("cruise", "cart_pole", "distillation"):
        experiment = GALLERY[name]()
        run, times = dmac.simulate(experiment), []
        controller = dmac.OnlineController(experiment.controller, n_inputs=experiment.plant.n_inputs)
        for xi, r in zip(np.asarray(run.xi), np.asarray(run.r), strict=True):
            start = time.perf_counter()
            controller.update(xi, r)
            times.append(1e6 * (time.perf_counter() - start))
        print(
            f"{name}: an update takes {np.median(times):.0f} µs, and {np.quantile(times, 0.99):.0f} µs at "
            "the 99th percentile"
        )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("paper", "online"):
        globals()[part]()
