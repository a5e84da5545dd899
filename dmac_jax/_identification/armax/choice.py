"""The best model of a log, with its rivals: one of all the sensors together, or one of each."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from . import bends, referee, starts
from .joint import Joint
from .likelihood import EXACT, SEARCHED, Curvature, Likelihood
from .model import Model, Structure
from .pool import Freedom
from .records import Records
from .referee import Ranking
from .search import Search

_FEW = 4  # Sensors for which one model of all is sought at length.
_MOST_APART = 50  # Sensors that may each get their own.
_MOST_SLOPES = 6e6  # Numbers, in the last fit of a long log.
# The curvature alone understates the spread of a model that was chosen among many, and more so if the log wanders.
_WIDER = 1.12, 1.35
_LEAD = 0.03  # Of the likelier family, in the score of free runs.
_AT_REST = 20.0  # The cost that refutes a rest before a log that begins with its step.
_STRETCH = 1000  # Rows that are kept or left out together.


class Rival(NamedTuple):
    weight: float
    model: Model
    curvature: Curvature


class Choice(NamedTuple):
    """A ranking for each group of sensors, which is all of them or one."""

    rankings: list[Ranking]
    records: Records

    @property
    def joint(self) -> Joint:
        return Joint.of([each.models[0] for each in self.rankings], self.records)

    @property
    def order(self) -> int:
        return sum(each.models[0].structure.order for each in self.rankings)

    @property
    def has_constant(self) -> bool:
        return self.rankings[0].models[0].structure.has_constant

    @property
    def coefficients(self) -> int:
        """The most of any sensor."""
        return max(sum(each.models[0].structure.sizes) for each in self.rankings)

    @property
    def unjudged_rows(self) -> int:
        """At the start of each record, where errors tell nothing."""
        return max(
            each.models[0].structure.free_rows + each.models[0].structure.lost_rows for each in self.rankings
        )

    def groups(self, records: Records) -> list[Records]:
        return [records] if len(self.rankings) == 1 else _apart(records)

    def refitted(self, records: Records, is_thorough: bool = True) -> "Choice":
        """Without its rivals, to as many of these rows as memory allows."""
        numbers = max(each.models[0].structure.size * len(each.models[0].c) for each in self.rankings)
        records = liveliest(records, int(_MOST_SLOPES / numbers / (1 if is_thorough else 5)))
        groups = zip(self.rankings, self.groups(self.records), self.groups(records), strict=True)
        models = [referee.refitted(each.models[0], source, own) for each, source, own in groups]
        return Choice([Ranking([model], np.ones(1)) for model in models], records)

    def rivals(self) -> list[list[Rival]]:
        def rival(records: Records, model: Model, weight: float) -> Rival:
            likelihood = Likelihood(records, model.structure)
            return Rival(weight, model, likelihood.curvature(likelihood.judge(model)))

        def of_group(records: Records, ranking: Ranking) -> list[Rival]:
            best, *others = (rival(records, *pair) for pair in zip(ranking.models, ranking.weights, strict=True))
            kept = [best, *(each for each in others if not _has_loose_mode(each, best.model.structure.order))]
            return [each._replace(weight=each.weight / sum(own.weight for own in kept)) for each in kept]

        return [of_group(*pair) for pair in zip(self.groups(self.records), self.rankings, strict=True)]


def _has_loose_mode(rival: Rival, order: int) -> bool:
    """Whether a state beyond this order has nothing to hold it, so that draws would make it integrate at random."""
    _, model, curvature = rival
    if model.structure.order <= order:
        return False
    random = np.random.default_rng(0)
    pulls = [random.standard_normal(curvature.pull.shape) for _ in range(12)]
    sums = [np.linalg.det(model.moved(curvature.step(pull)).A.sum(0)) for pull in pulls]
    return bool(abs(np.linalg.det(model.A.sum(0))) < 3 * np.std(sums))


def drawn(rivals: Sequence[Sequence[Rival]], random: np.random.Generator) -> list[Model]:
    """A model for each group of sensors, as likely as the log makes it."""
    models = []
    for group in rivals:
        place = int(np.searchsorted(np.cumsum([each.weight for each in group[:-1]]), random.random()))
        _, model, curvature = group[place]
        pull = random.normal(0, _WIDER[bool(model.structure.colour)], curvature.pull.shape)
        models.append(model.moved(curvature.step(pull)))
    return models


def chosen(records: Records, freedom: Freedom, may_part: bool) -> Choice:
    """Of a long log, only the liveliest stretches count."""
    records = liveliest(records, SEARCHED // min(records.y.shape[1], _FEW))
    families = _families(records, freedom._replace(has_rested=False), may_part)
    if freedom.has_rested:
        rested = _families(records, freedom, may_part)
        families = rested if min(map(_cost, rested)) < min(map(_cost, families)) + _AT_REST else families
    if whole := bends.whole_state(families[0][0], min(map(_cost, families))):
        return Choice([Ranking([whole], np.ones(1))], records)

    likeliest = min(families, key=_cost)
    if not any(map(referee.is_doubtful, likeliest)):
        return Choice([referee.by_likelihood(each) for each in likeliest], records)
    families.sort(key=lambda family: family is not likeliest)
    rankings = [[referee.by_free_runs(each) for each in family] for family in families]
    scores = [np.mean([each.score for each in own]) + _LEAD * place for place, own in enumerate(rankings)]
    return Choice(rankings[int(np.argmin(scores))], records)


def _families(records: Records, freedom: Freedom, may_part: bool) -> list[list[Search]]:
    """The search of all sensors together, and if that leaves room, those of each by itself."""
    together, p = Search(records, freedom), records.y.shape[1]
    if not (may_part and 1 < p <= _MOST_APART) or together.is_white:
        return [[together.finished()]]
    apart: list[Search] = []
    for each in _apart(records):
        apart.append(own := Search(each, freedom).finished())
        # Together, the sensors gain only by modes that they share.
        if own.best.structure.order > max([2, *(other.best.structure.order for other in apart[:-1])]):
            together.share(own.best.model)
            if together.is_white:
                return [[together.finished(1)]]
    orders, together.bar = [each.best.structure.order for each in apart], _cost(apart)
    deepest = min(math.ceil(max(orders) / p) + 1, math.ceil(sum(orders) / p) - 1)
    return [[together.finished(deepest if p <= _FEW else 1)], apart]


def by_least_squares(records: Records, depth: int, taps: Sequence[range], has_constant: bool) -> Choice:
    """The model with the least squared errors one step ahead. The records have no holes."""
    structure = Structure((depth,) * records.y.shape[1], tuple(taps), "equation", 0, "unknown", has_constant)
    likelihood = Likelihood(records, structure)
    if likelihood.rows.min() < 2 or not np.ptp(likelihood.taps[:, ~likelihood.is_free], axis=1).all():
        likelihood = Likelihood(
            records, structure := structure._replace(before="held")
        )  # A step at the very start.
    curvature = likelihood.curvature(likelihood.judge(blank := Model.blank(structure)))
    return Choice([Ranking([blank.moved(curvature.step(curvature.pull))], np.ones(1))], records)


def lead_over_the_past(records: Records, errors: Float[np.ndarray, "rows p"]) -> float:
    """By how much a model with these errors one step ahead is likelier than one that knows no inputs, as a cost."""
    depth = min(10, len(errors) // (8 * errors.shape[1]), records.lengths.max() // 4)
    if depth < 1:
        return np.inf
    covariance = (
        errors.T @ errors / np.sqrt((counts := np.maximum(np.count_nonzero(errors, 0), 1)) * counts[:, None])
    )
    unaided = starts.innovations(Records(records.y, records.u[:, :0], records.starts), [], depth).misfit
    return len(errors) * (unaided - np.linalg.slogdet(covariance + EXACT * np.eye(len(counts)))[1])


def _apart(records: Records) -> list[Records]:
    return [records.reading(y[:, None]) for y in records.y.T]


def _cost(searches: Sequence[Search]) -> float:
    """Of their best models as one, whose errors may be correlated."""
    errors = np.concatenate([each.best.errors for each in searches])
    products = errors @ errors.T + EXACT * errors.shape[1] * np.eye(len(errors))
    shared = np.linalg.slogdet(products)[1] - np.log(products.diagonal()).sum() if len(searches) > 1 else 0
    return sum(each.best.cost for each in searches) + float(np.mean([each.rows for each in searches]) * shared)


def liveliest(records: Records, most: int) -> Records:
    """About so many rows at most. Each signal in turn adds the stretch in which it moves most, with its sequel."""
    if len(records.y) <= most:
        return records
    length = max(min(most // 8, max(_STRETCH, most // 16)), 1)
    signals = records.u if records.u.size else records.bridged.y[:, :_FEW]
    starts = np.arange(0, len(signals), length)
    activity = np.array([signals[max(start - length // 4, 0) : start + length].var(0) for start in starts])
    ranked = np.argsort(-activity, 0, kind="stable").ravel()
    wanted = dict.fromkeys(
        np.column_stack([ranked, np.minimum(ranked + 1, len(starts) - 1), np.maximum(ranked - 1, 0)])
        .ravel()
        .tolist()
    )
    return records.where(np.isin(np.arange(len(signals)) // length, list(wanted)[: most // length]))
