"""Plants whose state is a pytree, and sensors that see the time and the parameters."""

import dataclasses
import functools
from typing import NamedTuple

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from simple import Proportional, idling

import dmac_jax as dmac
from dmac_jax.plants import ODE, Map

HUGE = 2**62 + 1  # No float holds it.


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class Game:
    count: jax.Array
    key: jax.Array
    odd: jax.Array
    level: jax.Array


def play(t, x, u, params):
    key, now = jax.random.split(x.key)
    return Game(x.count - 3, key, ~x.odd, params["a"] * x.level + u[0] + x.odd * jax.random.uniform(now))


def game(level=1.0):
    return Game(-HUGE, jax.random.key(7), False, level)


GAME = dmac.Experiment(Map(play, x0=game(), params={"a": 0.5}), Proportional([1], jnp.array(0.1)), 2, 6)


@functools.cache
def draws():
    """The key and the kick of each step."""
    keys, kicks = [game().key], []
    for k in range(5):
        key, now = jax.random.split(keys[-1])
        keys.append(key)
        kicks.append(k % 2 * float(jax.random.uniform(now)))
    return keys, kicks


def levels(a=0.5, gain=0.1, level=1.0):
    return np.array([level] + [level := a * level + float(gain) * (2 - level) + kick for kick in draws()[1]])


@pytest.mark.parametrize("road", ["lanes", "plain"])
def test_integers_booleans_and_keys_are_carried_exactly(road, monkeypatch):
    if road == "plain":
        monkeypatch.setenv("DMAC_ROAD", road)
    study = dmac.sweep(GAME, {"a": [0.5, 0.9], "x0": [game(), game(4.0)]}, seeds=1, keep=["x", "xi"])
    assert dmac.last_road().name == road
    assert (study.status == 0).all()
    run = study.isel(a=1, x0=1, seed=0)
    np.testing.assert_allclose(run.xi, levels(a=0.9, level=4.0)[:, None])
    found = GAME.plant.unflatten(run.x)
    assert found.count.tolist() == [-HUGE - 3 * k for k in range(6)]
    assert found.odd.tolist() == [False, True] * 3
    assert found.key[-1] == draws()[0][-1]


def test_process_noise_moves_only_the_real_numbers():
    found = GAME.plant.unflatten(dmac.simulate(GAME.replace(process_noise=[10])).x)
    assert found.count[-1] == -HUGE - 15
    assert found.key[-1] == draws()[0][-1]
    assert np.abs(found.level - levels()).max() > 1


def test_gradients_and_tuning_pass_through_a_pytree():
    def last(a, level):
        return dmac.simulate(GAME.replace(a=a, x0=game(level))).y[-1, 0]

    by_a = (levels(a=0.5 + 1e-6)[-1] - levels(a=0.5 - 1e-6)[-1]) / 2e-6
    np.testing.assert_allclose(jax.grad(last, (0, 1))(0.5, 1.0), [by_a, 0.4**5], rtol=1e-6)
    tuned = dmac.tune(GAME, "gain", iterations=3, seeds=1, validation_seeds=1, smoothing=0)
    better = levels(gain=tuned.experiment.controller.gain)
    assert np.sum((better - 2) ** 2) < np.sum((levels() - 2) ** 2)


def test_map_that_ignores_its_input_has_a_derivative():
    experiment = GAME.replace(plant=Map(same, x0={"level": 1.0}))
    slope = jax.grad(lambda gain: dmac.simulate(experiment.replace(gain=gain)).u[0, 0])
    assert jax.eval_shape(slope, 0.1).shape == ()


def test_store_resumes_and_tells_another_initial_key(tmp_path):
    first = dmac.sweep(GAME, seeds=2, store=tmp_path)
    xr.testing.assert_identical(
        dmac.sweep(cloudpickle.loads(cloudpickle.dumps(GAME)), seeds=2, store=tmp_path), first
    )
    other = GAME.replace(**{"plant.x0": dataclasses.replace(game(), key=jax.random.key(8))})
    with pytest.raises(ValueError, match=r"differs in experiment\.plant\.x0"):
        dmac.sweep(other, seeds=2, store=tmp_path)


def test_ode_of_a_dict_that_is_drawn_for_each_seed():
    def decay(t, x, u, params):
        return {"slow": -x["slow"], "fast": -2 * x["fast"]}

    plant = ODE(decay, dt=0.5, x0=lambda key: {"slow": 1, "fast": jax.random.normal(key, (2, 2), jnp.float32)})
    found = plant.unflatten(dmac.simulate(idling(plant)).x)
    np.testing.assert_allclose(found["slow"], np.exp([0, -0.5, -1]), rtol=1e-5)
    np.testing.assert_allclose(found["fast"][2], found["fast"][0] * np.exp(-2), rtol=1e-5)


class Pair(NamedTuple):
    level: float
    count: int


def test_named_tuple_is_a_vector_unless_the_functions_need_its_fields():
    assert Map(lambda t, x, u, p: Pair(x[0], x[1] + 1), x0=Pair(0.0, 0)).n_measured == 2
    plant = Map(lambda t, x, u, p: Pair(x.level + u[0], x.count + 1), x0=Pair(0.0, 0))
    assert plant.n_measured == 1
    assert plant.unflatten(plant.advance(0, Pair(1.0, 4), 2)[0]) == (3, 5)


def same(t, x, u, params):
    return x


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Map(lambda t, x, u, p: {"b": x["a"]}, x0={"a": 0.0}), "a pytree like the plant's x0"),
        (lambda: Map(lambda t, x, u, p: x | {"n": u[0]}, x0={"a": 0.0, "n": 0}), r"x\['n'\] is int64.*0\.0, not 0"),
        (lambda: Map(lambda t, x, u, p: {"a": u}, x0={"a": [0.0, 1]}), r"x\['a'\] is a vector of length 2"),
        (lambda: Map(same, x0={"a": 0}), "at least one real number"),
        (lambda: Map(same, x0={"a": np.nan}), r"x0\['a'\] must be finite"),
        (lambda: Map(same, x0={"a": 0.0, "mode": "on"}), r"x0\['mode'\] must hold real numbers"),
        (lambda: ODE(same, dt=1, x0={"a": 0.0, "on": True}), r"x0\['on'\] is a boolean.*plants\.Map"),
        (lambda: dmac.plants.VanDerPol(x0={"a": 0.0}), "x0 must be a vector, got a dict"),
        (lambda: dmac.sweep(GAME, {"plant.x0": [game()]}), "Vary 'x0' instead"),
        (lambda: Map(same, x0=[0], measure=lambda t, x: x), r"measure must take \(x\) or \(t, x, params\)"),
        (lambda: Map(same, x0=[0], measure=lambda t, x, p: p["k"]), r"measure\(t, x, params\) failed.*'k'"),
    ],
)
def test_mistake_is_named(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


def test_sensor_sees_the_time_and_the_swept_and_scheduled_parameters():
    def measure(t, x, params):
        return x[0], params["gain"] * t + params["outdoor"]

    plant = Map(same, x0=[1], dt=0.5, params={"gain": 1, "outdoor": 0}, measure=measure)
    study = dmac.sweep(idling(plant, schedule={"outdoor": [10, 20, 30]}), {"gain": [2, 4]}, seeds=1, keep="xi")
    np.testing.assert_allclose(study.xi[:, 0, :, 1], [[10, 21, 32], [10, 22, 34]])
    np.testing.assert_allclose(plant.observe(jnp.ones(1), t=3), [1, 3])


def test_sensor_with_optional_arguments_still_gets_the_state_alone():
    plant = Map(same, x0=[1], measure=lambda x, gain=2, offset=1: gain * x + offset)
    assert plant.observe(jnp.ones(1)) == 3
