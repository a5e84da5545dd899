"""A recorded log as numbers, and several of them as one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from .._arguments import checks


class Log(NamedTuple):
    values: Float[np.ndarray, "rows signals"]  # ξ and then u. NaN where a value is missing.
    names: list[str]
    modelled: Bool[np.ndarray, " n"]  # For each entry of ξ, whether it is no measured disturbance.
    consecutive: Bool[np.ndarray, " rows-1"]  # Whether the next row is the next sample.
    dt: float | None
    clock: str | None
    notes: list[str]
    origins: list[pd.Index]  # For each of the user's logs, where its rows stood.
    dropped: Int[np.ndarray, " rows-1"]  # How many samples the clock shows to be missing after each row, if few.

    @property
    def readings(self) -> Float[np.ndarray, "rows modelled"]:
        """Of the states that are modelled. A view if that is all of them, which spares a copy."""
        xi = self.values[:, : len(self.modelled)]
        return xi if self.modelled.all() else xi[:, np.flatnonzero(self.modelled)]

    def columns(self, names: Sequence[str]) -> Float[np.ndarray, "rows signals"]:
        """The values in this order of the signals."""
        places = {name: i for i, name in enumerate(self.names)}
        return self.values[:, [places[name] for name in names]]

    def with_dropped(self) -> tuple["Log", Int[np.ndarray, " rows"] | slice]:
        """With a row of NaN for each of those samples. Also gives where the log's own rows are then."""
        if not self.dropped.any():
            return self, slice(None)
        own = np.cumsum(np.append(0, 1 + self.dropped))
        values, consecutive = np.full((own[-1] + 1, len(self.names)), np.nan), np.ones(own[-1], bool)
        values[own], consecutive[own[:-1]] = self.values, self.consecutive | (self.dropped > 0)
        ends = np.cumsum([len(each) for each in self.origins])
        counts = np.split(np.append(1 + self.dropped, 1), ends[:-1])
        origins = [each.repeat(count) for each, count in zip(self.origins, counts, strict=True)]
        return self._replace(values=values, consecutive=consecutive, origins=origins, dropped=0 * consecutive), own

    def place(self, row: int) -> str:
        """Where a row of `values` stood: by line in a file of text, and otherwise by row from 0."""
        for number, origin in enumerate(self.origins, 1):
            if row < len(origin):
                return f"log {number}, " * (len(self.origins) > 1) + f"{origin.name or 'row'} {origin[row]}".lower()
            row -= len(origin)
        raise IndexError(f"The log has only {len(self.values)} rows.")


def joined(logs: Sequence[Log]) -> Log:
    """With no pair of samples across two of them."""
    first, values = logs[0], []
    for number, log in enumerate(logs, 1):
        if sorted(log.names) != sorted(first.names):
            raise ValueError(
                f"Log {number} has the signals {checks.listed(log.names)}, "
                f"and the first has {checks.listed(first.names)}."
            )
        values.append(log.columns(first.names))
    steps = {number: log.dt for number, log in enumerate(logs, 1) if log.dt}
    dt = float(np.median(list(steps.values()))) if steps else None
    for number, own in steps.items():
        if abs(own / (known := next(iter(steps.values()))) - 1) > 0.02:
            raise ValueError(
                f"Log {number} has a sample time of {own:.6g}, and an earlier one {known:.6g}. "
                "One model holds for one sample time, so resample them, or fit each by itself."
            )
    return first._replace(
        values=np.vstack(values),
        consecutive=np.concatenate([np.append(log.consecutive, False) for log in logs])[:-1],
        dropped=np.concatenate([np.append(log.dropped, 0) for log in logs])[:-1],
        dt=dt,
        clock=next((log.clock for log in logs if log.clock), None),
        origins=[log.origins[0] for log in logs],
        notes=[f"Log {number}: {note}" for number, log in enumerate(logs, 1) for note in log.notes],
    )
