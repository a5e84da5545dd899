"""A model's eigenvalues, and what they mean in time."""

import numpy as np
from jaxtyping import Complex, Float

from .._control.systems import Model

Eigenvalues = Complex[np.ndarray, " modes"]


def moving(model: Model) -> np.ndarray:
    """The entries of z with dynamics of their own. Past inputs and measured disturbances only drive those."""
    return np.flatnonzero(~np.isin(np.arange(model.past.measured) % model.past.n, model.fed_in))


def dynamics(model: Model) -> Float[np.ndarray, "moving moving"]:
    return model.matrices()[0][np.ix_(moving(model), moving(model))]


def eigenvalues(model: Model) -> Eigenvalues:
    """From the slowest to the fastest. Of a pair, the one above the real axis comes first."""
    values = np.linalg.eigvals(dynamics(model)).astype(complex)
    return values[np.lexsort((-np.imag(values), -np.abs(values)))]


def time_constants(values: Eigenvalues, dt: float | None) -> Float[np.ndarray, " modes"]:
    """The time in which each mode falls to 1/e. It is negative for one that grows."""
    with np.errstate(divide="ignore"):
        rates = -np.log(np.abs(values))
        return (dt or 1) / np.where(np.abs(rates) < 1e-12, 0, rates)
