"""One sample of a controller as a program of the lane compiler, with its settings as constants."""

import re
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .. import _lanes
from .._lanes.analysis.compensation import compensate
from .._lanes.program import Program
from .._machine.flat import Flat, bits, split
from .._numerics.batching import for_lanes
from .._numerics.precision import for_single
from .._numerics.randomness import Keys
from .._online import sample
from .._online.checkpoint import Checkpoint

_MOST_NUMBERS = 10**6  # In a controller's settings and state. Each becomes text.


class Lowered(NamedTuple):
    """The program takes ξ, the reference, the applied input, the fallback and the memory, and gives the next."""

    program: Program
    memory: dict[str, np.ndarray]  # As it stands, by names that C accepts. It leaves out what is empty.
    sizes: tuple[int, int, int]  # Of ξ, the reference and u.
    real: np.dtype


def lower(saved: Checkpoint, real: np.dtype) -> Lowered:
    n, m, C = saved.n_measured, saved.n_inputs, saved.controller.C
    sizes, kind = (n, n if C is None else len(C), m), type(saved.controller).__name__
    memory = saved.memory()
    if (count := sum(np.size(x) for x in jax.tree.leaves((saved.controller, memory)))) > _MOST_NUMBERS:
        raise ValueError(f"This {kind} holds {count:,} numbers, and at most {_MOST_NUMBERS:,} can be exported.")
    stream = np.asarray(bits(Keys.of(np.uint32(saved.seed)).controller))  # pyright: ignore

    # The function is traced as Python runs it, so integers keep their width. Its floats are narrowed afterwards.
    single = real == np.float32
    with jax.enable_x64(not single or jax.config.read("jax_enable_x64")), for_lanes(True), for_single(single):
        controller, memory = _cast((saved.controller, memory), real)
        paths, structure = jax.tree.flatten_with_path(memory)
        kept = {name: x for name, (_, x) in zip(_names([path for path, _ in paths]), paths, strict=True) if x.size}

        def step(signals: sample.Signals, given: list[Array]) -> list[Array]:
            remaining = iter(given)
            before = jax.tree.unflatten(structure, [next(remaining) if x.size else x for _, x in paths])
            settings, before = jax.tree.map(
                lambda x: jnp.asarray(x) if eqx.is_array(x) else x, (controller, before)
            )
            # Python refuses such a reference. Here it counts as a missing sample.
            xi = jnp.where(jnp.isfinite(signals.reference).all(), signals.xi, jnp.nan)
            key = jax.random.wrap_key_data(jnp.asarray(stream), impl="threefry2x32")
            after = sample.step(settings, signals._replace(xi=xi), before, key, saved.frozen)
            return [x for x in jax.tree.leaves(after) if x.size]

        flat = Flat(step, *split((sample.Signals(*map(jnp.zeros, (*sizes, m))), list(kept.values()))))
        try:
            program = _lanes.lowered(flat, flat.shapes, single)[1]
        except _lanes.Unsupported as reason:
            raise ValueError(
                f"This {kind} cannot be exported, because {reason}. Arithmetic, indexing, loops, branches, random "
                "numbers and `solve` can be. Callbacks, complex numbers, FFTs, eigenvalues, SVD and QR cannot."
            ) from None
    start = {name: np.asarray(bits(x)).ravel() for name, x in kept.items()}
    rounded = {name: x.astype(real) if x.dtype.kind == "f" else x for name, x in start.items()}
    if single:
        names = dict(zip(program.inputs[len(sample.Signals._fields) :], kept, strict=True))
        # A model's entries are many, and are not sums of tiny steps. Nor need a rest be judged so finely.
        signals = [
            (given, after)
            for (given, name), after in zip(names.items(), program.outputs, strict=True)
            if kept[name].ndim < 2 and not name.startswith("rest_")
        ]
        if sums := [(names[buffer], i) for buffer, i in compensate(program, signals)]:
            with np.errstate(invalid="ignore"):
                rounded["round_off"] = np.nan_to_num([start[x][i] - rounded[x][i] for x, i in sums]).astype(real)
    return Lowered(program, rounded, sizes, real)


def _cast(tree: PyTree, real: np.dtype) -> PyTree:
    """For float64, every float as one. For float32, the tree as it is, unless a number is too large for that."""

    def cast(path: Any, x: Any) -> Any:
        if not eqx.is_inexact_array(x):
            return x
        wide, name = np.asarray(x, np.float64), jax.tree_util.keystr(path[1:], simple=True, separator=".")
        if (np.isfinite(wide) & (np.abs(wide) > np.finfo(real).max)).any():
            raise ValueError(f"{name} is too large for {real}.")
        return wide if real == np.float64 else np.asarray(x)

    return jax.tree.map_with_path(cast, tree)


def _names(paths: list) -> list[str]:
    names: list[str] = []
    for path in paths:
        words = re.findall("[A-Za-z0-9]+", jax.tree_util.keystr(path, simple=True, separator="_"))
        name = "_".join(words)[:48].rstrip("_")
        while name in names:
            name += f"_{len(names)}"
        names.append(name)
    return names
