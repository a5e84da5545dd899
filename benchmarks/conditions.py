"""AutoDMAC with its defaults, on the gallery and on other plants, under eight conditions.

python benchmarks/conditions.py [gallery] [unseen] [nonlinear]

A run passes if the true output stays within 5% of its scale over the last 120 samples of both set points.
A cell passes if 90% of 32 seeds do.
"""

import dataclasses
import sys

import numpy as np
from unseen import NONLINEAR, UNSEEN

import dmac_jax as dmac

PAPER = ("burgers", "burgers_field", "unstable_linear", "van_der_pol")
FIELDS = ("heated_plate", "vibrating_beam", "wake")
GALLERY = {name: getattr(dmac.examples, name) for name in dmac.examples.__all__ if name not in PAPER + FIELDS}
GROUPS = {"gallery": GALLERY, "unseen": UNSEEN, "nonlinear": NONLINEAR}
CONDITIONS = {
    "nominal": {},
    "noise ×5": {"noise": 5},
    "quiet": {"steps": 6600},
    "gain ×3": {"gain": 3},
    "gain ×0.6": {"gain": 0.6},
    "load": {"load": 0.05},
    "scales ×5": {"misjudged": 5},
    "scales ÷5": {"misjudged": 0.2},
}


def under(experiment, steps=1200, noise=1, gain=1, load=0, misjudged=1):
    """The experiment with its first set point held until 600 steps before the end.

    `gain` and `load` act from step 600.
    """
    plant, units, limits = experiment.plant, experiment.controller.operating_point, experiment.controller.limits
    half_range, k = (limits.u_max - limits.u_min) / 2, np.arange(steps)

    def f(t, x, u, p):
        return plant.f(
            t, x, units.u_offset + p["input_gain"] * (u - units.u_offset) + p["input_load"] * half_range, p
        )

    first, second = (np.atleast_1d(experiment.reference(t)) for t in (0.0, np.inf))
    return experiment.replace(
        plant=dataclasses.replace(plant, f=f, params=plant.params | {"input_gain": 1, "input_load": 0}),
        steps=steps,
        reference=np.where(k[:, None] < steps - 600, first, second),
        schedule={"input_gain": np.where(k < 600, 1, gain), "input_load": np.where(k < 600, 0, load)},
        sensor_noise=noise * experiment.sensor_noise,
        xi_scale=misjudged * units.xi_scale,
    )


def errors(experiment, scale, seeds=32):
    """The study, and each run's largest error at each step, as a share of the outputs' scales."""
    study = dmac.sweep(experiment, seeds=seeds, keep=["true_y", "r"], progress=False)
    return study, (abs(study.true_y - study.r).values / scale).max(-1)


def output_scale(experiment):
    return np.asarray(experiment.controller.C @ experiment.controller.operating_point.xi_scale)


def passes(study, error):
    return (study.status.values == 0) & (np.hstack([error[:, -720:-600], error[:, -120:]]).max(1) < 0.05)


def table(examples):
    print(f"{'':22}", *(f"{name:>9}" for name in CONDITIONS), "  peak ÷ step, settling, held steps (medians)")
    shares = []
    for name, build in examples.items():
        results = [errors(under(build(), **changes), output_scale(build())) for changes in CONDITIONS.values()]
        shares.append([passes(*result).mean() for result in results])
        study, start = results[0][0], results[0][1][:, :600]
        peak, settling = (
            np.median(start.max(1) / start[:, 0]),
            np.median(((start > 0.05) * np.arange(1, 601)).max(1)),
        )
        print(
            f"{name:22}",
            *(f"{share:9.0%}" for share in shares[-1]),
            f"{peak:8.2f}{settling:6.0f}{study.held_steps.median():6.0f}",
            flush=True,
        )
    counts = (np.array(shares) >= 0.9).sum(0)
    print(f"{'cells that pass':22}", *(f"{count:9}" for count in counts), f"  {counts.sum()} of {np.size(shares)}")


if __name__ == "__main__":
    for group in sys.argv[1:] or GROUPS:
        table(GROUPS[group])
