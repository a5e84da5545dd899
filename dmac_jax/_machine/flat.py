"""A function of pytrees as a function of plain arrays, which is what a compiler takes."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
from jaxtyping import Array, PyTree

from .._arguments.checks import is_key


class Static(NamedTuple):
    """A pytree without its arrays: all that the compiler may rely on."""

    structure: Any
    others: tuple

    def filled(self, arrays: Sequence) -> PyTree:
        remaining = iter(arrays)
        return jax.tree.unflatten(self.structure, [next(remaining) if x is None else x[1] for x in self.others])

    def call(self, function: Callable[..., PyTree], arrays: Sequence) -> PyTree:
        """`function` of these arguments. The user's products get full precision too, unless they have set one."""
        with jax.default_matmul_precision(jax.config.jax_default_matmul_precision or "highest"):  # pyright: ignore
            return function(*self.filled(arrays))


def split(tree: PyTree) -> tuple[list, Static]:
    leaves, structure = jax.tree.flatten(tree)
    others = tuple(None if eqx.is_array(leaf) else (type(leaf), leaf) for leaf in leaves)
    return [leaf for leaf, other in zip(leaves, others, strict=True) if other is None], Static(structure, others)


def bits(x: Any) -> Any:
    """An array as it is, and a random key as its integers."""
    return jax.random.key_data(x) if is_key(x) else x


class KeyKinds(tuple):
    """For each of some arrays, the kind of random key that it is, or None."""

    @classmethod
    def of(cls, arrays: Sequence) -> "KeyKinds":
        return cls(jax.random.key_impl(x) if is_key(x) else None for x in arrays)

    def unwrapped(self, arrays: Sequence) -> list:
        return [x if kind is None else jax.random.key_data(x) for x, kind in zip(arrays, self, strict=True)]

    def wrapped(self, arrays: Sequence) -> list:
        pairs = zip(arrays, self, strict=True)
        return [x if kind is None else jax.random.wrap_key_data(x, impl=kind) for x, kind in pairs]


class Flat:
    """`function`, for arguments that `split` into such arrays.

    Attributes:
        shapes: Those of the plain arrays that it takes.
        structure: That of the result, once it has been traced.
    """

    def __init__(self, function: Callable[..., PyTree], arrays: list, static: Static) -> None:
        self._function, self._static, self._keys = function, static, KeyKinds.of(arrays)
        self.shapes = [
            jax.ShapeDtypeStruct(x.shape, jax.dtypes.canonicalize_dtype(x.dtype)) for x in self.arguments(arrays)
        ]
        self.structure: Any = None

    def arguments(self, arrays: list) -> list:
        return self._keys.unwrapped(arrays)

    def __call__(self, *arrays: Array) -> list[Array]:
        leaves, self.structure = jax.tree.flatten(self._static.call(self._function, self._keys.wrapped(arrays)))
        self._result_keys = KeyKinds.of(leaves)
        return self._result_keys.unwrapped(leaves)

    def result(self, arrays: Sequence) -> PyTree:
        return jax.tree.unflatten(self.structure, self._result_keys.wrapped(arrays))
