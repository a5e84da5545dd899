"""The models that have been tried on a log, each with its cost: Schwarz's criterion, and what plants are like."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .likelihood import EXACT, Likelihood, refined
from .model import Model, Structure, radius
from .records import Records

# Costs are in the units of −2 log(probability).
_GROWS, _LINGERS = 30.0, 8.0  # For a plant without feedback that is unstable, or that is slower than its log.
_DELAY = 3  # In coefficients.
_FREE_ROW, _UNKNOWN_PAST = 2.0, 4.0


class Freedom(NamedTuple):
    """What a search may choose."""

    delays: Sequence[range]  # For each input.
    tolls: Sequence[float]  # By how much a direct term must cut the misfit. Infinite if it may have none.
    history: int | None  # The most, where 0 says that the sensors show the whole state.
    has_constant: bool
    has_feedback: bool
    has_rested: bool = False  # Whether to assume that the plant was at rest before the log.

    def allows(self, j: int, taps: range) -> bool:
        return not taps or (self.tolls[j] < np.inf if taps.start == 0 else taps.start - 1 in self.delays[j])


class Candidate(NamedTuple):
    model: Model
    cost: float
    misfit: float
    errors: Float[np.ndarray, "p rows"]

    @property
    def structure(self) -> Structure:
        return self.model.structure


class Pool:
    def __init__(self, records: Records, freedom: Freedom) -> None:
        self.records, self.freedom, self.p = records, freedom, records.y.shape[1]
        self.rows = max(float((~records.holes).sum() / self.p - len(records.starts)), 2)
        self.price = np.log(self.rows)  # Of a coefficient.
        # Rows that a model takes out of judgement make its misfit less sure, in each record anew.
        self._row_price = 2 * len(records.starts) ** 0.5 - 1
        self.floor = np.inf  # The misfit that the right structure would have, where that is known.
        self.found: dict[Structure, Candidate] = {}

    @property
    def best(self) -> Candidate:
        return min(self.found.values(), key=lambda each: each.cost)

    @property
    def is_exact(self) -> bool:
        return self.best.misfit < self.p * np.log(100 * EXACT)

    def attempt(self, starts: Iterable[Model], goal: float = np.inf, count: int = 1) -> Candidate | None:
        """The best that so many of the best starts lead to. Each is given up if it cannot reach the goal."""
        likelihoods, begun = {}, []
        for start in starts:
            if (structure := start.structure) not in likelihoods:
                likelihoods[structure] = Likelihood(self.records, structure)
            likelihood = likelihoods[structure]
            has_room = not self.found or likelihood.rows.min() >= 2 * sum(structure.sizes) + 2
            if has_room and (model := likelihood.sound(start)):
                now = likelihood.judge(model)
                begun.append((self.rows * now.misfit + self.penalty(structure), likelihood, now))

        best = None
        for _, likelihood, now in sorted(begun, key=lambda each: each[0])[:count]:
            structure, penalty = likelihood.structure, self.penalty(likelihood.structure)
            now, errors = (
                refined(likelihood, now, (goal - penalty) / self.rows, self.floor),
                np.zeros(self.records.y.shape),
            )
            errors[likelihood.kept] = now.errors
            cost = self.rows * now.misfit + penalty + self._oddness(now.model)
            found = Candidate(now.model, cost, now.misfit, errors.T)
            if structure not in self.found or cost < self.found[structure].cost:
                self.found[structure] = found
            if best is None or cost < best.cost:
                best, goal = found, min(goal, cost)
        return best

    def penalty(self, structure: Structure) -> float:
        start = (
            _FREE_ROW * self._row_price * structure.free_rows
            + structure.lost_rows
            + _UNKNOWN_PAST * (structure.before == "unknown")
        )
        delays = sum(
            self.price_of_delay(late) for taps in structure.taps if (late := taps.stop - structure.depth - 1) > 0
        )
        direct = sum(toll for taps, toll in zip(structure.taps, self.freedom.tolls, strict=True) if 0 in taps)
        return float(self.price * structure.size + self.p * start + delays + self.rows * direct)

    def price_of_delay(self, samples: np.ndarray | int) -> np.ndarray:
        """That of the further lag which it could stand in for, and more the more there are to choose from."""
        return np.where(np.greater(samples, 0), _DELAY * self.price + 2 * np.log1p(samples), 0)

    def grows(self, model: Model) -> bool:
        return radius(model.A) > 1 + 3 / self.records.lengths.max()

    def lingers(self, model: Model) -> bool:
        return radius(model.A) > 1 - 3 / len(self.records.y)

    def _oddness(self, model: Model) -> float:
        """Taps of opposite signs can stand in for a longer dead time. They cost as much as one more coefficient."""
        found = 0.0
        for taps, b in zip(model.structure.taps, model.by_input(), strict=True):
            if taps.start > 0 and len(taps) > 1:
                found += self.price * min(np.abs(b).sum() / (np.abs(b.sum(1)).sum() + 1e-300) - 1, 1) * b.any()
        if model.B.size and not self.freedom.has_feedback and self.lingers(model):
            # Between trials, a slow mode can stand in for readings that wander, and has two coefficients fewer.
            found += max(_GROWS * self.grows(model), _LINGERS + 3 * self.price * (len(self.records.starts) > 1))
        return found
