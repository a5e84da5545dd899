"""AutoDMAC with its defaults, asked for more than a constant set point.

python benchmarks/demands.py [gallery] [unseen] [nonlinear]

A run passes if the true output stays within 5% of its scale where it is judged. A plant passes if 90% of 32 seeds
do.
"""

import dataclasses
import sys

import jax.numpy as jnp
import numpy as np
from conditions import GROUPS, errors, output_scale, passes, under

import dmac_jax as dmac

K = np.arange(1200)


def along(experiment, share, judged):
    """The reference is this share of the way from the first set point to the second."""
    first, second = (np.atleast_1d(experiment.reference(t)) for t in (0.0, np.inf))
    moving = experiment.replace(reference=first + np.outer(share, second - first))
    return errors(moving, output_scale(experiment))[1][:, judged].max(1) < 0.05


def ramp(experiment):
    """There in 200 samples, and back. The second half of each ramp is judged."""
    return along(experiment, np.interp(K, [600, 800, 1000, 1200], [0, 1, 1, 0]), (K > 600) & (K % 400 >= 300))


def sine(experiment):
    """With a period of 200 samples. The third period is judged."""
    return along(experiment, np.where(K > 600, np.sin(np.pi * K / 200) ** 2, 0), K >= 1000)


def outside_signal(experiment, load, declared):
    """One more sensor shows two slow sines, which add `load` of the input's half range to the input."""
    signal, loaded = np.sin(K / 27) + np.sin(K / 65) / 2, under(experiment)
    plant, auto, n = loaded.plant, experiment.controller, experiment.plant.n_measured
    point = auto.operating_point
    wider = dmac.OperatingPoint(np.r_[point.xi_offset, 0], point.u_offset, np.r_[point.xi_scale, 1])
    auto = dataclasses.replace(
        auto, C=np.pad(auto.C, ((0, 0), (0, 1))), operating_point=wider, measured_disturbances=[n] * declared
    )
    plant = dataclasses.replace(
        plant,
        params=plant.params | {"signal": 0},
        measure=lambda t, x, p: jnp.append(experiment.plant.observe(x), p["signal"]),
    )
    schedule = {"signal": signal, "input_load": load * signal}
    noise = np.r_[experiment.sensor_noise, 0.002]
    wide = dmac.Experiment(plant, auto, loaded.reference, len(K), sensor_noise=noise, schedule=schedule)
    return passes(*errors(wide, output_scale(experiment)))


def slow_actuator(experiment):
    """The input needs 40 samples to cross its range."""
    limits = experiment.controller.limits
    return passes(*errors(experiment.replace(u_rate=(limits.u_max - limits.u_min) / 40), output_scale(experiment)))


DEMANDS = {
    "ramp": ramp,
    "sine": sine,
    "measured": lambda experiment: outside_signal(experiment, 0.05, declared=True),
    "spare": lambda experiment: outside_signal(experiment, 0, declared=False),
    "u_rate": slow_actuator,
}

if __name__ == "__main__":
    for group in sys.argv[1:] or GROUPS:
        print(f"{group:22}", *(f"{name:>9}" for name in DEMANDS))
        shares = []
        for name, build in GROUPS[group].items():
            shares.append([demand(build()).mean() for demand in DEMANDS.values()])
            print(f"{name:22}", *(f"{share:9.0%}" for share in shares[-1]), flush=True)
        print(f"{'plants that pass':22}", *(f"{count:9}" for count in (np.array(shares) >= 0.9).sum(0)))
