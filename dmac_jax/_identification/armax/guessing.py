"""Starts for a search: what to assume of the noise, and which dead times to try."""

from itertools import takewhile

import numpy as np

from . import starts
from .model import Model, Structure, radius, within
from .pool import Candidate, Pool
from .starts import Hint, Regression

_NEAR, _SHORT = 10, 20  # Samples: beyond a dead time that was found, and of one that is always worth a look.
_PEAKS, _DAMPING = 3, 0.03  # Frequencies that are tried for a resonance, and its damping at the start.
_LONG = 30  # Past readings in a long history.
_SPARE, _MOST_THINNED = 0.05, 16  # The misfit for each sensor that spare readings may add, and the most sensors.


class Guesser:
    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._long: starts.Innovations | None = None

    def first(self) -> list[Model]:
        """With one past reading of each sensor, and any dead time."""
        freedom = self._pool.freedom
        taps = tuple(range(each.start + 1, each.start + 2) for each in freedom.delays)
        before = "rest" if freedom.has_rested else "held"
        structure = Structure((1,) * self._pool.p, taps, before=before, has_constant=freedom.has_constant)
        smooth = self.guess(structure, Hint(np.array([1, -0.9])), None)
        # The first rows may answer to inputs that were not logged, so this one does without them.
        taps = tuple(range(lag := min(each.start + _SHORT, each.stop), lag + 1) for each in freedom.delays)
        late = structure._replace(taps=taps, before="rest" if freedom.has_rested else "unknown")
        plain = self.guess(late, Hint(), _SHORT)
        if not plain.structure.lost_rows:
            plain = plain.under(plain.structure._replace(before=before))
        return [smooth, plain, *self.from_long_history(smooth.structure)]

    def from_shallower(self, structure: Structure, model: Model) -> list[Model]:
        hints = [Hint(np.poly([min(radius(model.A), 0.999) ** 2] * 2))] * (structure.depths in ((2,), (2, 2)))
        if self._pool.p == 1:
            hints += [Hint(np.convolve(model.C.ravel(), [1, -0.5]), model.D)]
        return [self.guess(structure, hint) for hint in hints]

    def from_long_history(self, structure: Structure) -> list[Model]:
        """None if the log is too short for one. Its misfit becomes the pool's floor."""
        pool, records = self._pool, self._pool.records
        room = min(pool.rows / (8 * (pool.p + len(structure.taps))), records.usual_length / 4)
        if (depth := int(min(room, max(_LONG // pool.p, 2 * structure.depth + 2)))) <= structure.depth:
            return []
        tolls = zip(structure.taps, pool.freedom.tolls, strict=True)
        firsts = [max(taps.start - depth // 3, int(toll == np.inf)) for taps, toll in tolls]
        if self._long is None or self._long[:2] != (firsts, depth):
            self._long = starts.innovations(records, firsts, depth)
            pool.floor = self._long.misfit
        whole = self.guess(structure, hint := Hint(errors=self._long.errors))
        return [*self.thinned(whole.structure, hint), whole]

    def with_resonance(self, now: Candidate) -> list[Model]:
        """With two more states, at each of the frequencies where the single sensor's errors are largest."""
        power = np.abs(np.fft.rfft(now.errors[0], 2 * len(now.errors[0]))) ** 2
        peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] > power[2:]))
        structure, models = now.structure.at((now.structure.depth + 2,)), []
        for angle in np.pi * peaks[np.argsort(-power[peaks])[:_PEAKS]] / (len(power) - 1):
            pair = [1, -2 * (size := 1 - _DAMPING * angle) * np.cos(angle), size**2]
            models.append(self.guess(structure, Hint(np.convolve(within(now.model.A, 1).ravel(), pair)), 1))
        return models

    def thinned(self, structure: Structure, hint: Hint) -> list[Model]:
        """Many sensors may show few modes, and then most of their past readings are spare."""
        pool = self._pool
        if not 1 < pool.p <= _MOST_THINNED or pool.freedom.history == 0:
            return []
        steps = Regression(pool.records, structure, hint).thinned()
        spare = [depths for depths, _ in takewhile(lambda step: step[1] < _SPARE * pool.p, steps)]
        return [self.guess(structure.at(depths), hint) for depths in spare[-1:]]

    def hint(self, now: Candidate) -> Hint:
        return Hint(now.model.C.ravel() if self._pool.p == 1 else np.ones(1), now.model.D, now.errors)

    def guess(self, structure: Structure, hint: Hint, reach: int | None = _NEAR) -> Model:
        """With the best dead times, up to so many samples beyond those of the structure."""
        pool, depth, choices, prices = self._pool, structure.depth, [], []
        if structure.before == "rest" and not pool.freedom.has_rested:
            structure = structure._replace(before="held")
        for taps, delays, toll in zip(structure.taps, pool.freedom.delays, pool.freedom.tolls, strict=True):
            if reach is not None:
                own = max(taps.start - delays.start, 0)
                delays = delays[max(own - 2 * _SHORT, 0) * (depth > 2) : own + reach]
            direct = [range(depth + 1)] * (toll < np.inf and delays.start == 0)
            choices.append(direct + [range(delay + 1, delay + 1 + depth) for delay in delays])
            at_once = [pool.price * pool.p + pool.rows * toll] * len(direct)
            prices.append(np.append(at_once, pool.price_of_delay(np.array(delays))))
        return Regression(pool.records, structure, hint).model(choices, prices)
