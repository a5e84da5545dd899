"""Random programs with nested loops and branches. Each seed is one program, and its runs all go different ways.

They compute with integers, which wrap round and never round, so XLA must give the very same numbers.
"""

import os
import random

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from lanes import check, in_lanes

from dmac_jax import _lanes
from dmac_jax._lanes import program

COUNT = int(os.environ.get("DMAC_RANDOM_PROGRAMS", 20))
SHAPES = {"s": (), "t": (), "count": (), "v": (3,), "w": (41,), "x": (41,), "M": (7, 7), "N": (7, 7)}
SHARED = [2, 5]  # `count` and `x` start out the same in all runs.
LIKE = {"s": "t", "t": "s", "w": "x", "x": "w", "M": "N", "N": "M"}

CHANGES = [
    lambda z, a, c: {a: z[a] * (2 * c + 1) + z["s"]},
    lambda z, a, c: {a: z[a] ^ (z[LIKE[a]] >> 1)},
    lambda z, a, c: {a: z[LIKE[a]], LIKE[a]: z[a]},
    lambda z, a, c: {a: z[LIKE[a]]},
    lambda z, a, c: {a: jnp.where(z[a] % 3 == 0, z[LIKE[a]], z["count"])},
    lambda z, a, c: {a: jnp.full(SHAPES[a], c, jnp.int32)},
    lambda z, a, c: {"t": z[a].sum(dtype=jnp.int32) + c},
    lambda z, a, c: {"s": z[a].max() // (z["t"] % 5)},
    lambda z, a, c: {"count": z["count"] + c},
    lambda z, a, c: {"w": z["w"].at[z["s"] % 45].set(z["t"]), "s": z["w"][z["t"] % 45]},
    lambda z, a, c: {"x": z["x"].at[z["count"] % 41].add(c)},
    lambda z, a, c: {"x": z["w"].at[c].set(z["x"][c])},
    lambda z, a, c: {"w": jnp.roll(z["w"], c) - z["x"][::-1]},
    lambda z, a, c: {"w": lax.dynamic_update_slice(z["w"], z["w"][c : c + 20], [z["t"] % 30])},
    lambda z, a, c: {"v": lax.dynamic_slice(z["x"], [z["s"] % 50], [3]) + z["v"][z["t"] % 3]},
    lambda z, a, c: {"v": z["v"].at[z["count"] % 3].set(z["s"]), "t": z["v"][c % 3]},
    lambda z, a, c: {"M": z["M"].T + z["w"][:7]},
    lambda z, a, c: {"N": z["N"].at[z["s"] % 7].set(z["M"][:, z["count"] % 7])},
    lambda z, a, c: {"M": ((z["M"] % 99).astype(float) @ (z["N"] % 99).astype(float)).astype(jnp.int32)},
    lambda z, a, c: {"x": jnp.concatenate([z["N"].sum(c % 2, jnp.int32), jnp.cumsum(z["x"][7:], dtype=jnp.int32)])},
]


def block(draw, depth):
    """A function from the variables to the variables."""
    steps = [statement(draw, depth) for _ in range(draw.randint(1, 3) + 2 * (depth == 3))]

    def run(z):
        for step in steps:
            z = step(z)
        return z

    return run


def statement(draw, depth):
    name, c, key = draw.choice(list(LIKE)), draw.randint(0, 9), draw.choice(["s", "t", "count"])
    if not depth or draw.random() < 0.45:
        change = draw.choice(CHANGES)
        return lambda z: z | change(z, name, c)
    body, other = block(draw, depth - 1), block(draw, depth - 1)

    def until(z):
        return lax.while_loop(lambda c: (c[0] < 5) & (c[1][key] % 4 != 0), lambda c: (c[0] + 1, body(c[1])), (0, z))

    def recorded(z):
        z, rows = lax.scan(lambda z, x: (body(z | {"t": z["t"] + x}), z["v"]), z, z["w"][:14], reverse=c > 4)
        return z | {"w": rows.ravel()[:41]}

    return draw.choice(
        [
            lambda z: lax.cond(z[key] % 2 == 0, body, other, z),
            lambda z: lax.cond(z[key] % 3 == 0, body, lambda z: z, z),
            lambda z: lax.switch(z[key] % 5 - 1, [body, other, lambda z: z], z),
            lambda z: lax.fori_loop(0, c % 4, lambda _, z: body(z), z),
            lambda z: lax.fori_loop(0, z[key] % 4, lambda k, z: body(z | {"count": z["count"] + k}), z),
            lambda z: (lambda rounds, z: z | {"t": z["t"] + rounds.astype(jnp.int32)})(*until(z)),
            recorded,
        ]
    )


def drawn(seed):
    """A program, its arguments for some runs, and a number of lanes."""
    draw, numbers = random.Random(seed), np.random.default_rng(seed)
    run, wanted = block(draw, 3), draw.sample(list(SHAPES), draw.randint(2, len(SHAPES)))
    arrays = [
        numbers.integers(-999, 999, (11,) * (i not in SHARED) + shape, np.int32)
        for i, shape in enumerate(SHAPES.values())
    ]

    def function(*arrays):
        z = run(dict(zip(SHAPES, arrays, strict=True)))
        return [z[name] for name in wanted]

    return function, arrays, draw.choice([2, 4, 8])


@pytest.mark.parametrize("seed", range(COUNT))
def test_random_program_gives_what_xla_does(seed):
    function, arrays, lanes = drawn(seed)
    check(function, *arrays, shared=SHARED, widths=(1, lanes))


def test_switch_may_have_hundreds_of_branches():
    branches = [lambda x, k=k: x + k for k in range(400)]
    indices, x = np.array([-5, 0, 1, 199, 200, 398, 399, 1000], np.int32), np.arange(8, dtype=np.int32)
    (found,) = in_lanes(lambda i, x: lax.switch(i, branches, x), [indices, x], 4)
    np.testing.assert_array_equal(found, x + indices.clip(0, 399))


@pytest.mark.parametrize("shape", [(1,), (1, 3), (3, 1), (40, 1), (2, 1, 30)])
def test_running_sums_may_go_along_an_axis_of_one(shape):
    def sums(x):
        kinds = lax.cumsum, lax.cumprod, lax.cummax
        return [f(x, shape.index(1), reverse) for f in kinds for reverse in (False, True)]

    check(sums, np.random.default_rng(0).normal(size=(3, *shape)))


def with_an_inverse_in_a_branch(M, start):
    def costly(x):
        return jnp.linalg.inv(jnp.tanh(M) + 9 * jnp.eye(9)) @ x + jnp.linalg.solve(M + 9 * jnp.eye(9), x)

    return [lax.fori_loop(0, 50, lambda k, x: lax.cond(k >= start, costly, jnp.cos, x + 1), M[0])]


@pytest.mark.parametrize("shared", [(), (0,)])
def test_what_a_branch_keeps_serves_runs_that_take_it_early_late_or_never(shared):
    M = np.random.default_rng(0).normal(size=(5, 9, 9))
    starts = np.array([99, 0, 49, 20, 99])
    check(with_an_inverse_in_a_branch, M[0] if shared else M, starts, shared=shared, rtol=1e-12)


def test_large_work_in_a_branch_is_neither_done_ahead_nor_repeated():
    shapes = jax.ShapeDtypeStruct((9, 9), float), jax.ShapeDtypeStruct((), int)

    def round_each_tanh(block, outer=()):
        for each in block:
            if isinstance(each, program.Compute) and each.name == "tanh":
                yield tuple(kind for kind in outer if kind is not program.For)
            for inner in program.blocks(each):
                yield from round_each_tanh(inner, (*outer, type(each)))

    found = set(round_each_tanh(_lanes.lowered(with_an_inverse_in_a_branch, shapes)[1].body))
    assert found == {(program.While, program.If, program.If)}  # The loop, the branch, and its first time.
