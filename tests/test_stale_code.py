"""A user's code is identified by what it computes now."""

from pathlib import Path

import control
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from simple import Idle, idling, lag, python

import dmac_jax as dmac
from dmac_jax._arguments import fingerprint
from dmac_jax._arguments.functions import floats


def decaying(settings):
    return idling(dmac.plants.Map(lambda t, x, u, params: settings["a"] * x, x0=[1]))


def test_changed_constant_is_seen_by_new_and_old_experiments_and_by_the_users_jit():
    settings, jitted = {"a": 0.5}, jax.jit(lambda experiment: dmac.simulate(experiment).x)
    experiment = decaying(settings)
    assert dmac.simulate(experiment).x[1] == jitted(experiment)[1] == experiment.plant.advance(0, 1, 0)[0] == 0.5
    settings["a"] = 0.9
    assert dmac.simulate(decaying(settings)).x[1] == jitted(decaying(settings))[1] == 0.9
    assert dmac.simulate(experiment).x[1] == experiment.plant.advance(0, 1, 0)[0] == 0.9


def test_function_that_is_defined_again_compiles_nothing(compilations):
    for _ in range(2):
        compilations.clear()
        experiment = decaying({"a": 0.5})
        assert dmac.simulate(experiment).x[1] == 0.5
        dmac.sweep(experiment, seeds=2)
    assert not compilations


def test_store_refuses_a_changed_function_even_if_its_runs_would_not_show_it(tmp_path):
    settings = {"a": 0.5}
    experiment = decaying(settings)
    assert dmac.sweep(experiment, seeds=2, store=tmp_path).rms_error[0] == pytest.approx(0.6614, abs=1e-4)
    dmac.sweep(decaying(settings), seeds=2, store=tmp_path)
    settings["a"] = 0.5 + 1e-13
    with pytest.raises(ValueError, match=r"a function in it, at plant\.f, has changed"):
        dmac.sweep(experiment, seeds=2, store=tmp_path)


def test_signals_and_users_classes_are_not_stale_either():
    settings = {"u": 1.0, "r": 1.0}

    class Constant(Idle):
        def step(self, state, xi, reference, key):
            return state, dmac.Decision(u=jnp.array([settings["u"]]))

    experiment = dmac.Experiment(lag, Constant(C=1), lambda t: settings["r"], 3)
    for settings["u"], settings["r"] in ((1.0, 1.0), (2.0, 3.0)):
        run = dmac.simulate(experiment)
        assert (run.u[0], run.r[0]) == (settings["u"], settings["r"])
        assert dmac.OnlineController(experiment.controller).update(0, 0) == settings["u"]


def with_slope(slope):
    function = jax.custom_jvp(lambda x: x)
    function.defjvp(lambda primals, tangents: (primals[0], slope * tangents[0]))
    return function


def with_table(entry):
    table = np.zeros(5000)
    table[2500] = entry
    return lambda x: jax.jit(lambda x: jnp.interp(x, jnp.arange(5000.0), table))(x)


@pytest.mark.parametrize(
    "make",
    [
        with_table,
        with_slope,
        lambda a: lambda x: jax.lax.cond(x > 0, lambda: a * x, lambda: x),
        lambda a: lambda x: x + jax.random.normal(jax.random.key(int(a))),
    ],
    ids=["table", "derivative", "branch", "key"],
)
def test_fingerprint_sees_into_everything(make):
    one, same, other = (fingerprint.of(make(a), floats())[0] for a in (1.0, 1.0, 2.0))
    assert one == same != other


def test_sampled_system_follows_dt():
    experiment = idling(dmac.plants.from_system(control.ss(-1, 1, 1, 0), dt=0.1, x0=[1]))
    assert dmac.simulate(experiment.replace(dt=1)).x[1] == pytest.approx(np.exp(-1))
    study = dmac.sweep(experiment, {"dt": [0.1, 1, 50]}, seeds=1, keep="x")
    np.testing.assert_allclose(study.x[:, 0, 1, 0], np.exp([-0.1, -1, -50]), atol=1e-15)
    assert dmac.simulate(experiment.replace(A=0.25).replace(dt=1)).x[1] == 0.25
    with pytest.raises(ValueError, match="A follows from dt"):
        experiment.replace(A=0.25, dt=1)


class Model:
    def __init__(self, a):
        self.a = a

    def f(self, t, x, u, params):
        return self.a * x

    def with_rule(self, t, x, u, params):
        same = jax.custom_jvp(lambda x: x)
        same.defjvp(lambda primals, tangents: (primals[0], self.a * tangents[0]))
        return same(x)


@pytest.mark.parametrize(
    ("kind", "method", "slope"), [("Map", "f", 0.5), ("ODE", "f", np.exp(0.5)), ("Map", "with_rule", 0.5)]
)
def test_changed_object_does_not_reach_the_gradient_of_an_equal_one(kind, method, slope):
    def made(model):
        return idling(getattr(dmac.plants, kind)(getattr(model, method), x0=[1], dt=1), steps=2)

    def next_state(x0, experiment):
        return dmac.simulate(experiment.replace(x0=x0)).x[1, 0]

    used = Model(0.5)
    jax.eval_shape(jax.vmap(lambda x0: next_state(x0, made(used))), jnp.ones(2))
    used.a = 0.9
    assert jax.grad(next_state)(1.0, made(Model(0.5))) == pytest.approx(slope, rel=1e-5)


GAIN = 0.5


def scaled(x, *_):
    return GAIN * x


def scanned(x, _):
    return scaled(x), None


def second_scaled(_, x):
    return scaled(x)


jitted_scaled = jax.jit(scaled)
NESTINGS = {
    "scan": lambda x: jax.lax.scan(scanned, x, length=1)[0],
    "fori_loop": lambda x: jax.lax.fori_loop(0, 1, second_scaled, x),
    "cond": lambda x: jax.lax.cond(x[0] > 0, scaled, jnp.negative, x),
    "checkpoint": lambda x: jax.checkpoint(scaled)(x),
    "jit": lambda x: jitted_scaled(x),
}


def test_constant_within_a_function_that_jax_remembers_is_seen():
    """In a process of its own, since it empties JAX's caches."""
    code = """if True:
        import sys
        sys.path.insert(0, sys.argv[1])
        import dmac_jax as dmac, test_stale_code as user

        class Nested(user.Idle):
            def step(self, state, xi, reference, key):
                return state, dmac.Decision(user.NESTINGS["scan"](xi))

        for name, nested in user.NESTINGS.items():
            experiment = user.idling(dmac.plants.Map(lambda t, x, u, params: nested(x), x0=[1]))
            for user.GAIN in (0.5, 0.25):
                assert dmac.simulate(experiment).x[1] == user.GAIN, name
        for user.GAIN in (0.5, 0.25):
            assert dmac.OnlineController(Nested(1)).update(1, 0) == user.GAIN
    """
    done = python(code, Path(__file__).parent)
    assert done.returncode == 0, done.stderr[-3000:]


def test_unchanged_loop_keeps_jaxs_caches(monkeypatch):
    monkeypatch.setattr(jax, "clear_caches", lambda: pytest.fail("The caches were emptied."))
    assert len({fingerprint.of(NESTINGS["scan"], floats(1))[0] for _ in range(2)}) == 1


def test_derivative_rule_of_a_controller_counts_as_code():
    model = Model(0.5)

    class Ruled(Idle):
        def step(self, state, xi, reference, key):
            return state, dmac.Decision(model.with_rule(0, reference, 0, 0))

    for model.a in (0.5, 0.25):
        assert jax.grad(lambda r: dmac.simulate(dmac.Experiment(lag, Ruled(1), r, 1)).u[0, 0])(1.0) == model.a


def test_rule_is_seen_in_a_function_without_a_reverse_mode():
    def looping(slope):
        return lambda x: jax.lax.while_loop(lambda x: x < 1, lambda x: with_slope(slope)(x) + 1, x)

    one, same, other = (fingerprint.of(looping(a), floats())[0] for a in (1.0, 1.0, 2.0))
    assert one == same != other


def test_callback_that_captures_a_changed_number_is_compiled_again():
    settings = {"a": 0.5}

    def f(t, x, u, params):
        a = settings["a"]
        return jax.pure_callback(lambda x: a * np.asarray(x), x, x)

    experiment = idling(dmac.plants.Map(f, x0=[1]))
    for settings["a"] in (0.5, 0.25):
        assert dmac.simulate(experiment).x[1] == settings["a"]
