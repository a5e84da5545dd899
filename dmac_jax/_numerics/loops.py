"""Loops that also work inside `jax.shard_map`.

There, a carry that starts as a constant must be marked as differing between devices if the loop
makes it so. These mark all of a carry as soon as one part of it differs.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import lax
from jaxtyping import PyTree

Tree = TypeVar("Tree")


def _varying_axes(x: Any) -> frozenset:
    return getattr(getattr(jax.typeof(x), "manual_axis_type", None), "varying", frozenset())


def varying_alike(tree: Tree, *others: PyTree) -> Tree:
    """`tree`, with each leaf differing between the devices between which any leaf here does."""
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return tree
    axes = frozenset().union(*map(_varying_axes, jax.tree.leaves((tree, others))))
    return jax.tree.map(lambda x: lax.pcast(x, tuple(axes - _varying_axes(x)), to="varying"), tree)


def while_loop(condition: Callable[[Tree], Any], body: Callable[[Tree], Tree], start: Tree) -> Tree:
    start = varying_alike(start)
    return lax.while_loop(condition, lambda carry: varying_alike(body(carry), start), start)


def fori_loop(count: Any, body: Callable[[Any, Tree], Tree], start: Tree) -> Tree:
    start = varying_alike(start)
    return lax.fori_loop(0, count, lambda k, carry: varying_alike(body(k, carry), start), start)


def cond(condition: Any, if_true: Callable[..., Tree], if_false: Callable[..., Tree], *args: PyTree) -> Tree:
    def alike(branch: Callable[..., Tree]) -> Callable[..., Tree]:
        return lambda *args: varying_alike(branch(*args), condition, args)

    return lax.cond(condition, alike(if_true), alike(if_false), *args)
