"""Many sets of AutoDMAC's constants on the same draws, in one sweep for each family."""

import numpy as np
from plants import FAMILIES
from trial import Scores, play, told
from tunable import Tunable

COLUMNS = "failed", "ended", "error", "late", "rough"


def measures(batch, scores):
    """A row of `COLUMNS` for each draw. The last three are logarithms, capped so that no draw rules the mean."""
    error = np.clip(scores.mean / np.maximum(batch.informed.mean, 0.01), 0.5, 30)
    late = np.clip(2 * scores.late / batch.bar, 1, np.e**2)
    rough = 1 + np.minimum(scores.rough, 0.3) / 0.005
    return np.c_[scores.ended | (scores.late > batch.bar), scores.ended, np.log([error, late, rough]).T]


def tried(batch, candidates):
    """`measures` by candidate and draw. Each candidate is a `Rules`."""
    count = len(batch.draws)
    fields = {"rules": np.repeat(candidates, count, 0), "salt": np.tile(np.arange(count), len(candidates))}
    controller = Tunable(**told(FAMILIES[batch.name]))
    scores = np.reshape(
        play(batch.name, batch.draws * len(candidates), controller, batch.seed, fields), (4, -1, count)
    )
    return np.array([measures(batch, Scores(each[0] > 0, *each[1:])) for each in scores.swapaxes(0, 1)])
