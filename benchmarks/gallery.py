"""Four controllers on the gallery: the share of 32 seeds that track, and their median integrated error.

python benchmarks/gallery.py [name ...]

The error is the sum of |y − r| over the samples, in units of the output's scale. The PID is tuned for that
error on each plant: a random search of 512 gains, and then `tune`. The LQR knows the plant, and is not tuned.
"""

import dataclasses
import sys

import jax.numpy as jnp
import numpy as np
from conditions import GALLERY, errors, output_scale, passes

import dmac_jax as dmac


def parts(experiment):
    auto = experiment.controller
    units = dataclasses.replace(auto.operating_point, u_scale=(auto.limits.u_max - auto.limits.u_min) / 2)
    return {"C": auto.C, "limits": auto.limits, "operating_point": units}


def tuned_pid(experiment, least=None):
    """The gains with the least error, perhaps among those with this stability margin."""
    random, dt, scale = np.random.default_rng(0), float(experiment.plant.dt), output_scale(experiment)
    size = (512, experiment.n_outputs)
    Kp = random.choice([-1, 1], size) * 10 ** random.uniform(-2, 1.5, size)
    gains = {
        "Kp": Kp,
        "Ki": Kp / dt / 10 ** random.uniform(0, 2.5, size),
        "Kd": Kp * dt * 10 ** random.uniform(-1, 1.5, size),
    }
    experiment = experiment.replace(controller=dmac.PID(**parts(experiment)))
    study = dmac.sweep(
        experiment, gains, seeds=[1000], paired=True, metrics=least and ["stability_margin"], progress=False
    )
    study = study.where(study.stability_margin >= least) if least else study
    best = int(study.integrated_error.fillna(np.inf).values.argmin())
    start = experiment.replace(**{name: values[best] for name, values in gains.items()})

    def loss(run):
        return (jnp.abs(run.true_y - run.r) / scale).max(-1).sum()

    options = {"iterations": 40, "seeds": 2, "validation_seeds": 8, "smoothing": 0.2, "progress": False}
    return dmac.tune(start, list(gains), loss, least_margins=least and {"stability": least}, **options).experiment


def cell(experiment, scale):
    study, error = errors(experiment, scale)
    return f"{passes(study, error).mean():7.0%}{np.median(np.where(study.status == 0, error.sum(1), np.inf)):8.3g}"


if __name__ == "__main__":
    print(f"{'':22}", *(f"{name:>15}" for name in ("DMAC", "AutoDMAC", "tuned PID", "LQR")))
    for name in sys.argv[1:] or GALLERY:
        auto = GALLERY[name]()
        rivals = [auto.replace(controller=dmac.DMAC(**parts(auto))), auto, tuned_pid(auto)]
        if auto.plant.fully_measured and auto.plant.delay is None:
            rivals.append(auto.replace(controller=dmac.LQR(**parts(auto))))
        print(f"{name:22}", *(cell(rival, output_scale(auto)) for rival in rivals), flush=True)
