"""Control over what `jax.vmap` makes of a function: its memory layout, and real branches.

None of this changes a result. `batch_last`, `where_needed` and `while_needed` cannot be differentiated
in reverse mode, so they belong behind a `custom_jvp`. It is all for the plain road, and steps aside while a
function is traced for the lane compiler, which needs no help.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Bool, Float, Int, PyTree

from . import loops

Tree = TypeVar("Tree")

_GROUPS = 8
_TOGETHER = 0.3  # The share of runs for which another step of the whole batch is worth its cost.

for_lanes = jax.make_user_context(False)
"""True within `with for_lanes(True)`. JAX keeps the traces made there apart from the others."""


def select(condition: Bool[Array, "..."], new: Tree, old: Tree) -> Tree:
    """`jnp.where` over a pytree. An array that is in both passes through as the same object."""
    return jax.tree.map(lambda a, b: a if a is b and isinstance(a, Array) else jnp.where(condition, a, b), new, old)


def cache_sized(numbers: int) -> int:
    """How many runs, whose largest array has this many numbers, a CPU core should take at once."""
    return 2 ** int(np.log2(np.clip(3300 / max(numbers, 1), 4, 256)))


# A primitive, because under `vmap` the ones must take the batched shape: XLA turns a division by a broadcast into
# a multiplication.
_once = Primitive("computed_once")
_once.def_impl(lambda x: x)
_once.def_abstract_eval(lambda x: x)
ad.deflinear2(_once, lambda cotangent, _: [_once.bind(cotangent)])
batching.defvectorized(_once)
mlir.register_lowering(_once, lambda _, x: [x])
mlir.register_lowering(
    _once, mlir.lower_fun(lambda x: x / lax.optimization_barrier(jnp.ones_like(x)), False), platform="cpu"
)


def computed_once(x: Array) -> Array:
    """x, stored rather than recomputed wherever its entries are read.

    On a CPU, XLA copies cheap arithmetic into each place that reads it, which makes a chain of two small
    products cost n⁴. It never copies a division, so this divides by ones that it cannot see.
    """
    return x if for_lanes.value else _once.bind(x)


def _broadcast(size: int, tree: Tree, batched: PyTree[bool]) -> Tree:
    return jax.tree.map(lambda x, has_axis: x if has_axis else jnp.broadcast_to(x, (size, *x.shape)), tree, batched)


def _with_rule(function: Callable[..., Tree], rule: Callable[..., Tree]) -> Callable[..., Tree]:
    """`function`, which `vmap` replaces by `rule(size, batched, *args)`. All its results are batched."""

    def call(*args: PyTree) -> Tree:
        if for_lanes.value:
            return function(*args)
        # Under a batched `cond` even constants get a batch axis, which `custom_vmap` allows only in arguments.
        constants, closed = eqx.partition(eqx.filter_closure_convert(function, *args), eqx.is_array)
        wrapped = custom_vmap(lambda constants, args: eqx.combine(constants, closed)(*args))

        @wrapped.def_vmap
        def _(size: int, batched: list, _: PyTree, args: tuple) -> tuple[Tree, PyTree[bool]]:
            out = rule(size, batched[1], *args)
            return out, jax.tree.map(lambda _: True, out)

        return wrapped(constants, args)

    return call


def batch_last(function: Callable[..., Tree]) -> Callable[..., Tree]:
    """Under `vmap`, call `function` once, with the batch as the last axis of every array.

    The vector unit then works across runs, which is far faster than across a 3×3 matrix.
    `function` must accept any number of such trailing axes, called lanes. On a CPU, a batch that
    would not stay in cache is taken in blocks.
    """

    def in_lanes(*args: PyTree) -> Tree:
        out = wrapped(*jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), args))
        return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), out)

    def rule(size: int, batched: tuple, *args: PyTree) -> Tree:
        full = _broadcast(size, args, batched)
        block = cache_sized(max(x.size // max(size, 1) for x in jax.tree.leaves(full)))
        if size <= 2 * block or jax.default_backend() != "cpu":
            out = in_lanes(*full)
        else:
            rows = np.resize(np.arange(size), (-(-size // block), block))
            out = lax.map(lambda rows: in_lanes(*jax.tree.map(lambda x: x[rows], full)), rows)
            out = jax.tree.map(lambda x: x.reshape(rows.size, *x.shape[2:])[:size], out)
        return out

    wrapped = _with_rule(function, rule)
    return wrapped


def in_any_run(flag: Bool[Array, ""]) -> Bool[Array, ""]:
    """Whether `flag` is set anywhere in the batch. A `cond` on this stays a real branch."""
    return flag if for_lanes.value else _share_of_runs(flag) > 0


@custom_vmap
def _share_of_runs(flag: Bool[Array, "..."]) -> Float[Array, ""]:
    return jnp.mean(flag, dtype=jnp.float32)


@_share_of_runs.def_vmap
def _(size: int, batched: list[bool], flag: Array) -> tuple[Array, bool]:
    return _share_of_runs(flag), False


def skipped_unless(needed: Bool[Array, ""], function: Callable[[], Tree], otherwise: Tree) -> Tree:
    """`function()`. Unless it is `needed`, the result may as well be `otherwise`, which saves time in lanes.

    Under `vmap` a `cond` would save nothing, and would give each run its own copy of every constant.
    """
    return lax.cond(needed, function, lambda: otherwise) if for_lanes.value else function()


def any_lane(flags: Bool[Array, "*lanes"]) -> Bool[Array, ""]:
    """`jnp.any`, folded first, because XLA makes three kernels of a reduction longer than 32."""
    if 32 < flags.size <= 512 and flags.size % 32 == 0:
        flags = functools.reduce(jnp.logical_or, flags.reshape(-1, 32))
    return jnp.any(flags) if flags.ndim else flags


def where_needed(needed: Bool[Array, ""], function: Callable[..., Tree], default: Tree, *args: Any) -> Tree:
    """`function(*args)` if `needed`, else `default`.

    Under `vmap`, `cond` would run `function` for the whole batch. This gathers the runs that need
    it into groups of an eighth of the batch, so a rare slow path stays rare.
    """

    def branch(needed: Array, default: Tree, args: tuple) -> Tree:
        return loops.cond(needed, lambda _: function(*args), lambda default: default, default)

    def rule(size: int, batched: tuple, needed: Array, default: Tree, args: tuple) -> Tree:
        needed, default = _broadcast(size, (needed, default), batched[:2])
        width = min(size, max(4, size // _GROUPS))
        axes = _axes(batched[2])

        def serve_group(carry: tuple[Array, Tree]) -> tuple[Array, Tree]:
            waiting, out = carry
            runs = _first(waiting, width)
            group = jax.tree.map(lambda x, is_batched: x[runs] if is_batched else x, args, batched[2])
            result = jax.vmap(function, axes, axis_size=width)(*group)
            return waiting.at[runs].set(False), jax.tree.map(lambda x, new: x.at[runs].set(new), out, result)

        return loops.while_loop(lambda carry: any_lane(carry[0]), serve_group, (needed, default))[1]

    return _with_rule(branch, rule)(needed, default, args)


def while_needed(
    needed: Callable[..., Array], step: Callable[..., Tree], state: Tree, *args: Any, together: Callable[..., Tree]
) -> Tree:
    """Repeat `state = step(state, *args)` while `needed(state, *args)`.

    Under `vmap`, `together(state, *args)` first takes the steps that most runs need, and the stragglers finish in
    small groups.
    """
    arrays, others = eqx.partition(args, eqx.is_array)

    def alone(state: Tree, arrays: tuple) -> Tree:
        args = eqx.combine(arrays, others)
        return loops.while_loop(lambda state: needed(state, *args), lambda state: step(state, *args), state)

    def in_batch(state: Tree, arrays: tuple) -> Tree:
        args = eqx.combine(arrays, others)
        state = together(state, *args)
        return where_needed(needed(state, *args), alone, state, state, arrays)

    def rule(size: int, batched: tuple, state: Tree, arrays: tuple) -> Tree:
        return jax.vmap(in_batch, _axes(batched), axis_size=size)(state, arrays)

    return _with_rule(alone, rule)(loops.varying_alike(state, arrays), arrays)


def while_many(needed: Callable[[Tree], Array], step: Callable[[Tree], Tree], state: Tree) -> Tree:
    """Repeat `step` where it is `needed`, for as long as that is worth the whole batch's time."""
    return loops.while_loop(
        lambda state: _share_of_runs(needed(state)) > _TOGETHER,
        lambda state: select(needed(state), step(state), state),
        state,
    )


def _axes(batched: PyTree[bool]) -> PyTree:
    return jax.tree.map(lambda is_batched: 0 if is_batched else None, batched)


def _first(flags: Bool[Array, " runs"], count: int) -> Int[Array, " count"]:
    """The indices of the first `count` set flags. Spare places repeat one, so add no new work."""
    place = jnp.where(flags, jnp.cumsum(flags, dtype=jnp.int32) - 1, count)
    indices = jnp.full(count, -1, jnp.int32).at[place].set(jnp.arange(len(flags), dtype=jnp.int32), mode="drop")
    return jnp.where(indices < 0, indices[0], indices)
