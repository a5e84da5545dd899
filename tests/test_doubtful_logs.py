"""Wild readings, and logs that do not hold the answer."""

import numpy as np
import pytest
from recorded import RATE, assert_beam, beam, levels, oven, sampled, under_pi
from scipy.signal import lfilter

import dmac_jax as dmac

pytestmark = pytest.mark.filterwarnings("error")
LAG = sampled([1], [10, 1])
AUTO = dmac.AutoDMAC([1], limits=dmac.InputLimits(-5, 5), operating_point=dmac.OperatingPoint(xi_scale=1))


def fitted(y, u, **options):
    return dmac.identify({"y": y, "u": u}, "y", "u", **options)


@pytest.mark.parametrize(
    ("columns", "rows", "value"),
    [
        (["temp"], [700], -9999),
        (["power"], [700], -9999),
        (["temp", "power"], [700], -9999),
        (["temp"], [0], -9999),
        (["temp"], [1439], 32767),
        (["temp"], range(700, 900), -9999),
        (["temp"], range(3, 1440, 20), -9999),
        (["temp"], [700], 115),
        (["temp"], range(700, 712), 85),
    ],
)
def test_wild_readings_are_passed_over_and_named(columns, rows, value, tmp_path):
    (log := oven()).loc[rows, columns] = value
    log.to_csv(tmp_path / "oven.csv", index=False)
    with pytest.warns(UserWarning, match=f"wild readings: {value} in '{columns[0]}'.* at line {rows[0] + 2}"):
        fit = dmac.identify(tmp_path / "oven.csv", "temp", "power")
    assert fit.dead_time == 8 and np.isnan(np.c_[fit.samples.xi, fit.samples.u]).sum() == len(rows) * len(columns)
    np.testing.assert_allclose([*fit.time_constants, 500 * fit.gain.item()], [600, 60, 1000], atol=9)


def test_wild_scan_of_all_sensors_makes_no_mode():
    force = (random := np.random.default_rng(0)).normal(size=1500)
    readings = 20 + beam(force, 12, 0.01, random)
    readings[400] = 85
    with pytest.warns(UserWarning, match="85 in 'y1' and 11 more at row 400"):
        fit = fitted(readings, force, dt=1 / RATE, modes="auto")
    assert_beam(fit)
    assert fit.shapes.shape[1] == 3


@pytest.mark.parametrize("accelerations", [False, True])
@pytest.mark.parametrize(("sensors", "modes"), [(1, None), (12, "auto")])
def test_blow_of_a_hammer_is_the_input(sensors, modes, accelerations):
    force, random = np.zeros(1500), np.random.default_rng(0)
    force[100:107] = 200 * np.sin(np.pi * np.arange(1, 8) / 8) ** 4
    readings = beam(force, sensors, 0.01, random, accelerations)
    assert_beam(fitted(readings, force + 0.1 * random.normal(size=1500), dt=1 / RATE, modes=modes), rtol=0.2)


def test_real_jumps_and_coarse_sensors_are_not_wild():
    u = levels(random := np.random.default_rng(0), 1500, 150)
    y = lfilter(*LAG, u) + 0.005 * random.normal(size=1500)
    for readings in (y + (np.arange(1500) > 640), np.round(y, 1), lfilter([0, 0.95], [1, -0.05], u)):
        assert fitted(readings, u).gain == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("digits", [2, 12])
@pytest.mark.parametrize("Ti", [2, 10, 60])
def test_pi_at_one_set_point_is_refused(Ti, digits):
    random = np.random.default_rng(0)
    load = lfilter([0.3], [1, -0.9], random.normal(size=1000))
    u, y = under_pi(LAG, 1.5, Ti, 0, 0.1 * random.normal(size=1000), load)
    with pytest.raises(ValueError, match=r"does not determine.*u follows from the sensors alone"):
        fitted(y.round(digits), u.round(digits))


@pytest.mark.parametrize("period", [5, 31.7, 300])
@pytest.mark.parametrize("noise", [0, 0.02])
def test_single_sine_is_refused_but_a_sweep_is_not(period, noise):
    t, random = np.arange(1000), np.random.default_rng(0)
    sine, sweep = np.sin(2 * np.pi * t / period), np.sin(t**2 / 2000)
    with pytest.raises(ValueError, match=r"does not determine.*single sine"):
        fitted(lfilter(*LAG, sine) + 0.02 * random.normal(size=1000), sine + noise * random.normal(size=1000))
    assert fitted(lfilter(*LAG, sweep) + noise * random.normal(size=1000), sweep).gain == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_ganged_inputs_are_refused(noise):
    u = levels(random := np.random.default_rng(0), 1000, 20)
    both = np.c_[u, 3 + 2 * u] + noise * random.normal(size=(1000, 2))
    with pytest.raises(ValueError, match=r"does not determine.*u1 and u2 move in step"):
        fitted(lfilter(*LAG, u) + 0.02 * random.normal(size=1000), both)


@pytest.mark.parametrize(
    ("pole", "method"),
    [*((pole, "prediction_error") for pole in (0, 0.9, 1)), (0, "least_squares"), (0.9, "least_squares")],
)
@pytest.mark.parametrize("seed", range(3))
def test_fit_that_foretells_nothing_says_so_and_seeds_nothing(seed, pole, method):
    u = levels(random := np.random.default_rng(seed), 1000, 20)
    fit = fitted(lfilter([1], [1, -pole], random.normal(size=1000)), u, method=method)
    assert repr(fit).startswith("The model foretells nothing")
    with pytest.raises(ValueError, match=r"foretells nothing.*Record steps"):
        fit.seed(AUTO)


def test_single_wild_cells_of_a_field_cost_no_sensor():
    force = (random := np.random.default_rng(0)).normal(size=800)
    readings = beam(force, 24, 0.01, random)
    readings[random.random(readings.shape) < 0.002] = -9999
    with pytest.warns(UserWarning, match="wild readings: -9999 in"):
        fit = fitted(readings, force, dt=1 / RATE, modes="auto")
    assert_beam(fit)
    assert not fit.broken_sensors


def test_answer_to_pulses_is_not_wild():
    u, random = 5.0 * np.isin(np.arange(1000), [100, 400, 800]), np.random.default_rng(0)
    y = lfilter([0, 2], [1, -0.05], u) + 0.01 * random.normal(size=1000)
    assert fitted(y, u + 0.005 * random.normal(size=1000)).gain == pytest.approx(2 / 0.95, rel=0.01)


@pytest.mark.parametrize("noise", [0.01, 0.03])
def test_pi_at_one_set_point_is_refused_though_its_input_is_logged_with_noise(noise):
    random = np.random.default_rng(0)
    u, y = under_pi(LAG, 0.5, 30, 0, 0.1 * random.normal(size=1000), 0.01 * random.normal(size=1000).cumsum())
    with pytest.raises(ValueError, match="follows from the sensors alone"):
        fitted(y, u + noise * random.normal(size=1000))


@pytest.mark.parametrize("seed", range(3))
def test_cold_start_on_a_limit_shows_the_plant_and_not_its_controller(seed):
    random, x, total, rows = np.random.default_rng(seed), 0.0, 0.0, []
    for _ in range(1000):
        error = 5 - (y := x + 0.05 * random.normal())
        total = np.clip(total + 0.03 * error, 0, 2.5)
        rows.append((y, u := np.clip(total + error, 0, 2.5)))
        x += (3 * u - x) / 30
    fit = fitted(*np.transpose(rows))
    assert not fit.D.any() and fit.gain == pytest.approx(3, rel=0.25)


def test_log_with_no_row_to_spare_has_no_interval():
    assert np.isinf(fitted([0, 0.5, 0.1, 0.9, 0.7], [1, 0, 2, 0, 1]).gain_interval).all()
