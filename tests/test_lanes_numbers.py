"""Each operation on single numbers, on the values where machines and compilers differ."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from lanes import assert_same, in_lanes

FLOATS = [np.float64, np.float32]
INTEGERS = [np.int8, np.uint8, np.int16, np.int32, np.uint32, np.int64, np.uint64]
COMPARISONS = [lax.eq, lax.ne, lax.lt, lax.le, lax.gt, lax.ge, lax.max, lax.min]


def edges(dtype):
    if dtype is bool:
        return np.array([False, True])
    if np.issubdtype(dtype, np.integer):
        limits = np.iinfo(dtype)
        near = [0, 1, 2, -1, -7, 7, limits.bits - 1, limits.bits, limits.bits + 1, limits.min + 1, limits.max - 1]
        return np.array([x for x in (*near, limits.min, limits.max) if x >= limits.min], dtype)
    sizes = [
        0,
        1e-30,
        0.3,
        0.5,
        1,
        1.5,
        2,
        2.5,
        3,
        127.5,
        255.9,
        2**31,
        2**32,
        2**63,
        2**64,
        np.finfo(dtype).max,
        np.inf,
    ]
    return np.array([*sizes, *(-float(x) for x in sizes), np.nan], dtype)


def check_numbers(functions, *columns, rtol=0.0, folded=True):
    """As the values of runs, along one long array, and as constants that the compiler folds."""

    def every(*args):
        return [function(*args) for function in functions]

    expected = [np.asarray(jax.jit(function)(*columns)) for function in functions]
    in_runs = in_lanes(every, columns, 8)
    assert_same(in_runs, expected, rtol, label="in runs:")
    assert_same([x[0] for x in in_lanes(every, [x[None] for x in columns], 1)], in_runs, label="along an array:")
    if folded:
        rows = np.random.default_rng(0).permutation(len(columns[0]))[:36].tolist()
        rows = np.resize(rows, (6, 6))

        def constant(_):
            return every(*(lax.optimization_barrier(x[rows]) for x in columns))

        # Like XLA's, a folded constant may lie below the normal range.
        found = [flushed(x[0]) for x in in_lanes(constant, [np.zeros(1)], 1)]
        assert_same(found, [flushed(x[rows]) for x in in_runs], label="folded:")


def flushed(x):
    return (
        np.where(abs(x) < np.finfo(x.dtype).tiny, np.copysign(x.dtype.type(0), x), x) if x.dtype.kind == "f" else x
    )


def pairs(values):
    return [np.array(column, values.dtype) for column in zip(*itertools.product(values, repeat=2), strict=True)]


@pytest.mark.parametrize("dtype", FLOATS)
def test_float_arithmetic_is_exact(dtype):
    def total_order(x, y):
        return jnp.searchsorted(x[None], y, method="compare_all") if not x.ndim else jax.vmap(total_order)(x, y)

    binary = [lax.add, lax.sub, lax.mul, lax.div, lax.rem, lax.nextafter, jnp.copysign, total_order, *COMPARISONS]
    check_numbers([*binary, lambda x, y: lax.clamp(x, y, x + 1)], *pairs(edges(dtype)))
    roundings = [lax.floor, lax.ceil, lax.round, jnp.rint, jnp.trunc]
    check_numbers(
        [lax.neg, lax.abs, lax.sign, lax.sqrt, lax.is_finite, jnp.isnan, jnp.signbit, *roundings], edges(dtype)
    )


@pytest.mark.parametrize("dtype", INTEGERS)
def test_integers_wrap_round_and_never_trap(dtype):
    shifts = [lax.shift_left, lax.shift_right_logical, lax.shift_right_arithmetic]
    bitwise = [lax.bitwise_and, lax.bitwise_or, lax.bitwise_xor, *shifts]
    check_numbers(
        [lax.add, lax.sub, lax.mul, lax.div, lax.rem, jnp.mod, *bitwise, *COMPARISONS], *pairs(edges(dtype))
    )
    check_numbers([lax.neg, jnp.abs, lax.sign, lax.bitwise_not, lax.population_count, lax.clz], edges(dtype))


def test_booleans():
    check_numbers([jnp.add, jnp.multiply, jnp.logical_xor, lambda x, _: ~x, *COMPARISONS], *pairs(edges(bool)))


@pytest.mark.parametrize("dtype", [*FLOATS, *INTEGERS, bool])
def test_conversions(dtype):
    check_numbers(
        [lambda x, to=to: lax.convert_element_type(x, to) for to in (*FLOATS, *INTEGERS, bool)], edges(dtype)
    )


@pytest.mark.parametrize("dtype", [np.float64, np.int32, np.uint8, bool])
def test_shortcuts_for_a_constant_operand_change_no_result(dtype):
    binary = {"f": [lax.add, lax.sub, lax.mul, lax.div], "b": [lax.bitwise_and, lax.bitwise_or, lax.bitwise_xor]}
    integer = [*binary["f"], *binary["b"], lax.rem, lax.shift_left, lax.shift_right_logical]
    functions = [*binary.get(np.dtype(dtype).kind, integer), lax.max, lax.min]
    constants = np.array([0, -0.0, 1, -1, 2, np.inf, -np.inf, np.nan]) if dtype is np.float64 else edges(dtype)[:4]
    x = edges(dtype)

    def every(x, constants):
        return [f(*pair) for f in functions for c in constants for pair in ((x, c), (c, x))]

    assert_same(
        in_lanes(lambda x: every(x, constants), [x], 4), list(map(np.asarray, jax.jit(every)(x, constants)))
    )


def wide_range(dtype, count=4000):
    random = np.random.default_rng(0)
    sizes = 10 ** np.r_[random.uniform(-3, 3, count), random.uniform(-17, 17, count)] * random.choice(
        [-1, 1], 2 * count
    )
    return np.r_[edges(dtype), sizes, np.pi / 2 * np.arange(50), 709.7, -708, 1e10, 1 + 1e-9].astype(dtype)


@pytest.mark.parametrize("dtype", FLOATS)
@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p", "sin", "cos", "tan", "tanh", "cbrt"])
def test_elementary_functions_are_right_to_the_last_bits(name, dtype):
    """NumPy in double precision is the reference, since XLA's own are less exact."""
    x = wide_range(dtype)
    with np.errstate(all="ignore"):
        expected = flushed(getattr(np, name)(x.astype(float)).astype(dtype))
    ours = in_lanes(getattr(lax, name), [x], 8)
    assert_same(ours, [expected], 4 * np.finfo(dtype).eps)
    assert_same([in_lanes(getattr(lax, name), [x[None]], 1)[0][0]], ours)
    check_numbers([getattr(lax, name)], edges(dtype), rtol=30 * np.finfo(dtype).eps)


@pytest.mark.parametrize("dtype", FLOATS)
def test_powers_and_angles(dtype):
    random, eps = np.random.default_rng(0), np.finfo(dtype).eps
    check_numbers([lax.pow, lax.atan2, lambda x, _: x**2.0], *pairs(edges(dtype)), rtol=4 * eps)
    x = (10 ** (random.normal(size=5000) * random.choice([1e-6, 0.1, 3], 5000))).astype(dtype)
    y = (random.uniform(-0.9, 0.9, 5000) * np.log(np.finfo(dtype).max) / np.maximum(abs(np.log(x)), 1e-7)).astype(
        dtype
    )
    check_numbers([lax.pow], x, y, rtol=16 * eps)


@pytest.mark.parametrize("dtype", FLOATS)
def test_functions_that_jax_composes_from_others(dtype):
    x = np.r_[np.random.default_rng(0).normal(size=200), 0, -0.0, 1, -1, np.inf, -np.inf, np.nan].astype(dtype)
    inverses = [lax.asin, lax.acos, lax.atan, lax.asinh, lax.acosh, lax.atanh, lax.erf_inv]
    others = [
        lax.sinh,
        lax.cosh,
        lax.erf,
        lax.erfc,
        lax.logistic,
        lax.rsqrt,
        lax.exp2,
        jnp.log2,
        jnp.log10,
        jax.nn.softplus,
    ]
    check_numbers([*inverses, *others, lambda x: x**-3], x, rtol=500 * np.finfo(dtype).eps, folded=False)


def test_numbers_below_the_normal_range_count_as_zero_only_within_the_call():
    check_numbers(
        [lambda x: x * 1.5, lambda x: x > 0, lax.log], np.array([1e-310, 3e-308]), rtol=1e-15, folded=False
    )
    assert np.float64(1e-310) * 1.5 > 0


def test_random_numbers_are_jaxs():
    def draws(seed):
        first, second = jax.random.split(jax.random.fold_in(jax.random.key(seed), 3))
        whole = jax.random.randint(second, (50,), -5, 900), jax.random.permutation(first, 20)
        return *whole, jax.random.uniform(first, (3,)), jax.random.normal(second, (50,))

    seeds = np.array([0, 1, 2**32 - 1], np.uint32)
    assert_same(in_lanes(draws, [seeds], 4), list(map(np.asarray, jax.vmap(draws)(seeds))), rtol=1e-14)
