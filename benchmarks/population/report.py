"""AutoDMAC on draws that its constants were not set on.

python benchmarks/population/report.py [--rules] [--first-seed 1000] [--batches 2] [--most-sensors 100]

With --rules, each rule is taken out in turn. Without, it needs only public names, so PYTHONPATH may name another
release. One that cannot calm a field skips those families.
"""

import argparse

import numpy as np
from plants import FAMILIES
from trial import batch, play, told

import dmac_jax as dmac

WITHOUT = {
    "nothing": {},
    "the observer": {"first_trust": 1, "least_trust": 1},
    "pooling the gradient": {"pooling": 0},
    "weighing samples by their noise": {"quiet": 1e9},
    "the smooth prior": {"trend": 1e-3},
    "reopening at repeated errors": {"reopening": 0},
    "reopening at a sudden error": {"shock": 0},
    "the constant's drift": {"drift": 0},
    "caution": {"caution": 0},
    "shyness": {"shyness": 0},
    "more effort under noise": {"noisy_effort": 0},
    "damping the outputs": {"damping": 0},
    "damping all the sensors": {"stillness": 0},
    "effort for a slow actuator": {"slew": 0},
    "pinning": {"pinning": 0},
    "doubting spare sensors": {"significant": 1e-9},
    "backing off from spillover": {"spill": 1e9},
    "probing again": {"alarm": 0, "dither": 0},
}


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


def by_rule(names, options):
    from scoring import tried

    from dmac_jax._control.auto.rules import Rules

    candidates = [Rules(**changes) for changes in WITHOUT.values()]
    found = {name: np.hstack([tried(each, candidates) for each in batches(name, options)]) for name in names}
    every = np.hstack(list(found.values()))
    print(f"{every.shape[1]:,} draws")
    print("| Without | Fail | Ended | Error | Rough input | Hurt most |\n| --- | ---: | ---: | ---: | ---: | --- |")
    for i, rule in enumerate(WITHOUT):
        (failed, ended), (error, _, rough) = every[i, :, :2].mean(0), np.exp((every[i] - every[0])[:, 2:].mean(0))
        worst = max(found, key=lambda name: (found[name][i] - found[name][0])[:, 0].mean())
        hurt = f"{worst}: {found[worst][0, :, 0].mean():.0%} to {found[worst][i, :, 0].mean():.0%}" * bool(i)
        print(f"| {rule} | {failed:.1%} | {ended:.1%} | {error:.2f}× | {rough:.2f}× | {hurt} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--rules", action="store_true")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--batches", type=int, default=2)
    parser.add_argument("--most-sensors", type=int, default=100)
    options = parser.parse_args()
    names = [name for name, family in FAMILIES.items() if family.sensors <= options.most_sensors]
    (by_rule if options.rules else by_family)(names, options)
