"""Online: a sensor that stays away, and the input that the controller falls back to."""

import pickle
import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from native import Compiled, needs

import dmac_jax as dmac

LIMITS, POINT = dmac.InputLimits(0, 100), dmac.OperatingPoint(20, 0, 100, 50)


class Clipped(dmac.Controller):
    """With a limit that it does not tell. A set point of 666 spoils its step."""

    def init(self, n_measured, n_inputs):
        return ()

    def step(self, state, xi, reference, key):
        return state, dmac.Decision(jnp.where(reference == 666, jnp.nan, jnp.clip(3.5 * (reference - xi), 0, 100)))


def pid(limits=LIMITS, lag=20):
    return dmac.PID(1, Kp=1.5, Ki=1.5 / lag, Kd=1, sample_time=1, limits=limits)


KINDS = {
    "PID": pid(),
    "LQR": dmac.LQR([1], theta0=[[0.95, 0.05]], limits=LIMITS, operating_point=POINT),
    "DMAC": dmac.DMAC([1], limits=LIMITS, operating_point=POINT, P0=100, covariance_limit=100, excitation=0.1),
    "RCAC": dmac.RCAC([1], limits=LIMITS, operating_point=POINT),
    "AutoDMAC": dmac.AutoDMAC([1], limits=LIMITS, operating_point=POINT, history=0),
    "own": Clipped(1),
}
pytestmark = pytest.mark.filterwarnings("ignore:An outage begins", "ignore:The controller's u")


class Oven:
    """It rests at 20 °C + 2u, so 40% holds 100 °C, and full power gives 220 °C."""

    def __init__(self, online, noise=0.3, lag=20):
        self.online, self.noise, self.lag, self.x, self.rng = online, noise, lag, 20.0, np.random.default_rng(0)

    def run(self, samples, reference, reads=lambda k: True, **more):
        inputs = []
        for k in range(samples):
            xi = self.x + self.noise * self.rng.normal() if reads(k) else np.nan
            inputs.append(self.online.update([xi], reference, **more)[0])
            self.x += (20 + 2 * inputs[-1] - self.x) / self.lag
        return np.array(inputs)

    def blind(self, samples, reference=180, **more):
        return self.run(samples, reference, lambda k: False, **more)


def heating(controller, **settings):
    """Five samples after a step of the set point."""
    oven = Oven(dmac.OnlineController(controller, **settings))
    oven.run(300, 100)
    return oven, oven.run(5, 180)[-1]


@pytest.mark.parametrize("kind", KINDS)
def test_gap_is_held_and_an_outage_gets_the_input_of_the_last_rest(kind):
    oven, last = heating(KINDS[kind])
    assert last > 90 and (oven.blind(10) == last).all() and not oven.online.outage
    with pytest.warns(RuntimeWarning, match="outage begins at sample 316.*no usable reading") as said:
        inputs = oven.blind(200)
    assert len(said) == 1 and oven.online.outage
    np.testing.assert_allclose(inputs, 35 if kind == "own" else 40, atol=1)  # 3.5·(100 − 20)/(1 + 2·3.5)
    assert "more than 10 samples in a row" in oven.online.explain()[0]


@pytest.mark.parametrize("kind", ["PID", "LQR", "DMAC", "RCAC"])
def test_sensor_returns_without_a_bump_and_teaches_nothing_across_the_gap(kind):
    oven, _ = heating(KINDS[kind])
    before = oven.online.state
    oven.blind(100, fallback=30)
    assert oven.run(1, 180) == pytest.approx(30, abs=5.1 if kind == "DMAC" else 1e-9)  # It probes by 5.
    if hasattr(before, "estimate"):
        np.testing.assert_array_equal(oven.online.state.estimate.theta, before.estimate.theta)
    oven.run(300, 180)
    assert oven.x == pytest.approx(180, abs=2) and not oven.online.outage


@pytest.mark.parametrize("kind", ["PID", "DMAC", "own"])
def test_full_power_short_of_the_set_point_is_no_rest(kind):
    oven, _ = heating(KINDS[kind])
    assert oven.run(600, 300)[-50:].min() > 94
    assert oven.blind(11)[-1] == pytest.approx(35 if kind == "own" else 40, abs=1)


@pytest.mark.parametrize("noise", [0, 2])
def test_slow_plant_on_its_way_does_not_pass_for_one_at_rest(noise):
    oven = Oven(dmac.OnlineController(pid(lag=400)), noise, lag=400)
    oven.run(2000, 100)
    assert 60 < oven.run(100, 130)[-20:].mean() < 90
    assert oven.blind(11)[-1] == pytest.approx(40, abs=2)


def test_before_any_rest_and_after_a_restart_it_is_the_input_at_rest():
    oven = Oven(dmac.OnlineController(pid(dmac.InputLimits(15, 100))))
    oven.run(5, 180)
    assert oven.blind(11)[-1] == 15
    oven.run(400, 100)
    assert oven.blind(11)[-1] == pytest.approx(40, abs=1)
    oven.online.restart(70)
    assert not oven.online.outage and oven.blind(11)[-2:].tolist() == [70, 15]


def test_controller_from_a_run_knows_where_that_rested():
    experiment = dmac.Experiment(dmac.plants.Linear(0.95, 0.1, x0=0), pid(), 80, 300)
    assert dmac.OnlineController.after(experiment, longest_gap=0).update(np.nan, 80) == pytest.approx(40, abs=0.01)


def test_fallback_is_approached_within_the_limits_and_the_rate():
    online = dmac.OnlineController(pid(dmac.InputLimits(-3, 5, u_rate=2)), longest_gap=2)
    assert [online.update(np.nan, 1, fallback=50)[0] for _ in range(6)] == [0, 0, 2, 4, 5, 5]
    assert [online.update(np.nan, 1, fallback=np.nan)[0] for _ in range(4)] == [3, 1, 0, 0]
    with pytest.raises(ValueError, match="fallback must have length 1"):
        online.update(0, 1, fallback=[1, 2])
    with pytest.raises(ValueError, match="longest_gap must be an integer of at least 0"):
        dmac.OnlineController(pid(), longest_gap=-1)


def test_flickering_sensor_makes_one_outage_and_a_slow_one_none():
    oven, _ = heating(pid())
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("default")
        oven.run(900, 150, lambda k: k % 3 == 0)
        assert oven.x == pytest.approx(150, abs=1) and not said
        oven.run(900, 150, lambda k: k % 30 == 0)
        assert oven.x == pytest.approx(150, abs=3) and len(said) == 1
        oven.run(10, 150), oven.blind(20)
        assert len(said) == 2


def test_steps_that_are_discarded_for_good_are_an_outage():
    oven, last = heating(KINDS["own"])
    assert oven.run(12, 666, fallback=7).tolist() == [last] * 10 + [7] * 2
    assert "steps were not finite" in oven.online.explain()[0]


def test_frozen_controller_falls_back_too():
    oven, _ = heating(KINDS["LQR"])
    oven.online.freeze()
    assert oven.blind(11)[-1] == pytest.approx(40, abs=1)


def test_checkpoint_carries_the_gap_and_the_rest(tmp_path):
    oven, last = heating(pid(), longest_gap=3)
    oven.blind(2)
    oven.online.save(path := tmp_path / "oven.json")
    for online in (dmac.OnlineController.load(path), pickle.loads(pickle.dumps(oven.online))):
        assert Oven(online).blind(2) == pytest.approx([last, 40], abs=1)
    assert Oven(dmac.OnlineController.load(path, longest_gap=5)).blind(4) == pytest.approx([last] * 3 + [40], abs=1)


@needs("cc")
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_c_falls_back_as_python_does_and_has_a_flag(dtype, tmp_path):
    online = dmac.OnlineController(pid(), longest_gap=4)
    dmac.export(online, tmp_path / "rig.c", dtype=dtype)

    def story(oven):
        inputs, flags = [oven.run(300, 100), oven.run(5, 180), oven.blind(4)], [oven.online.outage]
        inputs, flags = [*inputs, oven.blind(3), oven.blind(3, fallback=25)], [*flags, oven.online.outage]
        return np.concatenate([*inputs, oven.run(9, 180)]), [*flags, oven.online.outage]

    inputs, flags = story(Oven(Compiled(tmp_path)))
    np.testing.assert_allclose(inputs, story(Oven(online))[0], atol=1e-3)
    assert flags == [False, True, False] and inputs[308:315] == pytest.approx([100] + [40] * 3 + [25] * 3, abs=1)
