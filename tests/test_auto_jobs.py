"""AutoDMAC in closed loop, on jobs beyond a constant set point."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import dmac_jax as dmac

K = np.arange(400)
WEATHER = 5 + 5 * np.sin(2 * np.pi * K / 96)


def room(t, x, u, p):
    return 0.94 * x + 0.06 * (p["leak"] * p["outdoor"] + (1 - p["leak"]) * 5 + 5 * u)


def heating(**options):
    point = dmac.OperatingPoint(xi_offset=[18, 5], u_offset=2.6, xi_scale=[4, 5])
    controller = dmac.AutoDMAC([1, 0], limits=dmac.InputLimits(0, 8), operating_point=point, history=0, **options)
    params = {"outdoor": 5, "leak": 1}
    plant = dmac.plants.Map(room, x0=[18], params=params, measure=lambda t, x, p: (x[0], p["outdoor"]))
    return dmac.Experiment(
        plant, controller, np.full(400, 22.0), 400, sensor_noise=0.01, schedule={"outdoor": WEATHER}
    )


def temperatures(experiment):
    return dmac.sweep(experiment, seeds=16, keep="true_y").true_y.values[..., 0]


@pytest.mark.parametrize(
    "reference", [np.full(400, 22.0), 19 + K / 60, 22 + 2 * np.sin(K / 20)], ids=["constant", "ramp", "sine"]
)
def test_reference_is_followed_through_measured_weather(reference):
    room = temperatures(heating(measured_disturbances=[1]).replace(reference=reference))
    within = abs(room - reference)[:, 200:].max(1) < 0.05 * 4  # The benchmarks' rule: 5% of the scale.
    assert within.mean() >= 0.9 and (room - reference).max() < 2


def test_sensor_that_has_nothing_to_do_with_the_plant_does_no_harm():
    room = temperatures(heating().replace(leak=0))
    assert abs(room - 22)[:, 200:].max() < 0.2 and room.max() < 24


def test_bounds_and_rate_are_swept_and_held():
    experiment = heating(measured_disturbances=[1], xi_max=[21, np.inf]).replace(u_rate=1.0)
    grid = {"xi_max": [[21, np.inf], [np.inf, np.inf]], "u_rate": [0.3, 1]}
    study = dmac.sweep(experiment, grid, seeds=8, keep=["true_y", "u"])
    assert abs(study.true_y.values[..., 200:, 0] - np.reshape([21, 22], (2, 1, 1, 1))).mean(-1).max() < 0.2
    assert study.bound_violation.median() < 0.05
    assert (abs(study.u.diff("time")) <= study.u_rate + 1e-12).all()


def test_tuning_goes_through_preview_governor_and_rate():
    experiment = heating(measured_disturbances=[1], xi_max=[23, np.inf], calm=5).replace(u_rate=1.0)
    experiment = experiment.replace(reference=22 + 2 * np.sin(K / 20))
    tuned = dmac.tune(experiment, ["calm", "u_rate"], iterations=5, seeds=2, validation_seeds=4)
    assert tuned.experiment.controller.calm < 5


def test_controller_seeded_from_a_log_with_weather_starts_well():
    u, x = 3 + np.random.default_rng(0).normal(size=400), [18.0]
    for heat, outdoor in zip(u[:-1], WEATHER, strict=False):
        x.append(room(0, x[-1], heat, {"outdoor": outdoor, "leak": 1}))
    log = pd.DataFrame({"time": K, "room": x, "outdoor": WEATHER, "heater": u})
    experiment = heating()
    seeded = dmac.identify(log, "room", "heater", measured_disturbances="outdoor").seed(experiment.controller)
    run = dmac.simulate(experiment.replace(controller=seeded))
    assert abs(run.true_y[40:] - 22).max() < 0.2 and run.true_y.max() < 22.5 and abs(run.v).max() < 0.06


def closed(online, faults=(), steps=300, x=18.0):
    """The temperatures and inputs of a room whose sensor shows `faults` at some samples."""
    noise, rows = 0.01 * np.random.default_rng(0).normal(size=steps), []
    for k in range(steps):
        u = online.update([dict(faults).get(k, x + noise[k]), 5], 22)[0]
        rows.append((x := room(0, x, u, {"outdoor": 5, "leak": 1}), u))
    return np.transpose(rows)


@pytest.mark.parametrize("reading", [65535, -1e300, 0, 25])
@pytest.mark.parametrize("samples", [[0], [150], range(150, 180)], ids=["first", "once", "stuck"])
def test_false_reading_of_any_size_leaves_the_input_calm(reading, samples):
    online = dmac.OnlineController(heating(measured_disturbances=[1]).controller)
    x, u = closed(online, dict.fromkeys(samples, reading))
    assert abs(x[100:] - 22).max() < 0.2 and abs(u[100:] - 3.4).max() < 0.4


def test_second_episode_profits_from_the_first():
    online = dmac.OnlineController(heating(measured_disturbances=[1]).controller)
    first = closed(online, steps=100)[0]
    theta = online.state.theta
    online.restart()
    np.testing.assert_array_equal(online.state.theta, theta)
    assert abs(closed(online, steps=100)[0] - 22).sum() < 0.8 * abs(first - 22).sum()


def test_long_dead_time_is_bridged():
    plant = dmac.plants.Linear(0.97, 0.03, x0=0, delay=30)
    parts = {"limits": dmac.InputLimits(-3, 3), "operating_point": dmac.OperatingPoint(xi_scale=1)}
    experiment = dmac.Experiment(plant, dmac.AutoDMAC(1, **parts, history=0, dead_time=35), 1, 800)
    assert (dmac.sweep(experiment, seeds=8).final_error < 0.05).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measured_disturbances": [2]}, "names sensor 2, but C has 2 columns"),
        ({"measured_disturbances": [0]}, "tracks only measured_disturbances"),
        ({"measured_disturbances": [0.5]}, "measured_disturbances must be an integer"),
        ({"xi_min": [20, 0], "xi_max": [19, 1]}, "xi_min must be below xi_max"),
    ],
)
def test_settings_that_cannot_work_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        dataclasses.replace(heating().controller, **options)


def test_car_that_rolls_downhill_keeps_its_throttle_shut():
    car = dmac.examples.cruise().replace(reference=22, schedule={"slope": np.where(np.arange(1200) < 400, 0, -0.1)})
    assert (dmac.sweep(car, seeds=64, keep="u").u[:, 400:].max(("time", "input")) < 0.25).mean() >= 0.95


UNIT = {"limits": dmac.InputLimits(-1, 1), "operating_point": dmac.OperatingPoint(xi_scale=1), "history": 0}


def test_spare_inputs_do_not_fight_and_take_over_from_one_on_its_limit():
    B = np.array([[0.1, 0.08, 0.12]])
    experiment = dmac.Experiment(
        dmac.plants.Linear(0.9, B, x0=0), dmac.AutoDMAC(1, **UNIT), 0.5, 1000, sensor_noise=0.002
    )
    lasting = dmac.sweep(experiment, seeds=16, keep="u").u[:, -200:].mean("time")
    assert np.linalg.norm(lasting, axis=1).max() < 1.5 * 0.05 / np.linalg.norm(B)
    assert dmac.sweep(experiment.replace(reference=2.8), seeds=16).true_final_error.max() < 0.03


def logged():
    u = 0.3 * np.random.default_rng(0).normal(size=400)
    x = lfilter([0, 0.1], [1, -0.9], u) + 0.002 * np.random.default_rng(1).normal(size=400)
    return dmac.identify(pd.DataFrame({"time": K, "x": x + 2, "u": u + 1}), "x", "u")


@pytest.mark.parametrize("gain", [0.25, 4])
def test_model_from_a_log_is_given_up_when_the_gain_has_changed(gain):
    blank = dmac.AutoDMAC(
        1, limits=dmac.InputLimits(-3, 5), operating_point=dmac.OperatingPoint(2, None, 1), history=0
    )
    plant = dmac.plants.Map(
        lambda t, x, u, p: 0.9 * x + 0.2 + 0.1 * p["gain"] * (u - 1), x0=[2], params={"gain": gain}
    )
    experiment = dmac.Experiment(plant, blank, np.repeat([2.5, 1.7, 2.5, 1.7], 300), 1200, sensor_noise=0.002)

    def late_error(controller):
        study = dmac.sweep(experiment.replace(controller=controller), seeds=16, keep=["true_y", "r"])
        return abs(study.true_y - study.r)[:, 600:].sum("time").median()

    assert late_error(logged().seed(blank)) < 1.25 * late_error(blank)


def test_seeding_keeps_the_users_input_at_rest_or_says_that_it_does_not():
    fit, point = logged(), dmac.OperatingPoint(0, 3, 1)
    seeded = fit.seed(dmac.AutoDMAC(1, limits=dmac.InputLimits(-3, 5), operating_point=point))
    assert seeded.at_rest(1, 1)[1] == 3
    rest = np.r_[0, (fit.u_offset - 3) / 4, 1]  # The log's point of rest, scaled, is still one of the model.
    assert seeded.theta0 @ rest == pytest.approx(0, abs=1e-12)
    with pytest.warns(UserWarning, match="u_offset changes from 3"):
        fit.seed(dmac.DMAC(1, operating_point=point))


def test_noisy_resonance_is_held_within_the_noise():
    A, B = [[0.98, 0.15], [-0.15, 0.98]], [[0.01], [0.15]]
    plant = dmac.plants.Map(lambda t, x, u, p: np.array(A) @ x + np.array(B) @ u, x0=[0, 0], measure=lambda x: x[0])
    controller = dmac.AutoDMAC(1, **UNIT | {"history": None})
    study = dmac.sweep(dmac.Experiment(plant, controller, 0.5, 1500, sensor_noise=0.1), seeds=128)
    assert (study.true_final_error < 0.1).mean() >= 0.9


def test_input_that_is_a_sample_late_is_learned_though_the_sensors_were_said_to_see_everything():
    plant = dmac.plants.Linear(0.9, 0.3, x0=0, delay=1)
    experiment = dmac.Experiment(
        plant, dmac.AutoDMAC(1, **UNIT), np.repeat([0.5, -0.5], 150), 300, sensor_noise=0.002
    )
    study = dmac.sweep(experiment, seeds=32, keep="theta")
    assert study.true_final_error.max() < 0.02
    np.testing.assert_allclose(study.theta[:, -1, 0].median("seed"), [0.9, 0.3, 0], atol=0.02)
