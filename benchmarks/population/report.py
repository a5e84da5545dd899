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
    "the dead zone": {"dead": 0, "floor": 1e-30, "credit": 1e30},
    "refutation": {"regret": 1e12},
    "the last input": {"late": 1e-12},
    "the smooth prior": {"trend": 1e-3},
    "the wider prior for untracked sensors": {"coupling": 0},
    "the observer": {"least_trust": 1},
    "pooling the gradient": {"pooling": 0},
    "reopening at repeated errors": {"reopening": 0},
    "reopening at a leap": {"shock": 0},
    "keeping outliers out of the noise": {"outlier": 1e9},
    "doubting spare sensors": {"skill": 1e-12, "leak": 0},
    "damping the other sensors": {"stillness": 0},
    "effort for a slow actuator": {"slew": 0},
    "caution": {"caution": 0},
    "shyness": {"shyness": 0},
    "the leash": {"leash": 1e9},
    "muting the probing": {"audible": 1e9, "afford": 1e9},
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
    from scoring import loss, tried

    from dmac_jax._control.auto.rules import Rules

    def on(batch):
        rules = np.array([Rules(**changes) for changes in WITHOUT.values()])
        return tried(batch, rules[:, None].repeat(len(batch.draws), 1), batch.seed)

    every = np.hstack([on(each) for name in names for each in batches(name, options)])
    print(f"{every.shape[1]:,} draws\n| Without | Fail | Ended | The loss grows by |\n| --- | ---: | ---: | ---: |")
    for rule, terms in zip(WITHOUT, every, strict=True):
        more, (failed, ended) = loss(terms - every[0]), terms[:, :2].mean(0)
        print(f"| {rule} | {failed:.1%} | {ended:.1%} | {more.mean():.3f} ± {more.std() / len(more) ** 0.5:.3f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--rules", action="store_true")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--batches", type=int, default=2)
    parser.add_argument("--most-sensors", type=int, default=100)
    options = parser.parse_args()
    names = [name for name, family in FAMILIES.items() if family.sensors <= options.most_sensors]
    (by_rule if options.rules else by_family)(names, options)
