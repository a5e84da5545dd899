"""AutoDMAC with its defaults on the 18 tasks of `simulators.py`, beside each package's own controller.

python benchmarks/outside.py [--seeds 10] [--rehearsals 10] [--pcgym]

It needs Python 3.11 and an environment of its own:
pip install . target-gym==0.6.1 do-mpc==5.1.2 casadi==3.7.2 && pip install --no-deps pcgym==0.1.8

An episode holds if the simulator did not end it, and each output's mean error over its last tenth is under 5% of
the step, or under twice the rival's. The step is the farthest that the set point lies from the start, or the
sensor's scale if that is under a tenth of it. The ratio compares mean errors, over the samples that both survived.
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np
from simulators import PCGYM, TARGET_GYM, controller_for


class Episode(NamedTuple):
    errors: np.ndarray
    step: np.ndarray
    ended: bool

    @property
    def final(self):
        return self.errors[-max(1, len(self.errors) // 10) :].mean(0)


def episode(task, policy):
    xi, r, start = task.sense()
    rows, ended = [], False
    while len(rows) < task.samples and not ended:
        ended = task.act(np.ravel(policy(xi, r)).astype(float))
        xi, r, y = task.sense()
        rows.append((abs(y - r), abs(r - start)))
    errors, distances = np.swapaxes(rows, 0, 1)
    return Episode(errors, distances.max(0), ended)


def ours(task, seed, rehearsals):
    task.reset(seed)
    online = controller_for(task, seed)
    for earlier in range(rehearsals):
        task.reset(1000 + 100 * seed + earlier)
        episode(task, online.update)
        online.restart()
    task.reset(seed)
    return episode(task, online.update)


def theirs(task, seed):
    task.reset(seed)
    return episode(task, lambda xi, r: task.rival())


def score(task, seeds, rehearsals):
    """How many episodes hold and were ended, and the ratio of the errors."""
    pairs = [(ours(task, seed, rehearsals), theirs(task, seed)) for seed in range(seeds)]
    scale = np.broadcast_to(task.scale, len(task.sense()[0]))[task.tracked]
    step = np.mean([rival.step for _, rival in pairs], 0)
    step = np.where(step > scale / 10, step, scale)
    held = sum(
        not own.ended and (own.final < np.maximum(step / 20, 2 * rival.final * (not rival.ended))).all()
        for own, rival in pairs
    )
    errors = [[(run.errors[: min(len(x.errors) for x in pair)] / step).mean() for run in pair] for pair in pairs]
    return held, sum(own.ended for own, _ in pairs), np.divide(*np.mean(errors, 0))


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--rehearsals", type=int, default=0, help="earlier episodes to learn from")
    parser.add_argument("--pcgym", action="store_true", help="only its three tasks")
    options, scores = parser.parse_args(), []
    warnings.filterwarnings("ignore", module="do_mpc|pcgym|gymnasium")
    print("| Task | Episodes that hold | Ended | Error over the rival's |\n| --- | ---: | ---: | ---: |")
    for task in PCGYM if options.pcgym else TARGET_GYM + PCGYM:
        scores.append(score(task, options.seeds, options.rehearsals))
        print("| {}{} | {} | {} | {:.1f} |".format("pcgym: " * (task in PCGYM), task.name, *scores[-1]), flush=True)
    held, ended, ratios = np.transpose(scores)
    print(f"{(held >= 0.8 * options.seeds).sum()} tasks hold in 4 episodes of 5, {ended.sum():.0f} episodes were")
    print(f"ended, and the median ratio is {np.median(ratios):.2f}.")
