"""`batch`: a user's own function in the kernel of `sweep` and `tune`."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import take_current_trace
from jaxtyping import PyTree

from .._arguments import checks, fingerprint
from .._numerics.batching import for_lanes
from . import memory, roads, single, workers
from .batches import Load
from .cache import cached, signature
from .flat import Flat, KeyKinds, Static, split
from .kernel import Kernel

Axes = tuple[int | None, ...]

_ROUNDS = 1000  # Assumed of a loop that does not count them.


def batch(f: Callable[..., PyTree], in_axes: Any = 0) -> Callable[..., PyTree]:
    """What `jax.jit(jax.vmap(f, in_axes))` gives, at the speed of `sweep`: in lanes, and on all cores.

    It compiles once for any number of runs. Under a transformation, on an accelerator, or with code that the lanes
    cannot take, it is that `vmap`, and `last_road` says so. As with `jit`, keep the result to call it again.

    ```python
    def loss(R, seed):
        return dmac.simulate(dmac.examples.van_der_pol().replace(R=R, steps=50), seed).metrics["rms_error"]

    losses, slopes = dmac.batch(jax.value_and_grad(loss), in_axes=(None, 0))(1.0, jnp.arange(64))
    ```

    Args:
        f: One run, as a pure function of pytrees. Leaves that are no numbers, such as a network's activation,
            are constants.
        in_axes: The axis of the runs in each argument, or None, as for `jax.vmap`.
    """
    if not callable(f):
        raise TypeError(f"f must be a function, got {f!r}.")

    def one(static: Static, arrays: list, are_weak: Sequence[bool] = ()) -> PyTree:
        # A Python number takes the precision of the arrays that it meets.
        pairs = itertools.zip_longest(arrays, are_weak)
        args, kwargs = static.filled([lax.full_like(x.dtype.type(0).item(), x) if weak else x for x, weak in pairs])
        return jax.tree.map(jnp.asarray, f(*args, **kwargs))

    @functools.partial(jax.jit, static_argnums=(0, 1))
    def vmapped(static: Static, axes: Axes, arrays: list) -> PyTree:
        return jax.vmap(functools.partial(one, static), (list(axes),))(arrays)

    def batched(*args: PyTree, **kwargs: PyTree) -> PyTree:
        tree = jax.tree.map(lambda x: jnp.asarray(x) if isinstance(x, int | float | complex) else x, (args, kwargs))
        (arrays, static), axes = split(tree), _axes(tree, in_axes)
        runs = _runs(arrays, axes)
        if (road := roads.closed()) or not runs or _is_within_a_trace() or single.is_plain(arrays):
            results = vmapped(static, axes, arrays)
            roads.take(road or (roads.TRANSFORMED if runs else roads.Road("plain", "there are no runs")))
            return results
        return _in_kernel(one, static, arrays, axes, runs)

    return functools.update_wrapper(batched, f, updated=())


def _axes(tree: tuple[tuple, dict], in_axes: Any) -> Axes:
    """That of each array. Named arguments have their runs first."""
    given = tuple(in_axes) if isinstance(in_axes, list) else in_axes
    try:
        each = jax.api_util.flatten_axes("in_axes", jax.tree.structure(tree), (given, 0))  # pyright: ignore
    except ValueError:
        raise ValueError(
            f"in_axes must be an axis, or a tuple with an entry for each of the {len(tree[0])} arguments that "
            f"matches its structure; got {in_axes!r}."
        ) from None
    pairs = zip(jax.tree.leaves(tree), each, strict=True)
    return tuple(axis if axis is None else operator.index(axis) for x, axis in pairs if eqx.is_array(x))


def _runs(arrays: list, axes: Axes) -> int:
    mapped = [(x.shape, axis) for x, axis in zip(arrays, axes, strict=True) if axis is not None]
    for shape, axis in mapped:
        if not -len(shape) <= axis < len(shape):
            raise ValueError(
                f"in_axes asks for axis {axis} of an argument that is {checks.describe(shape)}. Give None for one "
                "that all runs share."
            )
    if len(sizes := sorted({shape[axis] for shape, axis in mapped})) != 1:
        raise ValueError(f"The arguments must have one number of runs along in_axes, got {sizes or 'none'}.")
    return sizes[0]


def _is_within_a_trace() -> bool:
    """Then f may close over traced values, whatever its arguments are."""
    with take_current_trace() as trace:
        return type(trace).__name__ != "EvalTrace"


def _in_kernel(one: Callable, static: Static, arrays: list, axes: Axes, runs: int) -> PyTree:
    keys, are_weak = KeyKinds.of(arrays), tuple(getattr(x, "weak_type", False) and not x.ndim for x in arrays)
    by_run = [
        np.asarray(numbers) if axis is None else np.moveaxis(np.asarray(numbers), axis % x.ndim, 0)
        for x, numbers, axis in zip(arrays, keys.unwrapped(arrays), axes, strict=True)
    ]

    def arguments(rows: Any) -> tuple:
        return tuple(x if axis is None else x[rows] for x, axis in zip(by_run, axes, strict=True))

    def traced() -> tuple[Flat, Load, int]:
        flat = Flat(functools.partial(one, static, are_weak=are_weak), *split((keys.wrapped(arguments(0)),)))
        with for_lanes(True):
            program: Any = jax.make_jaxpr(flat)(*flat.shapes)
        return flat, _load(program), sum(x.size * x.dtype.itemsize for x in program.out_avals)

    flat, load, result_bytes = cached((one, static, are_weak, keys, signature(list(arguments(0)))), traced)
    memory.require(2 * runs * result_bytes, f"The result of {runs:,} runs", "Return less, or use fewer runs.")
    kernel = Kernel(flat, None, arguments(0), load._replace(runs=runs))
    road, task = kernel.prepare(arguments(slice(1)))
    with workers.local(operator.call, workers.cores()) as pool:
        columns = kernel.spread(arguments, runs, task, pool)
    roads.take(road, runs * load.steps)
    return flat.result(jax.device_put(columns))


def _load(program: Any) -> Load:
    """What one run asks of the machine, as its loops show."""
    loops = [each for each in fingerprint.operations(program) if each.primitive.name in ("scan", "while")]
    bodies = [each.params.get("jaxpr") or each.params["body_jaxpr"] for each in loops] or [program]
    within = (x.aval for body in bodies for each in fingerprint.operations(body) for x in each.outvars)
    stored = [*program.out_avals, *(x.aval for each in loops for x in each.outvars)]
    return Load(
        runs=1,
        steps=max((each.params.get("length", _ROUNDS) for each in loops), default=0) + 1,
        footprint=max((math.prod(getattr(x, "shape", ())) for x in within), default=1),
        run_bytes=8 * sum(math.prod(getattr(x, "shape", ())) for x in stored),
    )
