"""Coordinates for tuned parameters, in which every point is a valid value.

A step of 1 is a large change in each of them: a factor of e for a positive number, and the size of
the starting value for any other.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .. import _checks as checks
from .. import _parameters as parameters
from .._experiment import Experiment, weight_sizes
from .._parameters import Path

Point = dict[str, dict[str, Array]]

# In a run, weights further apart than e⁶⁰ are as good as singular.
_REACH = 30.0
_MAPS: dict[str, tuple[Callable, Callable]] = {
    "linear": (lambda z: z, lambda x: x),
    "positive": (jnp.exp, jnp.log),
    "fraction": (jax.nn.sigmoid, jax.scipy.special.logit),
}


class Coordinate(eqx.Module):
    """One parameter. Its point has a `size`, and for a full weight also a `shear`."""

    path: Path = eqx.field(static=True)
    kind: str = eqx.field(static=True)
    unit: Array
    lower: Array
    upper: Array

    def value(self, point: dict[str, Array]) -> Array:
        size = self.unit * _MAPS[self.kind][0](point["size"])
        if "shear" not in point:
            return size
        # Rows of unit length make this a correlation matrix, so `size` is exactly the diagonal.
        root = jnp.eye(len(size)) + jnp.tril(point["shear"], -1)
        root *= (jnp.sqrt(size) / jnp.linalg.norm(root, axis=1))[:, None]
        return root @ root.T

    def project(self, point: dict[str, Array]) -> dict[str, Array]:
        return point | {"size": jnp.clip(point["size"], self.lower, self.upper)}


def values(coordinates: dict[str, Coordinate], point: Point) -> dict[Path, Array]:
    return {coordinate.path: coordinate.value(point[name]) for name, coordinate in coordinates.items()}


def build(
    experiment: Experiment, names: list[str], bounds: Mapping[str, Any], full: Collection[str]
) -> tuple[dict[str, Coordinate], Point]:
    """The coordinates of these parameters, and the point of the experiment as it stands."""
    if not names:
        raise ValueError("names is empty. Name at least one parameter to tune, such as ['Q', 'R'].")
    for argument, given in (("bounds", bounds), ("full", full)):
        for name in given:
            if name not in names:
                raise ValueError(f"{argument} names {name!r}, which is not tuned. {checks.suggest(name, names)}")
    coordinates, point = {}, {}
    for name, path in zip(names, parameters.resolve_all(experiment, names), strict=True):
        coordinates[name], point[name] = _build_one(experiment, name, path, bounds.get(name), name in full)
    return coordinates, point


def _build_one(
    experiment: Experiment, name: str, path: Path, bounds: Any, full: bool
) -> tuple[Coordinate, dict[str, Array]]:
    start, point = parameters.get(experiment, path), {}
    if not isinstance(start, jax.Array) or not np.isfinite(start).all() or path[-1] == "control_direction":
        raise ValueError(f"{name} cannot be tuned from {start!r}. It needs a finite, continuous starting value.")
    start, kind = np.asarray(start), _kind(experiment, path, np.asarray(start))

    if (n := weight_sizes(experiment).get(path)) is not None:
        matrix = start if start.ndim == 2 else start * np.eye(n)
        start = np.maximum(np.diag(matrix), 1e-6 * matrix.max())
        if start.all() and (full or np.any(matrix != np.diag(np.diag(matrix)))):
            root = np.linalg.cholesky(matrix + np.diag(start * (1 + 1e-9) - np.diag(matrix)))
            point["shear"] = jnp.asarray(np.tril(root / np.diag(root)[:, None], -1))
    elif full:
        raise ValueError(f"full is for the weights Q, R and P0, and {name} is none of them.")
    if kind == "positive" and not start.all():
        raise ValueError(f"{name} is tuned on a log scale, so it must start above 0.")

    lower, upper = _bounds(name, bounds, start)
    unit = (np.abs(start).max() or 1.0) if kind == "linear" else 1.0
    encode = _MAPS[kind][1]
    size = encode(np.minimum(start, 1 - 1e-4) if kind == "fraction" else start / unit)
    if kind == "linear":
        limits = lower / unit, upper / unit
    else:
        lower, upper = (encode(np.clip(x, 0, 1 if kind == "fraction" else np.inf)) for x in (lower, upper))
        limits = jnp.maximum(lower, size - _REACH), jnp.minimum(upper, size + _REACH)
    coordinate = Coordinate(path, kind, *(jnp.asarray(x, float) for x in (unit, *limits)))
    return coordinate, coordinate.project(point | {"size": jnp.asarray(size, float)})


def _kind(experiment: Experiment, path: Path, start: np.ndarray) -> str:
    """The range of a parameter, found by asking its own check."""

    def accepts(value: float) -> bool:
        try:
            parameters.converter(experiment, path)(np.full(start.shape if start.ndim < 2 else (), value))
        except ValueError:
            return False
        return True

    return "linear" if accepts(-1) else "positive" if accepts(2) else "fraction"


def _bounds(name: str, bounds: Any, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    try:
        lower, upper = (None, None) if bounds is None else bounds
        lower = np.broadcast_to(np.asarray(-np.inf if lower is None else lower, float), start.shape)
        upper = np.broadcast_to(np.asarray(np.inf if upper is None else upper, float), start.shape)
    except (TypeError, ValueError):
        raise ValueError(f"bounds[{name!r}] must be (lower, upper), either may be None; got {bounds!r}.") from None
    if not np.all((lower <= start) & (start <= upper)):
        raise ValueError(f"{name} starts at {start}, outside its bounds {bounds}.")
    return lower, upper
