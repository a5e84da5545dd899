"""Among many sensors, one that is broken must not spoil the control, and must be named."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest
from fields import A, B, controller, field, plant, recording, shapes

import dmac_jax as dmac
from dmac_jax._outcomes import faults

N, BROKEN = 200, 130
FAULTS = {
    "NaN": lambda k, true, rng: np.nan,
    "infinite from a time": lambda k, true, rng: np.inf if k > 100 else true,
    "NaN now and then": lambda k, true, rng: np.nan if k % 3 else true,
    "dead": lambda k, true, rng: 0.0,
    "stuck": lambda k, true, rng: 3.0 if k > 100 else true,
    "a logger's mark": lambda k, true, rng: -9999.0,
    "huge": lambda k, true, rng: 1e300 * rng.normal(),
    "wild": lambda k, true, rng: 100 * rng.normal(),
    "spikes": lambda k, true, rng: true + 1000 * (k % 37 == 5),
}


def closed(make, fault, broken=BROKEN):
    """The controller after a run in a user's own loop, and the true error over the last quarter."""
    online, rng = dmac.OnlineController(controller(N, make, modes=4)), np.random.default_rng(0)
    x, errors = np.zeros(4), []
    for k in range(400):
        errors.append((xi := shapes(N) @ x)[N // 4] - 1)
        xi += 0.002 * rng.normal(size=N)
        xi[broken] = fault(k, xi[broken], rng)
        x = A @ x + B * online.update(xi, 1)
    return online, np.sqrt(np.mean(np.square(errors[-100:])))


@pytest.mark.parametrize("make", [dmac.DMAC, dmac.AutoDMAC])
@pytest.mark.parametrize("fault", FAULTS)
def test_control_goes_on_and_the_sensor_is_named(make, fault):
    healthy, least = closed(make, lambda k, true, rng: true)
    online, error = closed(make, FAULTS[fault])
    assert error < 2 * least + 0.005
    assert list(online.modes().broken_sensors) == [BROKEN] and not healthy.modes().broken_sensors
    assert online.explain()[0].startswith(f"Check the sensors: sensor {BROKEN} ")


@pytest.mark.parametrize("make", [dmac.DMAC, dmac.AutoDMAC])
def test_modes_stand_in_for_a_tracked_sensor_that_fails(make):
    assert closed(make, FAULTS["infinite from a time"], N // 4)[1] < 0.1


def test_input_is_held_while_most_sensors_give_no_number():
    online = closed(dmac.DMAC, lambda k, true, rng: true)[0]
    last = online.update(np.ones(N), 1)
    assert online.update(np.where(np.arange(N) < 120, np.nan, 0), 1) == last


@pytest.mark.parametrize("make", [dmac.DMAC, dmac.AutoDMAC])
def test_simulation_goes_on_and_warns(make):
    spoiled = field(60, make).replace(plant=plant(60, lambda t, xi: xi.at[40].set(jnp.nan)))
    with pytest.warns(UserWarning, match="sensor 40 .*gave no number in 400 of 400"):
        run = dmac.simulate(spoiled)
    assert run.status == dmac.Status.OK and run.metrics["true_final_error"] < 0.05
    assert "Broken: sensor 40" in repr(dmac.modes(spoiled))


def test_beam_is_calmed_with_a_sensor_that_gives_no_number():
    beam = dmac.examples.vibrating_beam()
    healthy = beam.plant
    blind = dataclasses.replace(healthy, measure=lambda x: healthy.measure(x).at[17].set(jnp.nan))
    assert dmac.sweep(beam.replace(plant=blind), seeds=8).true_final_error.max() < beam.tolerance


@pytest.mark.parametrize("step", [None, 0.01, 0.1, 0.5])
@pytest.mark.parametrize("noise", [0, 0.001, 0.3])
def test_sound_sensors_are_not_blamed_however_noisy_or_coarse(noise, step):
    for sensors in (9, 45, 300):  # With an odd count, one lies on a node.
        xi = recording(sensors, 300, noise)[0]
        assert not faults.broken(xi if step is None else step * np.round(xi / step))
