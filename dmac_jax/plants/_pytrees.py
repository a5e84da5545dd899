"""A state that is a pytree, as the vector that the loop carries."""

import dataclasses
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree, Shaped

from .._arguments import checks
from .._arguments.functions import Pickled


def is_pytree(value: Any) -> bool:
    """Whether a state is more than an array, or a plain list or tuple of numbers."""
    if type(value) in (list, tuple):
        return any(map(is_pytree, value)) or not is_numbers(value)
    return not callable(value) and value is not None and not jax.tree_util.all_leaves([value])


def is_numbers(value: Any) -> bool:
    """Whether this is a list or a tuple, perhaps a named one, that can be read as a vector."""
    leaves = jax.tree.leaves(value)
    return (
        isinstance(value, list | tuple)
        and not any(map(checks.is_key, leaves))
        and (len(leaves) == 1 or all(math.prod(getattr(leaf, "shape", ())) == 1 for leaf in leaves))
    )


def with_arrays(state: PyTree) -> PyTree:
    """The state with an array for each Python number, and for each list of them."""

    def is_typed_out(node: Any) -> bool:
        return (
            type(node) is list and all(isinstance(x, int | float) or is_typed_out(x) for x in node) and node != []
        )

    def array(path: tuple, leaf: Any) -> Any:
        if isinstance(leaf, jax.Array | jax.ShapeDtypeStruct):
            return leaf
        numbers = checks.real(f"x0{jax.tree_util.keystr(path)}", leaf, None)
        if not np.isfinite(numbers).all():
            raise ValueError(f"x0{jax.tree_util.keystr(path)} must be finite, or the run counts as diverged.")
        return numbers.astype(jax.dtypes.canonicalize_dtype(numbers.dtype))

    return jax.tree.map_with_path(array, state, is_leaf=is_typed_out)


class Constant(eqx.Module):
    """An initial state that is the same for every key."""

    state: PyTree

    def __call__(self, key: Array) -> PyTree:
        return self.state


class _Leaf(NamedTuple):
    """An integer that a float cannot hold is split into words that it can, and a random key is its integers."""

    name: str
    shape: tuple[int, ...]
    dtype: Any
    key_dtype: Any

    @classmethod
    def of(cls, name: str, like: Any, as_float: bool) -> "_Leaf":
        if as_float and any(jnp.issubdtype(like.dtype, kind) for kind in (jnp.integer, jnp.floating)):
            return cls(name, like.shape, jnp.result_type(float), None)
        if jnp.issubdtype(like.dtype, jnp.complexfloating):
            raise TypeError(f"x0{name} is complex. Keep its real and imaginary parts as two leaves.")
        if checks.is_key(like):
            data = jax.eval_shape(jax.random.key_data, like)
            return cls(name, data.shape, data.dtype, like.dtype)
        return cls(name, like.shape, like.dtype, None)

    @property
    def is_float(self) -> bool:
        return jnp.issubdtype(self.dtype, jnp.floating)

    @property
    def shifts(self) -> range:
        """The lowest bit of each word."""
        return range(1) if self.is_float else range(0, 8 * self.dtype.itemsize, 4 * jnp.result_type(float).itemsize)

    @property
    def size(self) -> int:
        return len(self.shifts) * math.prod(self.shape)

    def flatten(self, value: Any) -> Float[Array, " size"]:
        value = self._checked(jax.random.key_data(value) if checks.is_key(value) else jnp.asarray(value)).ravel()
        if self.is_float:
            return value.astype(float)
        words = [value.astype(self.dtype)]
        for _ in self.shifts[1:]:
            words[-1:] = words[-1] & (2**self.shifts.step - 1), words[-1] >> self.shifts.step
        return jnp.concatenate(words).astype(float)

    def unflatten(self, x: Float[Array, "*batch size"]) -> Shaped[Array, "..."]:
        value, *higher = jnp.split(x.astype(self.dtype), len(self.shifts), -1)
        for word, shift in zip(higher, self.shifts[1:], strict=True):
            value |= word << shift
        value = value.reshape(x.shape[:-1] + self.shape)
        return value if self.key_dtype is None else jax.random.wrap_key_data(value, dtype=self.key_dtype)

    def _checked(self, value: Array) -> Array:
        if value.squeeze().shape != tuple(length for length in self.shape if length != 1):
            raise ValueError(
                f"x{self.name} is {checks.describe(self.shape)} in the plant's x0, "
                f"got {checks.describe(value.shape)}."
            )
        if not self.is_float and value.dtype.kind not in ("b" if self.dtype == bool else "biu"):
            raise TypeError(
                f"x{self.name} is {self.dtype} in the plant's x0, got {value.dtype}. "
                "If it is a real number, start it as one: 0.0, not 0."
            )
        return value


@dataclasses.dataclass(frozen=True)
class Layout:
    """Where the leaves of a state lie in x: the floats in the pytree's order, and then the others."""

    structure: Any
    leaves: tuple[_Leaf, ...]

    @classmethod
    def of(cls, state: PyTree, continuous: bool) -> "Layout":
        """The layout of such a state. A continuous plant reads all numbers as floats of the default precision."""
        found, structure = jax.tree.flatten_with_path(with_arrays(state))
        leaves = tuple(_Leaf.of(jax.tree_util.keystr(path), leaf, continuous) for path, leaf in found)
        for leaf in leaves:
            if continuous and not leaf.is_float:
                raise TypeError(f"x0{leaf.name} is a boolean or a random key, which has no rate. Use plants.Map.")
        if not any(leaf.is_float and leaf.size for leaf in leaves):
            raise ValueError("x0 must hold at least one real number. Write 0.0 for one, since 0 is an integer.")
        return cls(structure, leaves)

    def __reduce__(self) -> tuple:
        return Layout, (Pickled(self.structure), self.leaves)

    @property
    def floats(self) -> int:
        """How many entries of x are real numbers."""
        return sum(leaf.size for leaf in self.leaves if leaf.is_float)

    def flatten(self, state: PyTree) -> Float[Array, " states"]:
        try:
            values = self.structure.flatten_up_to(state)
        except ValueError:
            raise ValueError(
                f"The state must be a pytree like the plant's x0, {self.structure}, "
                f"got {jax.tree.structure(state)}."
            ) from None
        return jnp.concatenate([leaf.flatten(values[index]) for index, leaf in self._in_order()])

    def unflatten(self, x: Float[Array, "*batch states"]) -> PyTree:
        parts = jnp.split(x, np.cumsum([leaf.size for _, leaf in self._in_order()])[:-1], -1)
        values = {index: leaf.unflatten(part) for (index, leaf), part in zip(self._in_order(), parts, strict=True)}
        return self.structure.unflatten([values[index] for index in sorted(values)])

    def _in_order(self) -> list[tuple[int, _Leaf]]:
        return sorted(enumerate(self.leaves), key=lambda each: not each[1].is_float)
