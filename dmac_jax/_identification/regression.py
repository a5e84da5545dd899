"""A log as the regressors of a model with a history."""

from typing import NamedTuple

import numpy as np

from .._estimation.history import History


class Samples(NamedTuple):
    """A log in the plant's units, with one row per sample."""

    xi: np.ndarray
    u: np.ndarray
    consecutive: np.ndarray

    def earlier(self, values: np.ndarray, lag: int, resting: bool = False) -> np.ndarray:
        """Each row's value `lag` samples before.

        Before a record began it is NaN, or if `resting` its first value.
        """
        rows = np.arange(len(values))
        start = np.maximum.accumulate(np.where(np.append(False, self.consecutive), 0, rows))
        found = values[np.maximum(rows - lag, start)]
        return found if resting else np.where((rows - lag >= start)[:, None], found, np.nan)

    def delayed(self, dead_time: np.ndarray) -> "Samples":
        late = (self.earlier(self.u[:, [j]], d, resting=True) for j, d in enumerate(dead_time))
        return self._replace(u=np.hstack([self.u[:, :0], *late]))

    def regressors(self, past: History) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """[z; a] and the next ξ for each row, and whether all of those are known."""
        measured = [self.xi, *(self.earlier(self.xi, lag) for lag in range(1, past.samples))]
        inputs = [self.earlier(self.u, lag) for lag in range(1, past.lags + 1)]
        phi = np.hstack([*measured, *inputs, self.u])[:-1]
        return phi, self.xi[1:], self.consecutive & np.isfinite(phi).all(1) & np.isfinite(self.xi[1:]).all(1)
