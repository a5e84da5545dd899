"""Coordinates for tuned parameters, in which every point is a valid value.

A step of 1 is a large change in each of them: a factor of e for a positive number, and the size of
the starting value for any other.
"""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._arguments import checks, parameters
from .._arguments.functions import Function
from .._arguments.parameters import Path
from .._control import Controller, InputLimits
from .._loop.experiment import Experiment, weight_sizes

# In a run, weights further apart than e⁶⁰ are as good as singular.
_REACH = 30.0
_CLOSEST = 1e-3  # The least gap between tuned limits, as a share of the gap at the start.
_OF_A_LEAF = 0.1  # The unit of a weight, as a share of its leaf's size. It is small, since all move at once.
_ENCODE: dict[str, Callable] = {
    "linear": lambda x: x,
    "positive": np.log,
    "fraction": lambda x: np.log(x) - np.log1p(-x),
}


class _Block(eqx.Module):
    """One parameter. Its coordinates are its entries, and for a full weight the shears after them."""

    path: Path = eqx.field(static=True)
    kind: str = eqx.field(static=True)
    shape: tuple[int, ...] = eqx.field(static=True)
    unit: np.ndarray
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def value(self, point: Any) -> Any:
        """In NumPy unless `point` is traced, so that nothing is compiled for it."""
        xp: Any = jnp if checks.is_traced((self, point)) else np
        n = math.prod(self.shape)
        entries = point[:n] if self.kind == "linear" else xp.exp(point[:n])
        entries = self.unit * (entries / (1 + entries) if self.kind == "fraction" else entries)
        if len(point) == n:
            return entries.reshape(self.shape)
        # Rows of unit length make this a correlation matrix, so `entries` is exactly the diagonal.
        places = np.eye(n, dtype=int)
        places[np.tril_indices(n, -1)] = 2 + np.arange(len(point) - n)
        root = xp.concatenate([xp.array([0.0, 1.0]), point[n:]])[places]
        root = root * (xp.sqrt(entries / (root**2).sum(1)))[:, None]
        return root @ root.T


class _Tree(eqx.Module):
    """A parameter that is a pytree, such as a network. Its coordinates are the entries of its real leaves."""

    path: Path = eqx.field(static=True)
    template: PyTree
    unit: np.ndarray
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def value(self, point: Any) -> PyTree:
        (leaves, structure), entries, end = jax.tree.flatten(self.template), self.unit * point, 0
        for i, leaf in enumerate(leaves):
            if eqx.is_inexact_array(leaf):
                leaves[i] = jnp.asarray(entries[end : (end := end + leaf.size)].reshape(leaf.shape), leaf.dtype)
        return jax.tree.unflatten(structure, leaves)


class Space(eqx.Module):
    """All tuned parameters, as one vector."""

    blocks: tuple[_Block | _Tree, ...]
    limits: dict[Path, np.ndarray]  # The tightest u_min and u_max, if a limit is tuned and there are both.

    @property
    def start(self) -> np.ndarray:
        return np.concatenate([block.start for block in self.blocks])

    @property
    def is_probed(self) -> np.ndarray:
        """A pytree has too many numbers for probes to tell anything of each."""
        return np.concatenate([np.full(len(block.start), isinstance(block, _Block)) for block in self.blocks])

    def project(self, points: Any) -> np.ndarray:
        """The nearest points within the bounds."""
        lower, upper = (np.concatenate([getattr(b, side) for b in self.blocks]) for side in ("lower", "upper"))
        points = np.clip(np.asarray(points, float), lower, upper)
        return np.apply_along_axis(self._ordered, -1, points) if self.limits else points

    def _ordered(self, point: np.ndarray) -> np.ndarray:
        """The point, with its limits drawn back towards the start until u_min is below u_max."""

        def gap(point: np.ndarray) -> np.ndarray:
            lowest, highest = map((self.limits | self.values(point)).get, sorted(self.limits, reverse=True))
            return np.minimum(np.subtract(highest, lowest), 1e300)  # pyright: ignore

        before, after = gap(self.start), gap(point)
        if np.all(after >= _CLOSEST * before):
            return point
        share = np.min((1 - _CLOSEST) * before / np.maximum(before - after, 1e-300 * before))
        is_limit = np.concatenate([np.full(len(b.start), b.path in self.limits) for b in self.blocks])
        return np.where(is_limit, self.start + share * (point - self.start), point)

    def values(self, point: Any) -> dict[Path, Array]:
        ends = np.cumsum([len(block.start) for block in self.blocks])
        return {b.path: b.value(point[end - len(b.start) : end]) for b, end in zip(self.blocks, ends, strict=True)}


def build(
    experiment: Experiment,
    names: list[str],
    bounds: Mapping[str, Any],
    full: Collection[str],
    varied: Mapping[Path, np.ndarray] | None = None,
) -> Space:
    for argument, given in (("bounds", bounds), ("full", full)):
        for name in given:
            if name not in names:
                raise ValueError(f"{argument} names {name!r}, which is not tuned. {checks.suggest(name, names)}")
    named = zip(names, parameters.resolve_all(experiment, names), strict=True)
    blocks = tuple(_block(experiment, name, path, bounds.get(name), name in full) for name, path in named)
    return Space(blocks, _limits(experiment, [block.path for block in blocks], varied or {}))


def _limits(experiment: Experiment, tuned: list[Path], varied: Mapping[Path, np.ndarray]) -> dict[Path, np.ndarray]:
    owner = next(
        (path[:-1] for path in tuned if isinstance(parameters.get(experiment, path[:-1]), InputLimits)), None
    )
    if owner is None:
        return {}
    found = {}
    for path, tightest in (((*owner, "u_min"), np.max), ((*owner, "u_max"), np.min)):
        if (value := parameters.get(experiment, path)) is None:
            return {}
        found[path] = tightest(varied[path], 0) if path in varied else np.asarray(value)
    return found


def _block(experiment: Experiment, name: str, path: Path, bounds: Any, full: bool) -> _Block | _Tree:
    if _is_tree(value := parameters.get(experiment, path)) and not full:
        return _tree(name, path, value, bounds)
    start, shear = parameters.continuous_value(experiment, name, path, "tuned"), np.zeros(0)
    kind = parameters.range_of(experiment, path)

    if (n := weight_sizes(experiment).get(path)) is not None:
        matrix = start if start.ndim == 2 else start * np.eye(n)
        start = np.maximum(np.diag(matrix), 1e-6 * matrix.max())
        if start.all() and (full or np.any(matrix != np.diag(np.diag(matrix)))):
            root = np.linalg.cholesky(matrix + np.diag(start * (1 + 1e-9) - np.diag(matrix)))
            shear = (root / np.diag(root)[:, None])[np.tril_indices(n, -1)]
    elif full:
        raise ValueError(f"full is for the weights Q, R and P0, and {name} is none of them.")
    if kind == "positive" and not start.all():
        raise ValueError(f"{name} is tuned on a log scale, so it must start above 0.")

    lower, upper = _bounds(name, bounds, start)
    unit = (np.abs(start).max() or 1.0) if kind == "linear" else 1.0
    encode = _ENCODE[kind]
    size = encode(np.minimum(start, 1 - 1e-4) if kind == "fraction" else start / unit)
    if kind == "linear":
        limits = lower / unit, upper / unit
    else:
        with np.errstate(divide="ignore"):
            lower, upper = (encode(np.clip(x, 0, 1 if kind == "fraction" else np.inf)) for x in (lower, upper))
        limits = np.maximum(lower, size - _REACH), np.minimum(upper, size + _REACH)
    columns = zip((np.clip(size, *limits), *limits), (shear, shear - 1e3, shear + 1e3), strict=True)
    return _Block(path, kind, start.shape, np.asarray(unit, float), *(np.append(*pair) for pair in columns))


def _is_tree(value: Any) -> bool:
    """The package's own parts are none, since each of their numbers has a range of its own."""
    is_ours = type(value).__module__.startswith("dmac_jax.") and not isinstance(value, Function)
    is_list = type(value) in (list, tuple) and all(np.isscalar(x) for x in jax.tree.leaves(value))
    return not (is_ours or is_list or jax.tree_util.all_leaves([value]) or isinstance(value, Controller | None))


def _tree(name: str, path: Path, value: PyTree, bounds: Any) -> _Tree:
    template = jax.tree.map(lambda x: checks.as_array(x) if isinstance(x, float) else x, value)
    if not (start := entries_of(template)).size or not np.isfinite(start).all():
        raise ValueError(f"{name} cannot be tuned. It needs arrays of finite, real numbers to start from.")
    leaves = [np.abs(np.asarray(x)) for x in jax.tree.leaves(template) if eqx.is_inexact_array(x)]
    sizes = [np.full(x.size, x.max(initial=0) or np.abs(start).max() or 1.0) for x in leaves]
    unit, (lower, upper) = _OF_A_LEAF * np.concatenate(sizes).astype(float), _bounds(name, bounds, start)
    return _Tree(path, template, unit, start / unit, lower / unit, upper / unit)


def entries_of(value: PyTree) -> np.ndarray:
    """An array as it is, and a pytree's real numbers in a row."""
    if jax.tree_util.all_leaves([value]):
        return np.asarray(value)
    return np.concatenate([[], *(np.ravel(x) for x in jax.tree.leaves(value) if eqx.is_inexact_array(x))])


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
