"""Tuning 150 set points of a crane, so that its load does not swing: `tune` with L-BFGS, beside CMA-ES on `sweep`.

python benchmarks/shaping.py [--seed 1]

CMA-ES gets the time that `tune` took, compiling included. Both search on 16 ropes, and are scored on 256 others.
"""

import argparse
import time

import cma
import jax.numpy as jnp
import numpy as np
import optax
from scipy import stats

import dmac_jax as dmac

ROPES = {"rope": stats.uniform(1.7, 0.6)}
START = np.full(150, 2.0)


def crane(t, x, u, p):
    return x[1], u[0], x[3], -(9.81 * jnp.sin(x[2]) + u[0] * jnp.cos(x[2])) / p["rope"]


def loss(run):
    miss = (run.x[:, 0] - 2) ** 2 + (2 * run.x[:, 2]) ** 2
    return jnp.mean((run.t > 6) * miss) + 0.01 * jnp.mean(jnp.diff(run.u[:, 0]) ** 2)


def losses(experiment, references, seeds):
    grid = {"reference": list(np.reshape(references, (-1, 150, 1)))} | ROPES
    study = dmac.sweep(experiment, grid, seeds, metrics={"loss": loss}, progress=False)
    return study.loss.fillna(np.inf).mean("seed").values


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    seed = parser.parse_args().seed
    plant = dmac.plants.ODE(crane, x0=[0, 0, 0, 0], dt=0.1, params={"rope": 2}, measure=lambda x: x[0])
    pid = dmac.PID(C=[1], Kp=2, Kd=2.5, limits=dmac.InputLimits(-3, 3))
    experiment = dmac.Experiment(plant, pid, reference=START[:, None], steps=150)

    began = time.perf_counter()
    options = {"iterations": 60, "seeds": 16, "validation_seeds": 32, "seed": seed, "progress": False}
    tuned = dmac.tune(experiment, "reference", loss, grid=ROPES, optimizer=optax.lbfgs(), **options)
    seconds = time.perf_counter() - began

    strategy, began = cma.CMAEvolutionStrategy(START, 0.3, {"seed": seed, "verbose": -9}), time.perf_counter()
    while time.perf_counter() - began < seconds:
        points = strategy.ask()
        strategy.tell(points, losses(experiment, points, range(1024, 1040)).tolist())
    start, ours, *theirs = losses(
        experiment, [START, tuned.values["reference"][:, 0], strategy.best.x, strategy.mean], 256
    )
    print(f"From {start:.3g}, in {seconds:.0f} s: tune {ours:.3g}, and CMA-ES {min(theirs):.3g}")
