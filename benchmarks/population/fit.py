"""Sets AutoDMAC's constants on the population, by an evolution strategy in their logarithms, from where they stand.

python benchmarks/population/fit.py [--generations 15] [--step 15] [--keep NAME ...]

Whether a run fails has no gradient, so this is no job for `tune`. Instead each draw is run twice, with the
constants moved either way along a random direction of its own. `report.py` draws from other seeds. Round what this
prints into `_control/auto/rules.py`.
"""

import argparse

import numpy as np
from plants import FAMILIES
from scoring import loss, tried
from trial import Scores, batch

from dmac_jax._control.auto.rules import Rules

SPREAD = np.array([{"pooling": 0.08, "fading": 0.25, "fallen": 0.1}.get(name, 0.4) for name in Rules._fields])


def pairs_of(family):
    """Fewer where they are costly."""
    return (
        16
        if family.sensors > 50 or family.rests
        else 32
        if family.steps > 5000
        else 64
        if family.sensors > 20
        else 192
    )


def slope(pool, centre, spread, random):
    """The change in the loss for a move by `spread`, and the loss itself."""
    picked = random.choice(len(pool.draws), pairs_of(FAMILIES[pool.name]))
    some = pool._replace(
        draws=[pool.draws[i] for i in picked], informed=Scores(*np.array(pool.informed)[:, picked])
    )
    signs = random.choice([-1, 1], (len(picked), len(centre)))
    up, down = loss(tried(some, np.exp(centre + spread * np.array([signs, -signs])), int(random.integers(1000))))
    return np.append((up - down) / 2 @ signs, (up + down).sum() / 2) / len(picked)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--generations", type=int, default=15)
    parser.add_argument("--step", type=float, default=15)
    parser.add_argument("--keep", nargs="*", default=["clean"], help="constants that stay as they are")
    options, random = parser.parse_args(), np.random.default_rng(0)
    pools = [batch(name, 2, 2 * pairs_of(family)) for name, family in FAMILIES.items()]
    spread, centres = SPREAD * ~np.isin(Rules._fields, options.keep), [np.log(Rules())]
    for generation in range(options.generations):
        found = [slope(pool, centres[-1], spread, random) for pool in pools]
        *slopes, mean = np.average(found, 0, [pairs_of(family) ** 0.5 for family in FAMILIES.values()])
        centres.append(centres[-1] - spread * np.clip(options.step * np.array(slopes), -1, 1))
        print(f"{generation}: loss {mean:.3f}", flush=True)
    for name, value in zip(Rules._fields, np.exp(np.mean(centres[-len(centres) // 3 :], 0)), strict=True):
        print(f"{name} = {value:.2g}")
