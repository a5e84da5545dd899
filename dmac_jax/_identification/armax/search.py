"""The search for the structure that explains a log best for its cost.

It climbs from one sample of history to more, for as long as that pays. Then it moves to any neighbour that costs
less, until there is none.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from . import starts
from .guessing import Guesser
from .likelihood import Likelihood, is_affordable
from .model import Model, Structure, radius, rings, times
from .pool import Candidate, Freedom, Pool
from .records import Records

_HIGHEST_ORDER, _MOST_COLOUR = 12, 2
_ROWS_PER_LAG = 4  # In a record. Its first state takes up a row for each.
_HOPELESS = 30.0  # A cost that no change of dead time or of noise makes up.
_OUT_OF_REACH = 0.1  # The same beside another family, for each row.
_FAR = 1.0  # A misfit so far above the floor calls for more history, and not for a colour.
_WHITE = 15.0  # What a long history may gain by chance, for each sensor.
_PATIENCE = 3  # Depths in a row that may fail to pay, while the errors are not white.
_IDLE = 0.1  # A first tap that does nothing, beside the 1/n! of the whole that n sampled lags give it.
_COLOURS = ((0.998, 0.98), (0.99, 0.9), (0.9, 0.6), (0.3, 0.2))  # Starts for a new root of D, and of C.


class Search(Pool):
    def __init__(self, records: Records, freedom: Freedom) -> None:
        super().__init__(records, freedom)
        self.bar = np.inf  # The cost of a model of another family.
        self._deepest = max(_HIGHEST_ORDER // self.p, 3) if freedom.history is None else max(freedom.history, 1)
        self._deepest = min(self._deepest, max(int(records.usual_length / _ROWS_PER_LAG), 1))
        self._guesser = Guesser(self)
        self.attempt(self._guesser.first(), count=2)
        self._first = self.best

    @property
    def is_white(self) -> bool:
        """Whether the best model leaves no more than a long history does."""
        return self.is_exact or self.rows * (self.best.misfit - self.floor) < _WHITE * self.p

    def finished(self, deepest: int = _HIGHEST_ORDER) -> "Search":
        now, failures = self._descended(self._first), 0
        for depth in range(2, min(deepest, self._deepest) + 1):
            cost, is_over = self.best.cost, self.is_exact or failures >= (1 if self.is_white else _PATIENCE)
            if is_over or not (deeper := self._deeper(now, depth)):
                break
            now = self._descended(deeper)
            failures = 0 if now.cost < cost else failures + 1
        if (best := self.best).cost - self.penalty(best.structure) / 3 < self.bar:
            self._descended(best, is_last=True)
        return self

    def share(self, model: Model) -> None:
        """Try whether all sensors show just the modes of this model of one of them."""
        order, p = model.structure.order, self.p
        depths = tuple(order // p + (i < order % p) for i in range(p))
        if self.records.u.size and not self.grows(model) and max(depths) <= self._deepest:
            structure = model.structure.at(depths)._replace(colour=0, before="held")
            start = starts.of_modes(self.records, structure._replace(noise="sensors"), model)
            if now := self.attempt([start.under(structure)]):
                self._descended(now)

    def _deeper(self, now: Candidate, depth: int) -> Candidate | None:
        structure, guesser = now.structure.at((depth,) * self.p), self._guesser
        best = self.attempt(guesser.from_shallower(structure, now.model), self.bar + _OUT_OF_REACH * self.rows)

        def or_from(start: Model) -> Candidate | None:
            return _cheapest([best, self.attempt([start], best.cost if best else np.inf)])

        # A start from the last model shares its faults, such as a root of C that is caught on the unit circle.
        for start in guesser.from_long_history(structure):
            if self.p > 1:  # With many sensors, a C of its own has most of the coefficients.
                best = or_from(start.under(start.structure._replace(noise="sensors")))
            if self.p == 1 or not self.is_white:
                best = or_from(start)
            if self.is_white:
                break
        return best or self.attempt([guesser.guess(structure, starts.Hint())])

    def _descended(self, now: Candidate, is_last: bool = False) -> Candidate:
        for other in self._moves(now, is_last):
            if other and other.cost < now.cost - 0.1:
                return self._descended(other, is_last)
        return now

    def _moves(self, now: Candidate, is_last: bool) -> Iterator[Candidate | None]:
        """On the climb, only those that may decide between two depths."""
        structure = now.structure
        if not is_last and now.cost > self.bar + _OUT_OF_REACH * self.rows:
            return
        if structure.before == "held" and (unknown := structure._replace(before="unknown")).lost_rows:
            yield self._moved(now, unknown)
        if is_last or not (structure.colour or self.p > 2 or now.misfit > self.floor + _FAR):
            yield self._coloured(now)
        spare = self.price * self.p * structure.sizes[2] * (self.p > 1)
        if not is_last and now.cost - spare > min(self.best.cost, self.bar) + _HOPELESS:
            return
        if is_last:
            shallower = self._shallower if self.p == 1 else self._thinner
            yield from (
                move(now) for move in (self._ringing, self._rested, shallower, self._uncoloured, self._centred)
            )
        if not structure.colour:
            yield self._moved(now, structure._replace(noise="any" if structure.noise == "sensors" else "sensors"))
        if is_last:
            yield from (self._moved(now, each) for each in _neighbours(structure, self.freedom))
            yield from (self._moved(now, each) for each in _trimmed(now.model, self.freedom))

    def _moved(self, now: Candidate, structure: Structure) -> Candidate | None:
        return self.found.get(structure) or self.attempt([now.model.under(structure)], now.cost)

    def _shallower(self, now: Candidate) -> Candidate | None:
        """With one past reading of the single sensor fewer, or two for a resonance."""
        structure, hint = now.structure, self._guesser.hint(now)
        depths = [depth for depth in (structure.depth - 1, structure.depth - 2) if depth > 0]
        guesses = [self._guesser.guess(structure.at((depth,)), hint) for depth in depths]
        if depths and structure.colour < _MOST_COLOUR and self.lingers(now.model):  # That mode may be the noise's.
            wandering = starts.Hint(hint.C, np.convolve(hint.D, [1, -min(radius(now.model.A), 1)]))
            guesses.append(self._guesser.guess(structure.at((depths[0],)), wandering))
        found = self.attempt(guesses, now.cost + _HOPELESS, 2)
        if not found or found.cost > now.cost + _HOPELESS:
            return None
        found = self._descended(found)  # It begins with any C and a free first state, which `now` may have shed.
        return _cheapest([found, self._rested(found) if structure.before == "rest" else None])

    def _ringing(self, now: Candidate) -> Candidate | None:
        """A structure may have one more resonance, too faint for the climb to find."""
        if self.p > 1 or now.structure.depth + 2 > self._deepest or not rings(now.model.A) or self.is_exact:
            return None
        return self.attempt(self._guesser.with_resonance(now), now.cost, 2)

    def _thinner(self, now: Candidate) -> Candidate | None:
        """With fewer past readings of some of the sensors."""
        if self.freedom.history == 0:
            return None
        thinned = self._guesser.thinned(now.structure, self._guesser.hint(now))
        guesses = [each.under(each.structure._replace(noise=now.structure.noise)) for each in thinned]
        if (likelihood := Likelihood(self.records, now.structure)).is_exact:
            curvature = likelihood.curvature(likelihood.judge(now.model))
            guesses += starts.pruned(now.model, curvature, 2 * self.price)[-2:]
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
        is_known = structure in self.found and self.found[structure].misfit <= now.misfit
        if not now.structure.colour or depth > self._deepest or is_known:
            return None
        hint = self._guesser.hint(now)._replace(D=np.ones(1))
        return self.attempt([self._guesser.guess(structure, hint)], now.cost)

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
        if len(records.starts) > 1 or not records.u.size or not (structure.has_constant or not records.u[0].any()):
            return None
        if structure in self.found or not is_affordable(records, structure):
            return None
        level = starts.level_at_rest(records, structure)
        return self.attempt([now.model._replace(structure=structure, c=level)], now.cost)


def _cheapest(found: Iterable[Candidate | None]) -> Candidate | None:
    return min(filter(None, found), key=lambda each: each.cost, default=None)


def _neighbours(structure: Structure, freedom: Freedom) -> Iterator[Structure]:
    for j, taps in enumerate(structure.taps):
        for other in _other_taps(taps, structure.depth, freedom.history) if taps else ():
            if freedom.allows(j, other):
                yield structure.with_taps(j, other)
    yield structure._replace(noise="equation")
    yield structure._replace(noise="any")
    if structure.colour:
        yield structure._replace(noise="sensors", colour=0)
        yield structure._replace(colour=structure.colour - 1)
    if structure.before == "unknown":
        yield structure._replace(before="held")


def _trimmed(model: Model, freedom: Freedom) -> Iterator[Structure]:
    """Without an input's first tap, where that is really one more sample of dead time."""
    structure = model.structure
    for j, (taps, b) in enumerate(zip(structure.taps, model.by_input(), strict=True)):
        is_idle = np.abs(b[:, :1]).sum() < _IDLE / math.factorial(structure.depth) * np.abs(b).sum()
        if is_idle and taps.start > 0 and freedom.allows(j, taps[1:]):
            yield structure.with_taps(j, taps[1:])


def _other_taps(taps: range, depth: int, history: int | None) -> list[range]:
    """A sample earlier or later; one more, for a fraction of a sample of dead time; one fewer; or none."""
    first, stop = taps.start, taps.stop
    found = [range(start, start + depth + (start == 0)) for start in (first - 1, first + 1) if start >= 0]
    if len(taps) == depth and (history is None or depth < history):
        found += [range(first - 1, stop), range(first, stop + 1)]
    if len(taps) > depth and first > 0:
        found += [range(first, stop - 1), range(first + 1, stop)]
    return [*found, range(0)]
