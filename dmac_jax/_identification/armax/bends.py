"""Whether a plant is nonlinear, told by giving its model powers of the signals as further inputs."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import chdtrc

from .likelihood import Likelihood, is_affordable
from .model import Model
from .pool import Pool
from .records import Records
from .starts import Hint, Regression

_CHANCE = 1e-4  # That a linear plant seems bent.
_MOST_SENSORS = 4  # Whose powers are all tried.
_MIMICKED = 0.5  # Under feedback, the share of a history's gain that the powers may miss.


def is_bent(records: Records, model: Model) -> bool:
    """Whether squares and products of the signals would explain more of the errors than chance does."""
    structure, y = model.structure, records.bridged.y[:, :2]
    terms = [(each**2, range(1, structure.depth + 2)) for each in y.T]
    for u, late, taps in zip(records.u.T, _delayed(records, model), structure.taps, strict=True):
        terms += [(u**2, taps), (late * y[:, 0], range(1, 3))] * bool(taps)
    wider, richer = _with_terms(records, model, terms)
    if not is_affordable(records, richer.structure):
        return False
    likelihood = Likelihood(wider, richer.structure)
    explained = (likelihood.curvature(likelihood.judge(richer)).pull ** 2).sum()
    return bool(chdtrc(richer.B.size - model.B.size, explained) < _CHANCE)


def whole_state(pool: Pool, cost: float) -> Model | None:
    """The model without a history, if powers explain the log better than a history at this cost does.

    A history can mimic a nonlinearity, but only on the course that the log took.
    """
    plain = [each for each in pool.found.values() if each.structure.is_whole_state]
    best, records, has_feedback = (
        min(plain, key=lambda each: each.cost, default=None),
        pool.records,
        pool.freedom.has_feedback,
    )
    # Of a single sensor in an open loop, free runs are the better judge.
    if best is None or best.cost <= cost or not 1 - has_feedback < pool.p <= _MOST_SENSORS:
        return None
    if not is_bent(records, best.model):
        return None
    y, structure = list(records.bridged.y.T), best.structure._replace(noise="any")
    factors = [*combinations_with_replacement(y + _delayed(records, best.model), 2)]
    terms = [
        (np.asarray(np.prod(each, 0)), range(1, 2)) for each in (*factors, *combinations_with_replacement(y, 3))
    ]
    wider, warm = _with_terms(records, best.model.under(structure), terms)
    if not is_affordable(records, warm.structure) or 4 * sum(warm.structure.sizes) > pool.rows:
        return None

    cost += _MIMICKED * (best.cost - cost) * has_feedback
    trials = Pool(wider, pool.freedom._replace(tolls=[0] * wider.u.shape[1]))
    cold, count = Regression(wider, warm.structure, Hint()).model(), pool.p * len(terms)
    found = trials.attempt([warm, cold], cost + pool.price * count, 2)
    return best.model if found and pool.rows * found.misfit + pool.penalty(structure) + 2 * count < cost else None


def _delayed(records: Records, model: Model) -> list[np.ndarray]:
    pairs = zip(records.u.T, model.structure.delays, strict=True)
    return [records.earlier(u, range(delay, delay + 1))[0] for u, delay in pairs]


def _with_terms(records: Records, model: Model, terms: Sequence[tuple[np.ndarray, range]]) -> tuple[Records, Model]:
    """With these signals as inputs at these taps, which do nothing yet."""
    signals, taps = zip(*terms, strict=True)
    structure = model.structure._replace(taps=model.structure.taps + taps)
    B = np.pad(model.B, ((0, 0), (0, sum(map(len, taps)))))
    wider = Records(records.y, np.column_stack([records.u, *signals]), records.starts)
    return wider, model._replace(structure=structure, B=B)
