"""`tune` beside random search given the same time, both scored on 256 seeds that neither saw.

python benchmarks/tuning.py [--seeds 0 1 2] [--burgers]
"""

import argparse
import time

import numpy as np

import dmac_jax as dmac

SIZES = {"Q": 3, "R": 1, "P0": 3}


def losses(experiment, grid=None, seeds=256):
    """The default loss for each case: the mean over seeds, or infinite if a run fails."""
    study = dmac.sweep(experiment, grid, seeds, paired=True, progress=False)
    loss = study.rms_error**2 + 0.01 * study.control_effort / (experiment.steps * float(experiment.plant.dt))
    return loss.fillna(np.inf).mean("seed").values


def random_search(experiment, names, seed, seconds):
    """Log-uniform diagonals within 10^±3 of the start on 64 seeds; the best 16 again on 512."""
    rng, deadline, tried = np.random.default_rng(seed), time.perf_counter() + seconds, []
    while time.perf_counter() < deadline:
        start = {name: float(getattr(experiment.controller, name)) for name in names}
        grid = {name: start[name] * 10 ** rng.uniform(-3, 3, (16, SIZES[name])) for name in names}
        scores = losses(experiment, grid, range(1000, 1064))
        tried += [(score, {name: grid[name][i] for name in names}) for i, score in enumerate(scores)]
    finalists = [values for _, values in sorted(tried, key=lambda entry: entry[0])[:16]]
    grid = {name: [values[name] for values in finalists] for name in names}
    return experiment.replace(**finalists[losses(experiment, grid, range(2000, 2512)).argmin()]), len(tried)


def timed_tune(*args, **options):
    start = time.perf_counter()
    return dmac.tune(*args, progress=False, **options), time.perf_counter() - start


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="*", default=[0, 1, 2])
    parser.add_argument("--burgers", action="store_true", help="also tune Burgers, which takes minutes")
    arguments = parser.parse_args()

    experiment = dmac.examples.van_der_pol().replace(steps=400)
    nominal = losses(experiment)
    print(f"Van der Pol, nominal loss {nominal:.3f}. The first seed's time includes compiling.")
    for names in (["Q", "R"], ["Q", "R", "P0"]):
        for seed in arguments.seeds:
            tuned, seconds = timed_tune(experiment, names, seed=seed)
            found, tried = random_search(experiment, names, seed, seconds)
            cuts = [1 - losses(candidate) / nominal for candidate in (tuned.experiment, found)]
            print(
                f"{names} seed {seed}, {seconds:.0f} s: tune cuts {cuts[0]:.1%}, {tried} random {cuts[1]:.1%}",
                flush=True,
            )
    if arguments.burgers:
        experiment = dmac.examples.burgers().replace(steps=2000)
        tuned, seconds = timed_tune(experiment, ["Q", "R"], iterations=24, seeds=8, validation_seeds=64)
        print(tuned, f"\nBurgers, {seconds:.0f} s: loss {losses(experiment):.4f} → {losses(tuned.experiment):.4f}")
