"""Which of the models that were tried to believe.

The likelihood is the best judge of a linear plant. Of a real one, it can favour a model that foretells the next
sample well and the next hundred badly. So free runs judge if the log shows that the plant is not linear, or if the
likeliest model runs far worse than another.
"""

from typing import NamedTuple

import numpy as np

from . import bends
from .joint import Joint
from .likelihood import EXACT, Likelihood, lagged, refined
from .model import Model, within
from .pool import Candidate, Pool
from .records import Records

_AT_NOISE = 1.5  # A free run within this factor of the errors one step ahead leaves nothing to doubt.
_TRIED_ON = 0.7  # The share of the log to which a model is fitted, before it runs freely over the rest.
# A score is the log of an error in free runs. These are added to it:
_LOOSENESS = 0.01  # for each coefficient of a model that was fitted to its free run,
_WHOLE_STATE = -0.1  # for one that needs no history,
_IF_LINEAR, _IF_BENT = -0.5, -0.03  # and for the likeliest, by what the plant seems to be.
_NEAR = 0.1  # A score within this of the best is a rival's.
_CONVINCING = np.log(0.6)  # The score that a stable model needs to overrule one that grows.
_MOST_RIVALS, _REFUND, _TEMPER = 6, 0.75, 2.0  # The last two make the gain's interval cover as it should.


class Ranking(NamedTuple):
    models: list[Model]  # The best first.
    weights: np.ndarray
    score: float = np.inf


def by_likelihood(pool: Pool) -> Ranking:
    """The price of a coefficient keeps out all that are in doubt, so a rival gets some of it back."""
    best = pool.best

    def excess(each: Candidate) -> float:
        more = max(each.structure.size - best.structure.size, 0)
        return (each.cost - best.cost - _REFUND * pool.price * more) / _TEMPER

    rivals = sorted((each for each in pool.found.values() if each is not best and excess(each) < 8), key=excess)
    weights = np.exp([0, *(-max(excess(each), 0) / 2 for each in rivals[:_MOST_RIVALS])])
    return Ranking([each.model for each in (best, *rivals[:_MOST_RIVALS])], weights / weights.sum())


def is_doubtful(pool: Pool) -> bool:
    """Under feedback, loads mislead a free run. Then it only checks a growth that simple models do not show."""
    best = pool.best
    if not pool.records.u.size or pool.is_exact:
        return False
    if pool.freedom.has_feedback:
        simple = [each for each in _best_of_each_depth(pool) if each.structure.order <= max(2, pool.p)]
        is_denied = best.structure.order > 4 and not any(pool.lingers(each.model) for each in simple)
        return pool.grows(best.model) and best.structure.depth > 2 and is_denied
    return _inside(pool.records, best.model) > np.log(_AT_NOISE**2 * best.errors.var(1)).mean() / 2


def by_free_runs(pool: Pool) -> Ranking:
    records, best = pool.records, pool.best.model
    is_bent = bends.is_bent(records, best) or pool.grows(best)
    entries = [(best, lead := _IF_BENT if is_bent else _IF_LINEAR)]
    for each in _best_of_each_depth(pool):
        # A mode slower than the log would only follow its drift.
        entries += [(each.model, 0.0)] * (each.model is not best and not pool.lingers(each.model))
        if is_bent and each.structure.noise != "sensors" and (loose := _fitted_to_free_run(records, each.model)):
            entries += [(loose, _LOOSENESS * loose.structure.size / pool.p)] * (not pool.lingers(loose))
    inside = np.array([_inside(records, model) for model, _ in entries])
    is_simplest = [pool.p > 1 and model.structure.is_whole_state for model, _ in entries]
    handicaps = np.array([own for _, own in entries]) + _WHOLE_STATE * np.array(is_simplest)
    scores = np.full(len(entries), np.inf)
    is_hopeful = inside < min(inside[0], inside.min() + np.log(2)) + _NEAR
    is_hopeful[0] = inside[0] < np.inf
    for i in np.flatnonzero(is_hopeful):
        scores[i] = (inside[i] + _beyond(records, entries[i][0])) / 2 + handicaps[i]
    near = [i for i in np.argsort(scores)[: _MOST_RIVALS + 1] if scores[i] <= scores.min() + _NEAR]
    if near[0] == 0 or (inside[0] == np.inf and not scores.min() < _CONVINCING):
        return by_likelihood(pool)._replace(score=scores[0] - lead)
    models = [_with_colour(records, entries[i][0]) for i in near]
    return Ranking(models, np.full(len(near), 1 / len(near)), scores.min())


def refitted(model: Model, source: Records, records: Records) -> Model:
    """The model of this structure for other rows than those of its source."""
    if model.structure.before == "rest" and (len(records.starts) > 1 or (records.u[0] != source.u[0]).any()):
        model = model._replace(structure=model.structure._replace(before="held"), c=Joint.of([model], source).c)
    if records.holes.all(0).any() or (likelihood := Likelihood(records, model.structure)).rows.min() == 0:
        return model
    return refined(likelihood, likelihood.judge(model)).model


def _best_of_each_depth(pool: Pool) -> list[Candidate]:
    """Of those in which every input acts."""
    worst_first = sorted(pool.found.values(), key=lambda each: -each.cost)
    found = {each.structure.depth: each for each in worst_first if all(each.structure.taps)}
    return [found[depth] for depth in sorted(found)]


def _running_freely(records: Records, model: Model) -> tuple[Likelihood, Model]:
    """With all noise on the sensors, the errors of prediction are those of a free run."""
    before = "held" if model.structure.before == "rest" else model.structure.before
    structure = model.structure._replace(noise="sensors", colour=0, before=before)
    imbalance = Joint.of([model], records).imbalance(records) * structure.has_constant
    return Likelihood(records, structure), model._replace(c=imbalance).under(structure)


def _fitted_to_free_run(records: Records, model: Model) -> Model | None:
    likelihood, start = _running_freely(records, model._replace(A=within(model.A, 0.999)))
    return refined(likelihood, likelihood.judge(start)).model if likelihood.is_exact else None


def _inside(records: Records, model: Model) -> float:
    """The mean log of the errors in a free run over all the log. Infinite for a model that grows."""
    likelihood, start = _running_freely(records, model)
    if not likelihood.sound(start):
        return np.inf
    return float(np.log(likelihood.judge(start).errors.var(0) + EXACT).mean() / 2)


def _beyond(records: Records, model: Model) -> float:
    """The same over the end of the log, for a fit to the rest."""
    is_early = np.arange(len(records.y)) < _TRIED_ON * len(records.y)
    early = records.where(is_early)
    joint = Joint.of([refitted(model, records, early)], early).settled(early)
    missed = joint.running_on(records, is_early) - records.y
    return float(np.log(np.nansum(missed**2, 0) / np.maximum(np.isfinite(missed).sum(0), 1) + EXACT).mean() / 2)


def _with_colour(records: Records, model: Model) -> Model:
    """The errors of a free run are seldom white. This gives D their colour, and leaves the plant as it is."""
    if model.structure.noise != "sensors":
        return model
    errors = Likelihood(records, model.structure).judge(model).errors.T
    D = np.append(1, np.linalg.lstsq(lagged(errors, 2).reshape(2, -1).T, -errors.ravel())[0])
    D = within(D[:, None, None], 1).ravel()
    c = model.c * (1 if model.structure.before == "rest" else D.sum())
    return model._replace(structure=model.structure._replace(colour=2), D=D, c=c)
