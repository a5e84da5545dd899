"""AutoDMAC on random plants, beside a controller that knows each.

python benchmarks/population/report.py [--first-seed 1000] [--batches 2] [--most-sensors 12]

It needs only public names, so PYTHONPATH may name another release. A family whose task is to calm a field is
skipped if AutoDMAC cannot be set up for that.
"""

import argparse

import numpy as np
from plants import FAMILIES
from trial import batch, play, told

import dmac_jax as dmac


def batches(name, options):
    family = FAMILIES[name]
    count = 12 if family.sensors > 20 else 24 if family.steps > 5000 else 64
    return [batch(name, options.first_seed + i, count) for i in range(options.batches)]


def by_family(names, options):
    print("| Family | Draws | Fail | Ended | Error over the informed one's |\n| --- | ---: | ---: | ---: | ---: |")
    every = []
    for name in names:
        try:
            controller = dmac.AutoDMAC(**told(FAMILIES[name]))
        except ValueError:
            continue
        rows = []
        for each in batches(name, options):
            scores = play(name, each.draws, controller, each.seed)
            rows += zip(
                scores.ended | (scores.late > each.bar), scores.ended, scores.mean / each.informed.mean, strict=True
            )
        every += rows * (controller.C is not None)
        show(name, rows)
    show("**All that track**", every)


def show(name, rows):
    failed, ended, ratio = np.transpose(rows)
    print(
        f"| {name} | {len(rows):,} | {failed.mean():.1%} | {ended.mean():.1%} | {np.median(ratio):.1f}× |",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--batches", type=int, default=2)
    parser.add_argument("--most-sensors", type=int, default=12)
    options = parser.parse_args()
    names = [name for name, family in FAMILIES.items() if family.sensors <= options.most_sensors]
    by_family(names, options)
