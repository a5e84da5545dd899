"""Holds the lane compiler to XLA."""

import jax
import numpy as np

from dmac_jax import _lanes


def in_lanes(function, arrays, lanes, shared=()):
    """`function` of each run. The arrays have the runs as their first axis, except those numbered in `shared`."""
    per_run = [i not in shared for i in range(len(arrays))]
    shapes = [jax.ShapeDtypeStruct(x.shape[each:], x.dtype) for x, each in zip(arrays, per_run, strict=True)]
    code = _lanes.compile(lambda *args: jax.tree.leaves(function(*args)), shapes, per_run, lanes)
    return code(arrays, len(arrays[per_run.index(True)]))


def by_xla(function, arrays, shared=()):
    """One run at a time, so that no batching rule stands between the function and its reference."""
    code = jax.jit(lambda *args: jax.tree.leaves(function(*args)))
    runs = next(len(x) for i, x in enumerate(arrays) if i not in shared)
    results = [code(*(x if i in shared else x[run] for i, x in enumerate(arrays))) for run in range(runs)]
    return [np.stack(column) for column in zip(*results, strict=True)]


def assert_same(actual, expected, rtol=0.0, atol=0.0, label=""):
    """Equal types, NaN in the same places, and zeros of the same sign. Without a tolerance, equal numbers."""
    assert len(actual) == len(expected)
    for number, (ours, theirs) in enumerate(zip(actual, expected, strict=True)):
        message = f"{label} result {number}"
        if theirs.dtype.kind == "f":
            np.testing.assert_allclose(ours, theirs, rtol, atol, err_msg=message, strict=True)
            zeros = (theirs == 0) & (ours == 0) & (atol == 0)
            np.testing.assert_array_equal(np.signbit(ours[zeros]), np.signbit(theirs[zeros]), f"{message}: signs")
        else:
            np.testing.assert_array_equal(ours, theirs, message, strict=True)


def check(function, *arrays, shared=(), widths=(1, 4), rtol=0.0, atol=0.0):
    """Every width gives XLA's results, and all of them the very same."""
    first, *others = (in_lanes(function, arrays, lanes, shared) for lanes in widths)
    assert_same(first, by_xla(function, arrays, shared), rtol, atol, "against XLA:")
    for other in others:
        assert_same(other, first, label="between widths:")
