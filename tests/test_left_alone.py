"""AutoDMAC where nobody looks after it: long rests, wrong models, and sensors and actuators that go bad."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import dmac_jax as dmac

pytestmark = pytest.mark.filterwarnings("ignore:The run does not track", "ignore:Check the sensors")


@pytest.mark.parametrize("name", ["free_mass", "inverse_response"])
def test_long_rest_behind_a_noisy_or_coarse_sensor_brings_no_burst(name):
    example = getattr(dmac.examples, name)()

    def coarse(t, x, p):
        return jnp.round(example.plant.observe(x) / p["step"]) * p["step"]

    plant = dataclasses.replace(example.plant, measure=coarse, params=example.plant.params | {"step": 1e-9})
    resting = example.replace(plant=plant, reference=1, steps=60_000, sensor_noise=0.003)
    metrics = {"worst": lambda run: abs(run.true_y[5000:] - 1).max()}
    assert dmac.sweep(resting, {"step": [1e-9, 0.02]}, seeds=8, metrics=metrics).worst.max(skipna=False) < 0.1


def paper(experiment, limit, **options):
    parts = {"limits": dmac.InputLimits(-limit, limit), "operating_point": dmac.OperatingPoint(u_scale=limit)}
    return experiment.replace(controller=dmac.AutoDMAC(experiment.controller.C, **parts, **options))


def test_wrong_sign_is_refuted_on_its_limit():
    oscillator = paper(dmac.examples.van_der_pol(), 5, history=0).replace(steps=400)
    assert dmac.sweep(oscillator, seeds=1024).rms_error.max(skipna=False) < 2.5  # On the limit, the error is 6.


def lag(dead_time=0, **options):
    point, pole = dmac.OperatingPoint(0, 0, 20), np.exp(-1 / 60)
    controller = dmac.AutoDMAC(1, limits=dmac.InputLimits(0, 100), operating_point=point, **options)
    plant = dmac.plants.Linear(pole, 2 * (1 - pole), x0=0, delay=dead_time)
    return dmac.Experiment(plant, controller, np.repeat([80.0, 110], 1000), 2000, sensor_noise=0.1)


def within(limit, C=1, **options):
    parts = {"limits": dmac.InputLimits(-limit, limit), "operating_point": dmac.OperatingPoint(xi_scale=1)}
    return dmac.AutoDMAC(C, **parts, **options)


def test_probing_that_a_coarse_sensor_hides_grows_until_it_is_heard():
    plant = dmac.plants.Map(
        lambda t, x, u, p: 0.98 * x + 0.04 * u, x0=[0], measure=lambda x: jnp.round(20 * x) / 20
    )
    assert dmac.sweep(dmac.Experiment(plant, within(1), 1, 4000), seeds=64).final_error.max(skipna=False) < 0.1


def slow_lag(controller, **signals):
    plant = dmac.plants.Map(
        lambda t, x, u, p: x + (2 * p["sign"] * u + p["load"] - x) / 500, x0=[0], params={"sign": 1, "load": 0}
    )
    return dmac.Experiment(plant, controller, 0.5, 10_000, sensor_noise=0.003, **signals)


@pytest.mark.parametrize(
    "experiment",
    [
        slow_lag(within(1), schedule={"sign": np.repeat([1, -1], 5000)}),
        slow_lag(within(1, history=0, theta0=[[0.998, -0.004, 0]], P0=1e-3)),
    ],
    ids=["that once held", "that was given"],
)
def test_wrong_sign_does_not_rest_on_a_limit_for_good(experiment):
    assert dmac.sweep(experiment, seeds=32).true_final_error.max(skipna=False) < 0.05


def test_load_beyond_the_limit_keeps_nine_tenths_of_the_range():
    overloaded = slow_lag(within(1), schedule={"load": np.repeat([0, -2.5, 0], [3000, 4000, 3000])})
    study = dmac.sweep(overloaded, seeds=32, keep="u")
    assert study.u[:, 3100:7000].mean("time").min() > 0.8 and study.true_final_error.max(skipna=False) < 0.05


def test_input_does_not_keep_swinging_where_a_poor_models_errors_pass_for_noise():
    def two_masses(t, x, u, p):
        spring = 8 * (x[2] - x[0]) + 0.3 * (x[3] - x[1])
        return x[1], spring - 0.1 * x[1], x[3], u[0] - spring - 0.1 * x[3]

    plant = dmac.plants.ODE(two_masses, x0=[0] * 4, dt=0.15, measure=lambda x: jnp.round(50 * x[0]) / 50)
    resting = dmac.Experiment(plant, within(4), 1, 25_000, sensor_noise=0.003)
    study = dmac.sweep(resting, seeds=256, metrics={"swing": lambda run: run.u[5000:].std()})
    assert study.swing.max(skipna=False) < 1  # Between the limits it is 3.


def test_dead_time_that_nobody_told_of_settles():
    study = dmac.sweep(lag(8), seeds=32, keep=["true_y", "r"])
    error = abs(study.true_y - study.r).values[..., 0].reshape(32, 2, 1000)
    assert (error[..., 500:].max((1, 2)) < 2).mean() >= 0.9


def test_set_point_out_of_reach_refutes_nothing():
    study = dmac.sweep(lag(8).replace(reference=np.repeat([80.0, 300], [600, 1400])), seeds=32, keep="u")
    assert study.u[:, 700:].min() > 99


def test_probing_fades_on_a_bound():
    run = dmac.simulate(lag(xi_max=60))
    assert abs(run.v[500:]).max() <= 50 * 2.001e-4 and run.true_y[-1] == pytest.approx(60, abs=0.5)


def test_variance_for_a_dead_sensor_stays_bounded_in_single_precision():
    """It starts as wide as it may be. The guard against round-off alone would add half a percent here."""
    with jax.enable_x64(False):
        parts = {"limits": dmac.InputLimits(-3, 3), "operating_point": dmac.OperatingPoint(xi_scale=1)}
        auto, key = dmac.AutoDMAC([1, 0], **parts, history=0), jax.random.key(0)
        state = auto.init(2, 1)
        state = dataclasses.replace(
            state, belief=dataclasses.replace(state.belief, P=state.belief.P.at[1, 1].set(8e4))
        )

        def step(carry, k):
            state, decision = auto.step(carry[0], carry[1] * jnp.eye(2)[0], 1.0 * (k // 100 % 2)[None], key)
            return (state, 0.9 * carry[1] + 0.1 * decision.u[0]), None

        state, x = jax.lax.scan(step, (state, 0.0), jnp.arange(20_000))[0]
    assert state.P.max() < 8.01e4 and x == pytest.approx(1, abs=0.02)


def twenty_sensors(rise):
    """An unstable plant. From step 500 its sensors show `rise(k)` besides."""
    shape = 1 + np.arange(20) / 40
    plant = dmac.plants.Map(
        lambda t, x, u, p: 1.05 * x + 0.1 * u,
        x0=[0.1],
        params={"more": np.zeros(20)},
        measure=lambda t, x, p: shape * x + p["more"],
    )
    parts = {"limits": dmac.InputLimits(-3, 3), "operating_point": dmac.OperatingPoint(xi_scale=1)}
    more = np.array([rise(k) * (k >= 500) for k in range(2000)])
    controller = dmac.AutoDMAC(None, **parts, history=0)
    return dmac.Experiment(plant, controller, steps=2000, sensor_noise=0.002, schedule={"more": more})


@pytest.mark.parametrize(("kind", "lasting"), [("noise", 0.05), ("a wave", 0.5)])
def test_unstable_plant_is_held_whatever_grows_outside_its_modes(kind, lasting):
    random, wave = np.random.default_rng(0), np.cos(np.pi * 15 * (np.arange(20) + 0.5) / 20)
    rise = (lambda k: 0.05 * random.normal(size=20)) if kind == "noise" else (lambda k: 0.07 * wave * np.sin(k / 5))
    assert abs(dmac.sweep(twenty_sensors(rise), seeds=16, keep="x").x[:, 600:]).max(skipna=False) < lasting


@pytest.mark.parametrize("since", [0, 30, 300])
def test_tracked_pixel_that_sticks_still_reaches_a_new_set_point(since):
    example = dmac.examples.heated_plate()
    is_spot = np.asarray(example.controller.C) > 0

    def measure(t, x, p):
        return jnp.where(p["stuck"] * (t >= 4 * p["since"]), 20, example.plant.observe(x) + p["noise"])

    # The noise is the plant's, since a stuck sensor has none.
    params = example.plant.params | {"stuck": np.zeros(144), "since": since, "noise": np.zeros(144)}
    experiment = example.replace(
        plant=dataclasses.replace(example.plant, measure=measure, params=params),
        reference=np.repeat([[60, 50, 55], [42, 42, 42]], 500, 0),
        steps=1000,
        sensor_noise=None,
        schedule={"noise": 0.1 * np.random.default_rng(0).normal(size=(1000, 144))},
    )
    last = dmac.sweep(experiment, {"stuck": 1.0 * is_spot}, seeds=2, keep="x").x.values[:, :, -1].reshape(6, -1)
    np.testing.assert_allclose(jax.vmap(example.plant.observe)(last) @ is_spot.T, 42, atol=1)


def test_last_model_of_a_run_with_modes_starts_the_next():
    rates = np.linspace(0.95, 0.6, 17)
    parts = {"limits": dmac.InputLimits(-3, 3), "operating_point": dmac.OperatingPoint(xi_scale=1)}
    plant = dmac.plants.Linear(np.diag(rates), 1 - rates[:, None], x0=np.zeros(17))
    cold = dmac.Experiment(plant, dmac.AutoDMAC(np.eye(17)[0], **parts, history=0), 1, 200, sensor_noise=0.002)
    warm = cold.replace(theta0=dmac.simulate(cold).theta[-1])
    first, second = (dmac.sweep(each, seeds=16).rms_error for each in (cold, warm))
    assert second.max(skipna=False) < first.median()


def test_misshapen_model_for_many_sensors_is_told_both_shapes():
    with pytest.raises(ValueError, match="a row for each of the 20 sensors"):
        within(1, np.eye(20)[0], theta0=np.zeros((19, 22)), history=0).init(20, 1)


def heater(seed=0):
    parts = {"limits": dmac.InputLimits(0, 100), "operating_point": dmac.OperatingPoint(50, 25, 50)}
    return dmac.OnlineController(dmac.AutoDMAC(1, **parts), seed=seed)


@pytest.mark.parametrize("alone", [0, 200])
@pytest.mark.parametrize(("ramp", "stay", "noise"), [(35, 0, 0), (200, 0, 0.3), (50, 150, 0), (1, 100, 0)])
def test_it_starts_from_an_operators_input_and_then_goes_home(alone, ramp, stay, noise):
    online, x, applied, random = heater(), 50.0, None, np.random.default_rng(0)
    by_hand = np.r_[np.full(alone, np.nan), np.linspace(25, 60, ramp + 1), np.full(stay, 60), np.full(400, np.nan)]
    commands = []
    for held in by_hand:
        commands.append(online.update(x + 0.1 * random.normal(), 50, applied=applied)[0])
        applied = commands[-1] if np.isnan(held) else held + noise * random.normal()
        x += (2 * applied - x) / 30
    np.testing.assert_allclose(commands[-400:-398], 60, atol=2.5)
    assert x == pytest.approx(50, abs=0.5)


def test_model_is_kept_while_an_operator_holds_the_plant_far_from_its_set_point():
    online, x, applied, random, models = heater(), 50.0, None, np.random.default_rng(0), []
    for k in range(4000):
        command = online.update(x + 0.1 * random.normal(), 50, applied=applied)[0]
        x += (2 * (applied := command if k < 500 else 90.0) - x) / 30
        models.append(np.array(online.state.theta[:, :-1]) if k in (3000, 3999) else None)
    np.testing.assert_array_equal(models[3000], models[3999])


@pytest.mark.parametrize(
    "actuator",
    [lambda u: 0.7 * u, lambda u: 1.2 * u, lambda u: u - 8, lambda u: 10 * np.round(u / 10)],
    ids=["weak", "strong", "offset", "coarse"],
)
def test_poor_actuator_leaves_no_lasting_error(actuator):
    online, x, applied = heater(), 50.0, None
    for reference in (113, 47):
        levels = []
        for _ in range(500):
            applied = actuator(online.update(x, reference, applied=applied)[0])
            levels.append(x := x + (2 * applied - x) / 30)
        assert np.median(levels[-200:]) == pytest.approx(reference, abs=2)


def test_relay_keeps_the_output_near_its_set_point():
    online, x, applied, errors = heater(), 50.0, None, []
    for _ in range(1000):
        applied = 100.0 * (online.update(x, 110, applied=applied)[0] > 50)
        errors.append((x := x + (2 * applied - x) / 30) - 110)
    assert np.abs(errors[200:]).mean() < 15  # One sample on or off moves it by 3.


def test_weak_actuator_that_has_been_shut_opens_again():
    for seed in range(6):
        online, x, applied, random = heater(seed), 50.0, None, np.random.default_rng(seed)
        for reference in np.repeat([110, 47], 300):
            applied = 0.7 * online.update(x + 0.1 * random.normal(), reference, applied=applied)[0]
            x += (2 * applied - x) / 40
        assert x == pytest.approx(47, abs=2)


def test_it_eases_in_after_an_outage_and_after_a_restart_from_another_input():
    online, x = heater(), 50.0
    for _ in range(200):
        x += (2 * online.update(x, 100)[0] - x) / 30
    for _ in range(30):
        online.update(np.nan, 100, fallback=0)
    assert online.update(70, 100) < 1
    online.restart(80)
    assert online.update(160, 100) == pytest.approx(80, abs=1)


def test_output_among_many_sensors_that_is_never_read_is_an_outage():
    online = dmac.OnlineController(dataclasses.replace(dmac.DMAC(np.eye(12)[3]), modes=3), longest_gap=2)
    with pytest.warns(RuntimeWarning, match="no usable reading"):
        inputs = [online.update(np.where(np.arange(12) == 3, np.nan, 0), 1, fallback=0.5)[0] for _ in range(4)]
    assert inputs == [0, 0, 0.5, 0.5]
