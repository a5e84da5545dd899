"""Sets AutoDMAC's constants on the population, by CMA-ES in their logarithms, from where they stand.

python benchmarks/population/fit.py [--generations 40]

Each generation meets new draws, from seeds below 1,000, so there is nothing to learn by heart. Whether a run fails
has no gradient, which is why this is no job for `tune`. Round what it prints into `_control/auto/rules.py`.
"""

import argparse

import cma
import numpy as np
from plants import FAMILIES
from scoring import COLUMNS, tried
from trial import batch

from dmac_jax._control.auto.rules import Rules

LOSS = {"failed": 1, "ended": 0.7, "error": 0.35, "late": 0.2, "rough": 0.04}
SHARES = ("trust", "rate", "pooling", "leak", "fading", "recency")  # A constant with such a name stays below 1.


def draws_of(family):
    """Fewer where they are costly."""
    return 5 if family.sensors > 20 else 8 if family.steps > 5000 else 32


def losses(candidates, seed):
    found = [tried(batch(name, seed, draws_of(family)), candidates) for name, family in FAMILIES.items()]
    means = np.average([each.mean(1) for each in found], 0, [each.shape[1] ** 0.5 for each in found])
    return means @ [LOSS[name] for name in COLUMNS]


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--generations", type=int, default=40)
    start = np.log(Rules())
    highest = [1e-9 if name.endswith(SHARES) else np.inf for name in Rules._fields]
    options = {"popsize": 32, "seed": 1, "verbose": -9, "CMA_diagonal": True, "bounds": [None, highest]}
    search = cma.CMAEvolutionStrategy(start, 0.4, options)
    for generation in range(min(parser.parse_args().generations, 1000)):
        points = search.ask()
        search.tell(points, found := losses(np.exp(points), generation).tolist())
        print(f"{generation}: median loss {np.median(found):.3f}", flush=True)
    for name, value in zip(Rules._fields, np.exp(search.result.xfavorite), strict=True):
        print(f"{name} = {value:.2g}")
