"""The lane compiler's other printer, held to the first."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import test_lanes_programs as programs
from jax import lax
from lanes import assert_same, in_lanes
from native import STRICT, library, needs, run
from test_lanes_numbers import COMPARISONS, FLOATS, INTEGERS, edges

from dmac_jax import _lanes
from dmac_jax._lanes.c99 import GAVE_UP, Printer, Spelling

pytestmark = needs("cc", "c++")


def in_c(function, arrays, folder):
    """The results of one call, and whether it gave up."""
    main, program = _lanes.lowered(function, [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in arrays])
    spelling, places = (
        Spelling("t", np.dtype(float)),
        {x: f"a{i}" for i, x in enumerate(program.inputs + program.outputs)},
    )
    printer = Printer(program, spelling, places, "", "100")
    arguments = ", ".join(f"{spelling.type(x.dtype)} *{name}" for x, name in places.items())
    work = [f"static {spelling.type(dtype)} {name}[{length}];" for dtype, (name, length) in printer.work.items()]
    head = f"int call({arguments}) {{ int {GAVE_UP} = 0; " + "".join(f"(void){name}; " for name in places.values())
    lines = (
        "#include <math.h>",
        "typedef double t_real;",
        *spelling.typedefs(),
        *spelling.functions(),
        *work,
        head,
        *printer.lines,
    )
    (folder / "call.c").write_text("\n".join([*lines, f"return {GAVE_UP}; }}\n"]))
    run("c++", "-x", "c++", *STRICT, "-fsyntax-only", "call.c", folder=folder)
    results = [np.zeros(x.shape, x.dtype) for x in main.results]
    gave_up = library(folder, "call.c", options=["-O1"]).call(
        *(x.ctypes for x in (*map(np.array, arrays), *results))
    )
    return results, gave_up


def check(function, arrays, folder, **tolerance):
    expected = [x[0] for x in in_lanes(function, [x[None] for x in arrays], 1)]
    results, gave_up = in_c(function, arrays, folder)
    assert not gave_up
    assert_same(results, list(map(np.asarray, expected)), **tolerance)


def pairs(dtype):
    return [np.array(column, dtype) for column in zip(*itertools.product(edges(dtype), repeat=2), strict=True)]


@pytest.mark.parametrize("dtype", INTEGERS)
def test_integers_wrap_shift_and_divide_alike(dtype, tmp_path):
    binary = lax.add, lax.sub, lax.mul, lax.div, lax.rem, lax.bitwise_xor, *COMPARISONS
    binary += (
        lax.shift_left,
        lax.shift_right_logical,
        lax.shift_right_arithmetic,
        lambda a, _: a + np.iinfo(dtype).min,
    )
    unary = lax.neg, jnp.abs, lax.clz, lax.population_count, jnp.float32, jnp.int8, jnp.uint64, jnp.bool
    check(lambda a, b: [f(a, b) for f in binary] + [f(a) for f in unary], pairs(dtype), tmp_path)


@pytest.mark.parametrize("dtype", FLOATS)
def test_floats_agree_at_their_edges(dtype, tmp_path):
    binary = lax.add, lax.sub, lax.div, lax.rem, lax.atan2, *COMPARISONS, lambda a, b: (a > 0) ^ (b > 0)
    unary = lax.neg, jnp.sign, jnp.sqrt, jnp.floor, jnp.rint, jnp.exp, jnp.log1p, jnp.tanh, jnp.int32, jnp.uint8
    unary += (
        lambda a: a + np.inf,
        lambda a: jnp.where(a > 1, np.nan, -0.1),
        lambda a: (a + 1).view(f"i{a.dtype.itemsize}") % 2,
    )
    eps = np.finfo(dtype)
    check(
        lambda a, b: [f(a, b) for f in binary] + [f(a) for f in unary],
        pairs(dtype),
        tmp_path,
        rtol=8 * eps.eps,
        atol=eps.tiny,
    )


@pytest.mark.parametrize("seed", range(100, 100 + programs.COUNT // 4))
def test_random_program_gives_what_the_lanes_do(seed, tmp_path):
    function, arrays, _ = programs.drawn(seed)
    check(function, [np.asarray(x if i in programs.SHARED else x[0]) for i, x in enumerate(arrays)], tmp_path)


def test_loop_is_cut_short_only_if_it_does_not_count(tmp_path):
    def function(x):
        counted = lax.fori_loop(0, 5000, lambda _, total: total + x, 0.0)
        return [counted, lax.while_loop(lambda left: left > 0, lambda left: left - 1, x)]

    for name, x, expected in (("within", 100.0, ([500_000, 0], 0)), ("beyond", 101.0, ([505_000, 1], 1))):
        (tmp_path / name).mkdir()
        assert in_c(function, [np.array(x)], tmp_path / name) == expected
