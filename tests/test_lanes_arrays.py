"""Each operation on arrays, when they are small enough to be written out, and when they need loops."""

import jax
import jax.numpy as jnp
import jax.scipy.linalg
import numpy as np
import pytest
from jax import lax
from lanes import check, in_lanes

from dmac_jax import _lanes
from dmac_jax._lanes.codegen import target

RUNS = 7
sizes = pytest.mark.parametrize("shape", [(3, 4), (11, 19)], ids=["small", "large"])


def numbers(*shape, dtype=float, special=True):
    """Whole numbers, whose sums are exact in any order. Some runs have NaN, infinities or zeros of either sign."""
    random = np.random.default_rng([0, *shape])
    x = random.integers(-9, 10, (RUNS, *shape)).astype(float)
    for run, value in enumerate([np.nan, np.inf, -np.inf, -0.0] if special else []):
        x[run, random.random(shape) < 0.2] = value
    return x.astype(dtype)


def indices(*shape, length, dtype=np.int32):
    """In range, just outside it, and as far outside as can be."""
    limits = np.iinfo(dtype)
    choices = [*range(-2, length + 2), *range(length), limits.min, limits.max]
    return np.random.default_rng([1, *shape]).choice(
        np.array([x for x in choices if x >= limits.min], dtype), (RUNS, *shape)
    )


@sizes
def test_moving_elements(shape):
    def moved(x):
        pads = [
            ((1, 2, 0), (0, 3, 0)),
            ((-1, 2, 0), (2, -2, 0)),
            ((0, 0, 1), (-1, 1, 2)),
            ((-30, 31, 0), (0, 0, 0)),
        ]
        rolled = jnp.roll(x, 1, 1) - jnp.roll(x, -2, 0)
        return [
            *(x.T, x[::-1, 1::2], x[1], x[:, -1], x.T.ravel(), x.reshape(shape[::-1]), x[1:].reshape(-1, 1)[::3]),
            *(
                jnp.tile(x, (2, 3)),
                jnp.stack([x, -x], 1).transpose(2, 0, 1),
                jnp.hstack([x, x[:, :1] * 2, x[:, :0]]),
            ),
            *(lax.pad(x * 2, x[0, 0], pad) for pad in pads),
            *(rolled, rolled[1:, ::-1], jnp.tril(x), jnp.diag(x[0]), jnp.broadcast_to(x[0] + 1, (5, *shape))),
            *(
                x + np.arange(x.size).reshape(shape),
                jnp.where(np.arange(shape[1]) % 3 == 0, x, 1),
                jnp.stack(list(x.ravel())),
            ),
        ]

    check(moved, numbers(*shape))


@sizes
@pytest.mark.parametrize("dtype", [np.int32, np.uint8, np.int64, np.uint64])
def test_windows_at_indices_in_and_out_of_range(shape, dtype):
    def windows(x, shared, at):
        options = {"allow_negative_indices": False}
        return [
            *(
                lax.dynamic_slice(y, at, size, **options)
                for y in (x, shared, x * 2)
                for size in ((1, 1), (2, shape[1] - 1))
            ),
            *(lax.dynamic_update_slice(x, y, at, **options) for y in (-x[:1, :2], x[1:, 1:], shared, x[:0])),
            lax.dynamic_update_slice(shared, x[:2, :2], (1, 9)),
            x,
        ]

    check(windows, numbers(*shape), numbers(*shape)[-1], indices(2, length=shape[0], dtype=dtype), shared=[1])


@sizes
@pytest.mark.parametrize("mode", ["clip", "fill"])
def test_gathers_and_scatters(shape, mode):
    def indexed(x, table, i, j):
        fixed = np.array([2, 0, 2, 50])
        places = [i, (i, j), (slice(None), j), (i[0], slice(1, 3)), fixed, (fixed[:, None], fixed)]
        found = [y.at[place].get(mode=mode) for y in (x, table) for place in places]
        changed = [x.at[place].add(x.at[place].get(mode="clip") + 1, mode=mode) for place in places]
        changed += [
            x.at[i, j].max(3.0, mode=mode),
            x.at[i[0], j[0]].set(5.0, mode=mode),
            x.at[1].mul(2),
            x.at[:, ::2].set(0),
        ]
        rows = jnp.resize(j, shape[0])
        return (
            found,
            changed,
            jax.vmap(lambda row, k: (row.at[k].get(mode=mode), row.at[k].set(1, mode=mode)))(x, rows),
        )

    count = shape[0] * 2
    arrays = (
        numbers(*shape),
        numbers(*shape)[-1],
        indices(count, length=shape[0]),
        indices(count, length=shape[1])[::-1],
    )
    check(indexed, *arrays, shared=[1])


@pytest.mark.parametrize("shape", [(3, 4), (11, 19), (1, 203), (3, 2, 21)])
def test_reductions(shape):
    def reduced(x):
        whole, signs = jnp.nan_to_num(x, posinf=0, neginf=0).astype(jnp.int32) * 2**27, jnp.sign(x)
        each = [(jnp.sum, x), (jnp.max, x), (jnp.min, x), (jnp.argmax, x), (jnp.argmin, whole), (jnp.prod, signs)]
        each += [(lambda x, axis: x.sum(axis, jnp.int32), whole), (jnp.any, x > 8), (jnp.all, x < 9)]
        running = [lax.cumsum(whole, 0), lax.cummax(x, 1), lax.cummin(x, 1, reverse=True), jnp.cumprod(signs, -1)]
        return [f(y, axis) for f, y in each for axis in (None, 0, -1)], running

    check(reduced, numbers(*shape))


@pytest.mark.parametrize("shape", [(1, 2), (3, 4), (5, 37)])
def test_sorting_is_stable(shape):
    check(
        lambda x: (jnp.sort(x), jnp.argsort(x), jnp.argsort(x, 0, descending=True), jnp.median(x)), numbers(*shape)
    )


def test_empty_arrays():
    def empty(x, none):
        reduced = none.sum(), none.sum(0), none.sum(1), none.max(initial=-1), (none > 0).all(), jnp.cumsum(none)
        loop = lax.scan(lambda total, row: (total + row, row), x[0], none)
        return (
            *reduced,
            loop,
            none.T @ none,
            none @ x,
            jnp.pad(none, 1),
            jnp.vstack([none, x]),
            x.at[:0].set(none),
            none,
        )

    check(empty, numbers(3, 3), numbers(0, 3))


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int32])
@pytest.mark.parametrize(("m", "k", "n"), [(3, 4, 2), (13, 1, 17), (7, 9, 11), (29, 5, 33), (1, 150, 1)])
def test_products(m, k, n, dtype):
    def products(A, B, shared):
        stack = jnp.stack([A, -A, 2 * A])
        batched = (
            jnp.einsum("bik,bjk->bji", stack, stack[:, :5]),
            stack @ B,
            jnp.tensordot(stack, stack, ((0, 2), (0, 2))),
        )
        return (
            A @ B,
            B.T @ A.T,
            A @ B[:, 0],
            A[0] @ B,
            shared @ B,
            B.T @ shared.T,
            shared @ shared.T,
            A[::-1] @ B,
            batched,
        )

    A, B = (numbers(*shape, dtype=dtype, special=dtype != np.int32) for shape in ((m, k), (k, n)))
    check(products, A, B, A[-1], shared=[2], atol=1e-30)


@pytest.mark.parametrize("n", [1, 3, 9])
def test_linear_systems(n):
    def solved(A, B):
        triangular = [
            lax.linalg.triangular_solve(
                A + 9 * jnp.eye(n), B if left else B.T, left_side=left, lower=lower, transpose_a=flip
            )
            for left, lower, flip in ((True, True, True), (False, True, False), (False, False, True))
        ]
        roots = jnp.linalg.cholesky(jnp.stack([A @ A.T + jnp.eye(n), -A @ A.T]))
        return jnp.linalg.solve(A, B), jnp.linalg.det(A), jax.scipy.linalg.lu_factor(B), roots, triangular

    A, B = (np.random.default_rng(0).normal(size=(RUNS, n, columns)) for columns in (n, 2))
    A[0, 0, 0] *= n == 1
    check(solved, A, B, rtol=1e-9, atol=1e-12)


@sizes
def test_gradients_through_loops_and_branches(shape):
    def loss(x):
        def step(state, row):
            state = lax.cond(row[0] > 0, lambda: jnp.tanh(state * row), lambda: state[::-1].at[0].set(row[1]))
            return state, state[np.array([0, 0, 2])]

        return (lax.scan(jax.checkpoint(step), x[0], jnp.tile(x, (6, 1)))[1] ** 2).sum()

    check(jax.grad(loss), numbers(*shape, special=False) / 7, rtol=1e-11, atol=1e-13)


def test_loop_that_is_written_out_takes_the_rounds_that_its_test_asks_for():
    @jax.jit
    def doubled(x, start, limit, step):
        return lax.while_loop(lambda c: c[0] < 2 * limit, lambda c: (c[0] + step(c[1]), 2 * c[1] + 1), (start, x))

    one, three, by_data = (jax.tree_util.Partial(f) for f in (lambda _: 1, lambda _: 3, lambda x: 1 + x % 2))

    def loops(x):
        cases = (0, 2, one), (0, 3, one), (0, x % 4, one), (0, 1, one), (9, 1, one), (0, 4, three), (0, 3, by_data)
        return [doubled(x, *case) for case in cases]

    check(loops, np.arange(RUNS))


def test_recording_in_a_loop_and_a_branch_copies_nothing():
    def record(x):
        def step(k, rows):
            return lax.cond(x > 0, lambda: rows.at[k].set(rows[k // 2] + x), lambda: rows)

        return lax.fori_loop(0, 10**5, step, jnp.zeros(10**5))

    assert _lanes.compile(lambda x: [record(x)], [jax.ShapeDtypeStruct((), float)], [True], 4).bytes_per_call == 0
    check(record, np.array([1.0, -1, 2]))


@pytest.mark.parametrize("vector_bytes", [16, 32])
def test_narrower_vector_units_give_the_same_bits(vector_bytes, monkeypatch):
    def work(A):
        return A @ A.T @ jnp.exp(A[:, 0]), jnp.sin(A).sum(), jnp.maximum(A, 0)

    A = np.random.default_rng(0).normal(size=(RUNS, 23, 23))
    expected, narrow = in_lanes(work, [A], 8), target.host()._replace(vector_bytes=vector_bytes, registers=16)
    monkeypatch.setattr(target, "host", lambda: narrow)
    for lanes in (1, 2):
        for ours, theirs in zip(in_lanes(work, [A], lanes), expected, strict=True):
            np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda x: jnp.fft.rfft(x).real, "complex"),
        (lambda x: x.astype(jnp.float16), "f16"),
        (lambda x: jnp.convolve(x, x), "convolution"),
        (lambda x: lax.reduce_window(x, 0.0, lax.add, (3,), (1,), "SAME"), "sliding windows"),
        (lambda x: lax.reduce_precision(x, 5, 10), "fewer bits"),
        (lambda x: x.view(jnp.uint8), "another size"),
        (lambda x: jax.debug.print("{}", x) or x, "Python"),
    ],
)
def test_anything_else_is_refused_with_its_reason(function, reason):
    with pytest.raises(_lanes.Unsupported, match=reason):
        in_lanes(function, [numbers(5)], 4)
