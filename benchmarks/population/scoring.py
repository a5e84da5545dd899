"""AutoDMAC with its own constants in each run, in one sweep for each family."""

import numpy as np
from plants import FAMILIES
from trial import play, told
from tunable import Tunable

WEIGHTS = {"failed": 0.5, "ended": 0.7, "error": 1, "late": 0.2, "rough": 0.06}  # In the loss.


def tried(batch, rules, seed):
    """The terms of the loss, by candidate and draw. `rules` has a row of constants for each candidate and draw.

    The last three terms are logarithms, capped so that no draw rules the mean. The candidates meet the same noise.
    """
    candidates, count, _ = rules.shape
    fields = {"rules": np.vstack(rules), "salt": np.tile(np.arange(count), candidates)}
    scores = play(batch.name, batch.draws * candidates, Tunable(**told(FAMILIES[batch.name])), seed, fields)
    ended, late, mean, rough = np.reshape(scores, (4, candidates, count))
    error = np.clip(mean / np.maximum(batch.informed.mean, 0.01), 0.5, 20)
    logarithms = np.log([error, np.clip(2 * late / batch.bar, 1, np.e**2), 1 + np.minimum(rough, 0.3) / 0.005])
    return np.stack([(ended > 0) | (late > batch.bar), ended, *logarithms], -1)


def loss(terms):
    return terms @ list(WEIGHTS.values())
