"""Online: new limits, and an input that someone else holds."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from simple import Idle

import dmac_jax as dmac

MODEL = [[0.9, 0.5]]
KINDS = {
    "PID": lambda **parts: dmac.PID(1, Kp=1, Ki=0.3, sample_time=1, **parts),
    "LQR": lambda **parts: dmac.LQR(C=[1], theta0=MODEL, **parts),
    "DMAC": lambda **parts: dmac.DMAC(C=[1], theta0=MODEL, P0=1e-9, forgetting=1, **parts),
    "AutoDMAC": lambda limits: dmac.AutoDMAC(
        C=[1], limits=limits, operating_point=dmac.OperatingPoint(0, 0, 400, 50), history=0
    ),
}
INTEGRATING = ["PID", "LQR", "DMAC"]


def made(kind, low=0, high=100):
    return KINDS[kind](limits=dmac.InputLimits(low, high))


def drive(online, reference, samples, actuator=lambda u: u, x=0.0):
    """The outputs of x⁺ = 0.9x + 0.5u, whose gain is 5, and the last command."""
    outputs, applied = [], None
    for _ in range(samples):
        applied = actuator(u := online.update(x, reference, applied=applied))
        outputs.append(x := 0.9 * x + 0.5 * float(applied[0]))
    return np.array(outputs), u


def reloaded(kind, path, low, high):
    """A controller that held u = 80, under new limits."""
    online = dmac.OnlineController(made(kind))
    assert drive(online, 400, 400)[1] == pytest.approx(80, abs=1)
    online.save(path / "state.json")
    return dmac.OnlineController.load(path / "state.json", made(kind, low, high))


@pytest.mark.parametrize("kind", KINDS)
def test_held_input_is_within_the_limits(kind, tmp_path):
    online = reloaded(kind, tmp_path, 0, 30)
    state = online.state
    assert online.update(np.nan, 400) == 30
    assert online.update(np.nan, 400, applied=-5) == 0
    step = jax.jit(
        lambda state: made(kind, 0, 30).step(state, jnp.array([jnp.nan]), jnp.ones(1), jax.random.key(0))
    )
    assert step(state)[1].u == 30


def test_own_controller_with_limits_holds_an_input_within_them():
    class Limited(Idle):
        limits: dmac.InputLimits

    assert dmac.OnlineController(Limited(1, dmac.InputLimits(10, 20))).update(np.nan, 0) == 10


@pytest.mark.parametrize("kind", INTEGRATING)
@pytest.mark.parametrize(("low", "high", "reference"), [(0, 30, 399), (90, 100, 401)])
def test_integrator_from_other_limits_does_not_keep_the_input_on_a_new_one(kind, low, high, reference, tmp_path):
    online = reloaded(kind, tmp_path, low, high)
    inputs = [online.update(400, reference)[0] for _ in range(4)]
    assert low + 0.3 < inputs[-1] < high - 0.3
    assert np.ptp(inputs) < 5


@pytest.mark.parametrize("kind", INTEGRATING)
@pytest.mark.parametrize("error", [0, 2])
@pytest.mark.parametrize("samples_before", [0, 200])
def test_controller_takes_over_from_manual_without_a_bump(kind, error, samples_before):
    online = dmac.OnlineController(made(kind))
    if samples_before:
        assert drive(online, 400, samples_before)[1] == pytest.approx(80, abs=1)  # 60 could be a weak actuator's.
    inputs = [online.update(300, 300 + error, applied=60) for _ in range(100)]
    assert inputs[-1] == pytest.approx(60, abs=1.2 + error)


GENTLE = dmac.PID(1, Kp=0.2, Ki=0.005, sample_time=1, limits=dmac.InputLimits(0, 100))
RCAC = dmac.RCAC([1], limits=dmac.InputLimits(0, 100), operating_point=dmac.OperatingPoint(0, 0, 100, 50))


@pytest.mark.parametrize(
    "controller", [*map(made, INTEGRATING), GENTLE, RCAC], ids=[*INTEGRATING, "gentle", "RCAC"]
)
@pytest.mark.parametrize(("held", "since", "noise"), [(60, 1, 0), (60, 3, 0), (20, 1, 0), (90, 1, 0), (60, 1, 0.3)])
def test_input_that_is_held_until_the_plant_rests_on_its_set_point_is_taken_over(controller, held, since, noise):
    online, x, applied, rng = dmac.OnlineController(controller), 0.0, None, np.random.default_rng(0)
    for k in range(1, 200):
        u = online.update(x + noise * rng.normal(), 5 * held, applied=applied)[0]
        x, applied = 0.9 * x + 0.5 * (u if k < since else held), u if k < since else held + noise * rng.normal()
    assert u == pytest.approx(held, abs=2)


def test_held_input_is_followed_while_the_command_is_on_its_limit():
    online = dmac.OnlineController(dmac.PID(1, Kp=2, Ki=0.005, sample_time=1, limits=dmac.InputLimits(0, 100)))
    assert online.update(300, 400) == 100
    assert [online.update(300, 400, applied=60) for _ in range(30)][-1] == pytest.approx(60, abs=2)


def test_weak_actuator_at_full_command_is_doubted_for_one_sample_only():
    commands = []
    drive(dmac.OnlineController(made("PID")), 900, 3000, lambda u: commands.append(u[0]) or 0.7 * u)
    assert sorted(commands)[:2] == [70, 100]


@pytest.mark.parametrize("actuator", [lambda u: 100.0 * (u > 50), lambda u: 25 * (u // 25)], ids=["relay", "floor"])
@pytest.mark.parametrize("seed", [0, 3])
def test_coarse_actuator_on_a_slow_noisy_plant_is_not_taken_for_manual_mode(actuator, seed):
    online = dmac.OnlineController(dmac.PID(1, Kp=0.5, Ki=0.005, sample_time=1, limits=dmac.InputLimits(0, 100)))
    x, applied, rng = 0.0, None, np.random.default_rng(seed)
    for reference in (313, 171, 252):
        for _ in range(1500):
            applied = actuator(online.update(x + 0.5 * rng.normal(), reference, applied=applied)[0])
            x += (5 * applied - x) / 100
        assert x == pytest.approx(reference, abs=5)


def test_weak_actuator_that_answers_late_is_not_taken_for_manual_mode():
    online, waiting = dmac.OnlineController(GENTLE), [np.zeros(1)] * 3
    y, _ = drive(online, 600, 200, late := lambda u: waiting.append(0.7 * u) or waiting.pop(0))
    assert y[-1] == pytest.approx(350, abs=1)
    assert drive(online, 200, 1500, late, y[-1])[0][-1] == pytest.approx(200, abs=1)


def test_coarse_actuator_that_has_given_its_most_still_comes_down():
    online, steps = dmac.OnlineController(made("PID")), lambda u: 30 * np.round(u / 30)
    y, _ = drive(online, 452, 300, steps)
    assert y[-1] == pytest.approx(450) and drive(online, 446, 400, steps, y[-1])[0][100:].mean() < 447


@pytest.mark.parametrize(
    "controller",
    [
        dmac.PID(1, Kp=0.2, Ki=0.01, sample_time=1, limits=dmac.InputLimits(40, 100)),
        dmac.LQR([1], theta0=MODEL, integrator_scale=0.05, limits=dmac.InputLimits(40, 100)),
        dmac.DMAC([1], theta0=MODEL, P0=1e-9, excitation=0, limits=dmac.InputLimits(40, 100)),
    ],
    ids=INTEGRATING,
)
def test_pump_leaves_its_lowest_speed_at_once(controller):
    """40 holds the level at 200."""
    run = dmac.simulate(dmac.Experiment(dmac.plants.Linear(0.9, 0.5, x0=200), controller, 210, 600))
    assert run.u[1:].min() > 40 and run.y.max() < 211 and run.y[-1] == pytest.approx(210, abs=0.1)
    online = dmac.OnlineController(controller)
    for x in (200, 0):  # From 0, the level's rise first takes back more than the integrator adds.
        online.restart()
        assert drive(online, 210, 3 if x else 100, x=x)[1] > 40


@pytest.mark.parametrize(
    "by_hand",
    [np.full(100, 100), np.full(100, 56), np.linspace(20, 60, 100), np.random.default_rng(0).normal(70, 0.3, 100)],
    ids=["on the limit", "near the offset", "ramp", "noisy"],
)
def test_any_manual_input_is_followed(by_hand):
    parts = {"limits": dmac.InputLimits(0, 100), "operating_point": dmac.OperatingPoint(0, 50, 1, 50)}
    online = dmac.OnlineController(KINDS["PID"](**parts))
    inputs = [online.update(1, 1, applied=u) for u in by_hand]
    assert inputs[-1] == pytest.approx(by_hand[-1], abs=3)


@pytest.mark.parametrize(
    ("actuator", "band"),
    [
        (lambda u: 0.7 * u, 1e-6),
        (lambda u: np.round(u, 1), 0.1),
        (lambda u: 10 * np.round(u / 10), 6),
        (lambda u: 25 * np.floor(u / 25), 15),
        (lambda u: 100.0 * (u > 50), 40),
        (lambda u: 0.7 * u + 0.5 * np.sin(1e6 * u), 1),
        (lambda u: 0.95 * u + 1.5 * np.sin(1e6 * u), 3),
    ],
    ids=["weak", "fine steps", "coarse steps", "rounds down", "relay", "weak and noisy", "noisy"],
)
def test_imperfect_actuator_is_not_taken_for_manual_mode(actuator, band):
    online, x = dmac.OnlineController(made("PID")), 0.0
    for reference in (313, 171, 222):
        y, _ = drive(online, reference, 400, actuator, x)
        x = y[-1]
        assert np.abs(y[300:] - reference).max() < band


def test_checkpoint_in_manual_mode_continues_exactly_and_one_without_the_actuator_opens(tmp_path):
    online, path = dmac.OnlineController(made("PID")), tmp_path / "state.json"
    online.update(0, 1, applied=60)
    last = online.update(0, 2, applied=60)
    online.save(path)
    loaded = dmac.OnlineController.load(path)
    for _ in range(10):
        assert loaded.update(0, 1, applied=60) == online.update(0, 1, applied=60)
    path.write_text(json.dumps({k: v for k, v in json.loads(path.read_text()).items() if k != "actuator"}))
    assert dmac.OnlineController.load(path).state.u == last == 61.3


def test_forgotten_number_of_inputs_is_asked_for():
    controller = dmac.examples.four_tanks().controller
    for each in (controller, dmac.DMAC(C=[1], limits=dmac.InputLimits(0, [1, 2]))):
        with pytest.raises(ValueError, match="n_inputs=2"):
            dmac.OnlineController(each)
