"""The numbers of one run, which plots read. `Trajectory` documents them."""

import dataclasses
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Scalar

from .names import Names


@dataclasses.dataclass(frozen=True)
class Labels:
    """What is shown beside a run's numbers. All are equal, so that runs of different experiments can be stacked."""

    names: Names = dataclasses.field(default=Names(), compare=False)
    limits: Float[np.ndarray, "2 m"] | None = dataclasses.field(default=None, compare=False)  # Lowest, highest.
    bounds: Float[np.ndarray, "2 n"] | None = dataclasses.field(default=None, compare=False)
    C: Float[np.ndarray, "p n"] | None = dataclasses.field(default=None, compare=False)
    cause: str = dataclasses.field(default="", compare=False, repr=False)  # Of a failure, for the verdict.


class Record(eqx.Module):
    t: Float[Array, " steps"]
    x: Float[Array, "steps states"]
    xi: Float[Array, "steps n"]
    y: Float[Array, "steps p"]
    r: Float[Array, "steps p"]
    u: Float[Array, "steps m"]
    v: Float[Array, "steps m"]
    q: Float[Array, "steps p"]
    theta: Float[Array, "steps n n+m"]
    K: Float[Array, "steps m n+p"]
    held: Bool[Array, " steps"]
    status: Int[Array, ""]
    valid_steps: Int[Array, ""]
    metrics: dict[str, Scalar]
    true_y: Float[Array, "steps p"] | None = None
    tolerance: Scalar | None = None
    labels: Labels = eqx.field(default=Labels(), static=True, repr=False)
    extras: dict[str, Array] = eqx.field(default_factory=dict)

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update({"extras": {}} | saved)  # Pickles up to version 0.3 lack it.


AnyRecord = TypeVar("AnyRecord", bound=Record)


def valid_part(run: AnyRecord) -> AnyRecord:
    """One run as NumPy arrays, without the rows after a failure."""
    if not isinstance(run, Record):
        raise TypeError(f"run must be the Trajectory that dmac.simulate returns, got {type(run).__name__}.")
    if run.status.ndim:
        raise ValueError("run holds a batch. Pick one with jax.tree.map(lambda x: x[i], run).")
    return jax.tree.map(lambda x: np.asarray(x)[: int(run.valid_steps)] if x.ndim else np.asarray(x), run)
