"""The search for the structure that explains a log best for its cost.

It climbs from one sample of history to more, for as long as that pays, and then moves to any neighbour that costs less.
"""

from collections.abc import Iterator
from itertools import takewhile

import numpy as np

from . import starts
from .likelihood import Likelihood, is_affordable
from .model import Model, Structure, radius, times
from .pool import Candidate, Freedom, Pool, price_of_delay
from .records import Records
from .starts import Hint, Regression

_HIGHEST_ORDER, _MOST_COLOUR = 12, 2
_NEAR, _SHORT = 10, 40  # Samples: beyond a dead time that was found, and of one that is always worth a look.
_HOPELESS = 30.0  # A cost that no change of dead time or of noise makes up.
_OUT_OF_REACH = 0.1  # The same beside another family, for each row.
_SPARE, _MOST_THINNED = 0.05, 16  # The misfit for each sensor that spare readings may add, and the most sensors.
_FAR = 1.0  # A misfit so far above the floor calls for more history, and not for a colour.
_WHITE = 15.0  # What a long history may gain by chance, for each sensor.
_PATIENCE = 3  # Depths in a row that may fail to pay, while the errors are not white.
_COLOURS = ((0.998, 0.98), (0.99, 0.9), (0.9, 0.6), (0.3, 0.2))  # Starts for a new root of D, and of C.


class Search(Pool):
    def __init__(self, records: Records, freedom: Freedom) -> None:
        super().__init__(records, freedom)
        self.bar = np.inf  # The cost of a model of another family.
        self._deepest = max(_HIGHEST_ORDER // self.p, 3) if freedom.history is None else max(freedom.history, 1)
        self._long: starts.Innovations | None = None
        taps = tuple(range(each.start + 1, each.start + 2) for each in freedom.delays)
        structure = Structure(
            (1,) * self.p, taps, before="rest" if freedom.has_rested else "held", has_constant=freedom.has_constant
        )
        smooth = self._guess(structure, Hint(np.array([1, -0.9])), None)
        # The first rows may answer to inputs that were not logged.
        late = tuple(range(lag := min(each.start + _SHORT // 2, each.stop), lag + 1) for each in freedom.delays)
        plain = self._guess(
            structure._replace(taps=late, before="rest" if freedom.has_rested else "unknown"), Hint(), _SHORT // 2
        )
        if plain.structure.before == "unknown" and not plain.structure.lost_rows:
            plain = plain.under(plain.structure._replace(before="held"))
        first = self.attempt([smooth, plain, *self._from_long_history(smooth.structure)], count=2)
        assert first is not None
        self._top = first

    @property
    def is_white(self) -> bool:
        """Whether the best model leaves no more than a long history does."""
        return self.is_exact or self.rows * (self.best.misfit - self.floor) < _WHITE * self.p

    def finished(self, deepest: int = _HIGHEST_ORDER) -> "Search":
        now, failures = self._descended(self._top, is_last=False), 0
        for depth in range(2, min(deepest, self._deepest) + 1):
            cost = self.best.cost
            if (
                self.is_exact
                or failures >= (1 if self.is_white else _PATIENCE)
                or not (deeper := self._deeper(now, depth))
            ):
                break
            now = self._descended(deeper, is_last=False)
            failures = 0 if now.cost < cost else failures + 1
        if (best := self.best).cost - self.penalty(best.structure) / 3 < self.bar:
            self._descended(best, is_last=True)
        return self

    def _descended(self, now: Candidate, is_last: bool) -> Candidate:
        while better := next(
            (each for each in self._moves(now, is_last) if each and each.cost < now.cost - 0.1), None
        ):
            now = better
        return now

    def _moves(self, now: Candidate, is_last: bool) -> Iterator[Candidate | None]:
        if not is_last and now.cost > self.bar + _OUT_OF_REACH * self.rows:
            return
        if is_last or not (now.structure.colour or self.p > 2 or now.misfit > self.floor + _FAR):
            yield self._coloured(now)
        spare = self.price * self.p * now.structure.sizes[2] * (self.p > 1)
        if not is_last and now.cost - spare > min(self.best.cost, self.bar) + _HOPELESS:
            return
        if is_last:
            for move in (self._rested, self._shallower, self._uncoloured, self._centred):
                yield move(now)
        for structure in _neighbours(now.structure, self.freedom, is_last):
            yield self.found.get(structure) or self.attempt([now.model.under(structure)], now.cost)

    def _guess(self, structure: Structure, hint: Hint, reach: int | None = _NEAR) -> Model:
        """With the best dead times, up to so many samples beyond those of the structure."""
        choices, prices, depth = [], [], structure.depth
        if structure.before == "rest" and not self.freedom.has_rested:
            structure = structure._replace(before="held")
        for taps, delays, direct in zip(structure.taps, self.freedom.delays, self.freedom.direct, strict=True):
            if reach is not None:
                own = max(taps.start - delays.start, 0)
                delays = delays[max(own - (_SHORT if depth > 2 else own), 0) : own + reach]
            at_once = [range(depth + 1)] * (direct < np.inf and delays.start == 0)
            choices.append(at_once + [range(delay + 1, delay + 1 + depth) for delay in delays])
            prices.append(
                np.append(
                    [self.price * self.p + self.rows * direct] * len(at_once), price_of_delay(np.array(delays))
                )
            )
        return Regression(self.records, structure, hint).model(choices, prices)

    def _hint(self, now: Candidate) -> Hint:
        return Hint(now.model.C.ravel() if self.p == 1 else np.ones(1), now.model.D, now.errors)

    def _from_long_history(self, structure: Structure) -> list[Model]:
        records, drivers = self.records, self.p + len(structure.taps)
        usual_length = records.lengths @ records.lengths / len(records.y)
        depth = int(min(self.rows / (8 * drivers), usual_length / 4, max(30 // self.p, 2 * structure.depth + 2)))
        if depth <= structure.depth:
            return []
        pairs = zip(structure.taps, self.freedom.direct, strict=True)
        firsts = [max(taps.start - depth // 3, int(direct == np.inf)) for taps, direct in pairs]
        if self._long is None or self._long[:2] != (firsts, depth):
            self._long = starts.innovations(records, firsts, depth)
            self.floor = self._long.misfit
        hint = Hint(errors=self._long.errors)
        whole = self._guess(structure, hint)
        return [*self._thinned(whole.structure, hint), whole]

    def _thinned(self, structure: Structure, hint: Hint) -> list[Model]:
        """Many sensors may show few modes, and then most of their past readings are spare."""
        if self.p == 1 or self.p > _MOST_THINNED or self.freedom.history == 0:
            return []
        steps = Regression(self.records, structure, hint).thinned()
        spare = [depths for depths, _ in takewhile(lambda step: step[1] < _SPARE * self.p, steps)]
        return [self._guess(structure.at(depths), hint) for depths in spare[-1:]]

    def _deeper(self, now: Candidate, depth: int) -> Candidate | None:
        model = now.model
        structure, slow = now.structure.at((depth,) * self.p), min(radius(model.A), 0.999)
        hints = [Hint(np.poly([slow**2] * 2))] * (depth == 2 and self.p <= 2)
        if self.p == 1:
            hints += [Hint(np.convolve(model.C.ravel(), [1, -0.5]), model.D)]
        found = [
            self.attempt([self._guess(structure, hint) for hint in hints], self.bar + _OUT_OF_REACH * self.rows)
        ]
        # A start from the last model shares its faults, such as a root of C that is caught on the unit circle.
        for start in self._from_long_history(structure):
            if self.p > 1:  # With many sensors, a C of its own has most of the coefficients.
                found.append(self.attempt([start.under(start.structure._replace(noise="sensors"))], _cost(found)))
            if self.p == 1 or not self.is_white:
                found.append(self.attempt([start], _cost(found)))
            if self.is_white:
                break
        if not any(found):
            return self.attempt([self._guess(structure, Hint())])
        return min(filter(None, found), key=lambda each: each.cost)

    def sharing(self, model: Model) -> None:
        """Try whether all sensors show just the modes of this model of one of them."""
        order, p = model.structure.order, self.p
        depths = tuple(order // p + (i < order % p) for i in range(p))
        if self.records.u.size and not self.grows(model) and max(depths) <= self._deepest:
            structure = model.structure.at(depths)._replace(noise="sensors", colour=0, before="held")
            start = starts.of_modes(self.records, structure, model)
            if now := self.attempt([start.under(structure._replace(noise=model.structure.noise))]):
                self._descended(now, is_last=False)

    def _shallower(self, now: Candidate) -> Candidate | None:
        """With fewer past readings. A resonance takes two of a single sensor's."""
        structure, hint = now.structure, self._hint(now)
        if self.p == 1:
            depths = [depth for depth in (structure.depth - 1, structure.depth - 2) if depth > 0]
            guesses = [self._guess(structure.at((depth,)), hint) for depth in depths]
            found = self.attempt(guesses, now.cost + _HOPELESS, 2)
            # It has more noise coefficients than `now` may have, and a free first state.
            if found and found.cost < now.cost + _HOPELESS:
                found = self._descended(found, is_last=False)
                rested = self._rested(found) if structure.before == "rest" else None
                return rested if rested and rested.cost < found.cost else found
            return found
        if self.freedom.history == 0:
            return None
        guesses = [
            each.under(each.structure._replace(noise=structure.noise)) for each in self._thinned(structure, hint)
        ]
        if (likelihood := Likelihood(self.records, structure)).is_exact:
            guesses += starts.pruned(now.model, likelihood.curvature(likelihood.judge(now.model)), 2 * self.price)[
                -2:
            ]
        return self.attempt(guesses, now.cost, 2)

    def _coloured(self, now: Candidate) -> Candidate | None:
        model, structure = now.model, now.structure._replace(colour=now.structure.colour + 1, noise="any")
        if structure.colour > _MOST_COLOUR or structure in self.found or not is_affordable(self.records, structure):
            return None

        def start(pole: float, zero: float) -> Model:
            C, D = times(np.array([1, -zero]), model.C), np.convolve(model.D, [1, -pole])
            c = model.c * (1 if structure.before == "rest" else 1 - pole)
            return model._replace(C=C, D=D, c=c).under(structure)

        return self.attempt([start(*each) for each in _COLOURS], now.cost)

    def _uncoloured(self, now: Candidate) -> Candidate | None:
        """D may have taken a mode that is the plant's."""
        depth = now.structure.depth + now.structure.colour
        structure = now.structure.at((depth,) * self.p)._replace(colour=0)
        if not now.structure.colour or depth > self._deepest:
            return None
        if structure in self.found and self.found[structure].misfit <= now.misfit:
            return None
        return self.attempt([self._guess(structure, self._hint(now)._replace(D=np.ones(1)))], now.cost)

    def _centred(self, now: Candidate) -> Candidate | None:
        """With each input's taps moved to where their sum acts."""
        old, taps = now.structure, list(now.structure.taps)
        for j, b in enumerate(now.model.by_input()):
            b = b[np.abs(b.sum(1)).argmax()]
            first = round(b @ taps[j] / b.sum() - (old.depth - 1) / 2) if len(b) > 1 and b.sum() else 0
            taps[j] = range(first, first + old.depth) if first - 1 in self.freedom.delays[j] else taps[j]
        if (structure := old._replace(taps=tuple(taps))) in self.found:
            return None
        model = now.model.under(structure)
        for b, new, was in zip(model.by_input(), taps, old.taps, strict=True):
            b[:] = b if new == was else b.mean(1, keepdims=True)
        return self.attempt([model], now.cost)

    def _rested(self, now: Candidate) -> Candidate | None:
        """A short log of a step shows its gain only if the plant is taken to have rested before."""
        structure, records = now.structure._replace(before="rest"), self.records
        can_rest = (
            len(records.starts) == 1 and records.u.size and (structure.has_constant or not records.u[0].any())
        )
        if not can_rest or structure in self.found or not is_affordable(records, structure):
            return None
        return self.attempt(
            [now.model._replace(structure=structure, c=starts.level_at_rest(records, structure))], now.cost
        )


def _cost(found: list[Candidate | None]) -> float:
    return min((each.cost for each in found if each), default=np.inf)


def _neighbours(structure: Structure, freedom: Freedom, is_last: bool) -> Iterator[Structure]:
    if structure.before == "held" and structure._replace(before="unknown").lost_rows:
        yield structure._replace(before="unknown")
    if not structure.colour:
        yield structure._replace(noise="any" if structure.noise == "sensors" else "sensors")
    if not is_last:
        return
    for j, taps in enumerate(structure.taps):
        for other in _other_taps(taps, structure.depth, freedom.history):
            if freedom.allows(j, other):
                yield structure._replace(taps=(*structure.taps[:j], other, *structure.taps[j + 1 :]))
    yield structure._replace(noise="equation")
    yield structure._replace(noise="any")
    if structure.colour:
        yield structure._replace(noise="sensors", colour=0)
        yield structure._replace(colour=structure.colour - 1)
    if structure.before == "unknown":
        yield structure._replace(before="held")


def _other_taps(taps: range, depth: int, history: int | None) -> list[range]:
    """A sample earlier or later; one more, for a dead time that is no whole number of samples; one fewer; or none."""
    if not taps:
        return []
    first, stop = taps.start, taps.stop
    found = [range(start, start + depth + (start == 0)) for start in (first - 1, first + 1) if start >= 0]
    if len(taps) == depth and (history is None or depth < history):
        found += [range(first - 1, stop), range(first, stop + 1)]
    if len(taps) > depth and first > 0:
        found += [range(first, stop - 1), range(first + 1, stop)]
    return [*found, range(0)]
