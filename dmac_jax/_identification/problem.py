"""What either method is given, and what it finds."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from . import wild
from .armax import Choice, Records
from .estimate import Scaling

Values = Float[np.ndarray, "rows count"]


class Request(NamedTuple):
    """The arguments of `identify` that settle the model."""

    method: Literal["prediction_error", "least_squares"]
    history: int | None
    dead_time: Int[np.ndarray, " m"] | None
    about: str
    modes: int | Literal["auto"] | None


class Signals(NamedTuple):
    y: Values  # What is modelled.
    u: Values  # The inputs, and then the measured disturbances.
    consecutive: Bool[np.ndarray, " rows-1"]
    names: Sequence[str]  # Of y and u.
    n_inputs: int

    def point(self, about: str) -> Float[np.ndarray, " p+m"]:
        values = np.c_[self.y, self.u]
        if about == "first":
            return values[np.isfinite(values).argmax(0), np.arange(values.shape[1])]
        return np.nanmean(values, 0) * (about == "mean")

    def without(self, marks: wild.Marks) -> "Signals":
        y, u = np.hsplit(np.where(marks, np.nan, np.c_[self.y, self.u]), [self.y.shape[1]])
        return self._replace(y=y, u=u)


class Solution(NamedTuple):
    choice: Choice
    scaling: Scaling
    records: Records  # Of all rows.
    errors: Values  # One step ahead, scaled. NaN where there is none.
    wild: wild.Marks  # Over y and u.

    @classmethod
    def of(cls, choice: Choice, scaling: Scaling, records: Records) -> "Solution":
        joint = choice.joint
        errors = records.y - joint.predicted(records, np.zeros(len(joint.c)))
        errors[records.age < choice.unjudged_rows] = np.nan
        return cls(
            choice, scaling, records, errors, np.zeros((len(errors), errors.shape[1] + records.u.shape[1]), bool)
        )

    @property
    def covariance(self) -> Float[np.ndarray, "p p"]:
        errors, counts = np.nan_to_num(self.errors), np.maximum(np.isfinite(self.errors).sum(0), 1)
        return errors.T @ errors / np.sqrt(counts * counts[:, None])

    @property
    def misfit(self) -> float:
        """The mean log of the errors' variances, in the log's units."""
        return float(np.log((self.covariance.diagonal() + 1e-20) * self.scaling.y_scale**2).mean())


def require_rows(records: Records, depth: int, others: int) -> int:
    """How many more there are than the least."""
    pairs = int((~records.holes.all(1) & (records.age >= depth)).sum())
    if pairs < (least := depth * records.y.shape[1] + others):
        raise ValueError(
            f"The log has {pairs} pairs of consecutive samples; a fit needs at least {least}. "
            "Signals that were recorded at different times must first be resampled to one clock."
        )
    return pairs - least
