"""`batch` gives what `jit(vmap(f))` gives."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import dmac_jax as dmac

KEYS = jax.random.split(jax.random.key(0), 5)
X = np.arange(15.0).reshape(5, 3)


def assert_same(ours, theirs):
    assert jax.tree.structure(ours) == jax.tree.structure(theirs)
    for a, b in zip(jax.tree.leaves(ours), jax.tree.leaves(theirs), strict=True):
        assert isinstance(a, jax.Array) and (a.shape, a.dtype) == (b.shape, b.dtype)
        if jnp.issubdtype(a.dtype, jax.dtypes.prng_key):
            a, b = map(jax.random.key_data, (a, b))
        np.testing.assert_allclose(a, b, rtol=1e-6)


@pytest.mark.parametrize(
    ("f", "in_axes", "args"),
    [
        (lambda p: {"sum": p["a"] + p["b"], "n": 3}, ({"a": 0, "b": None},), ({"a": X, "b": X[0]},)),
        (lambda a, b: (a @ b, None), [-1, 1], (X.T, X.T)),
        (lambda key: (jax.random.normal(key, (2,)), jax.random.split(key)), 0, (KEYS,)),
        (lambda key, x: x + jax.random.uniform(key), (None, 0), (KEYS[0], X)),
        (lambda x, scale, n: x * scale + n, (0, None, None), (X.astype(np.float32), 0.5, 2)),
        (jax.value_and_grad(lambda w, x: jnp.tanh(w @ x)), (None, 0), (X[0] / 50, X)),
        (lambda x, shared: shared[x.astype(int)], (0, None), (X, np.arange(1000.0))),
    ],
)
def test_result_is_that_of_vmap_and_comes_by_the_lanes(f, in_axes, args):
    assert_same(dmac.batch(f, in_axes)(*args), jax.jit(jax.vmap(f, in_axes))(*args))
    assert dmac.last_road().name == "lanes"


def test_named_arguments_and_a_network():
    net = eqx.nn.MLP(3, 1, 4, 1, key=KEYS[0])
    assert_same(dmac.batch(lambda net, x: net(x), None)(net, x=X), jax.vmap(net)(X))


def test_other_numbers_of_runs_trace_nothing():
    traces = []
    double = dmac.batch(lambda x, by: traces.append(1) or by * x, (0, None))
    double(np.ones(3), 2.0)
    first = len(traces)
    for runs in (1, 17, 5000):
        np.testing.assert_array_equal(double(np.arange(runs) + 0.0, float(runs)), runs * np.arange(runs))
    assert len(traces) == first


def test_loss_of_a_run_and_its_slope():
    experiment = dmac.Experiment(dmac.plants.Linear(0.9, 0.1), dmac.PID([1], Ki=0.1), 1, 30, sensor_noise=0.1)

    def loss(Kp, seed):
        return dmac.simulate(experiment.replace(Kp=Kp), seed).metrics["rms_error"]

    values, slopes = dmac.batch(jax.value_and_grad(loss), (None, 0))(1.0, jnp.arange(9))
    assert dmac.last_road().name == "lanes"
    low, middle, high = dmac.sweep(experiment, {"Kp": [0.9999, 1, 1.0001]}, seeds=9).rms_error.values
    np.testing.assert_allclose(values, middle)
    np.testing.assert_allclose(slopes, (high - low) / 2e-4, rtol=1e-5)
    runs = dmac.batch(dmac.simulate, (None, 0))(experiment, jnp.arange(9))
    np.testing.assert_allclose(runs.metrics["rms_error"], middle)


def test_under_a_trace_it_is_vmap_also_if_only_f_closes_over_the_tracer():
    assert jax.grad(lambda w: dmac.batch(lambda x: w * x)(X).sum())(1.0) == X.sum()
    assert "transformation" in dmac.last_road().reason
    assert_same(jax.jit(dmac.batch(jnp.sum))(X), jnp.sum(X, 1))


def test_code_that_the_lanes_cannot_take_and_no_runs_take_the_plain_road():
    for f, x in ((jnp.fft.fft, X), (jnp.sum, X[:0])):
        assert_same(dmac.batch(f)(x), jax.vmap(f)(x))
        assert dmac.last_road().name == "plain"


@pytest.mark.parametrize(
    ("in_axes", "args", "message"),
    [
        (0, (X, X.T), r"one number of runs along in_axes, got \[3, 5\]"),
        (0, (X, 2.0), "Give None for one that all runs share"),
        ((0, 0, 0), (X, X), "each of the 2 arguments"),
        (None, (X, X), "got none"),
    ],
)
def test_mistake_is_named(in_axes, args, message):
    with pytest.raises(ValueError, match=message):
        dmac.batch(jnp.add, in_axes)(*args)
