"""With no options, a log gives the right model."""

import warnings

import numpy as np
import pandas as pd
import pytest
from recorded import RATE, assert_beam, beam, levels, oven, sampled, under_pi
from scipy.signal import lfilter

import dmac_jax as dmac

pytestmark = pytest.mark.filterwarnings("error")


def fitted(y, u, **options):
    return dmac.identify({"t": np.arange(len(y)) * options.pop("dt", 1), "y": y, "u": u}, "y", "u", **options)


@pytest.mark.parametrize(("seed", "dt"), [(0, 10), (1, 10), (2, 10), (3, 10), (0, 2)])
def test_oven_under_a_pi(seed, dt):
    fit = dmac.identify(oven(seed, dt), "temp", "power")
    assert fit.order == 2 and abs(fit.dead_time * dt - 80) <= 4 and not fit.D.any()
    np.testing.assert_allclose(fit.time_constants, [600, 60], atol=9)
    np.testing.assert_allclose([fit.gain.item(), fit.rms_error.item()], [2, 0.3], atol=0.02)


@pytest.mark.parametrize("noise", [0, 0.005])
@pytest.mark.parametrize("late", [0, 1, 2, 5])
def test_dead_time_of_discrete_lags_in_series_is_whole(late, noise):
    """Their input has one coefficient, so a dead time that is a sample short fits as well."""
    u = levels(random := np.random.default_rng(late), 600, 10)
    fit = fitted(lfilter([0] * (late + 1) + [0.3], [1, -1.2, 0.35], u) + noise * random.normal(size=600), u)
    assert (fit.order, fit.dead_time) == (2, late)
    np.testing.assert_allclose(fit.B[0], [0.3], atol=0.005)


def test_least_squares_is_the_papers_estimator():
    log = oven()
    fit, (y, u) = dmac.identify(log, "temp", "power", method="least_squares"), (log - log.iloc[0]).to_numpy().T[1:]
    np.testing.assert_allclose(np.c_[fit.A, fit.B][0], np.linalg.lstsq(np.c_[y, u][:-1], y[1:])[0])
    assert fit.dead_time == 0 and fit.history == 0


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("hold", [1, 20])
@pytest.mark.parametrize(("direct", "gain"), [(0.5, 5.5), (0, 5)])
def test_direct_term_leaves_A_as_it_is(direct, gain, hold, noise):
    u = levels(random := np.random.default_rng(0), 500, hold)
    fit = fitted(lfilter([0, 0.5], [1, -0.9], u) + direct * u + noise * random.normal(size=500), u)
    found = [each.item() for each in (fit.A, fit.B, fit.D, fit.gain / 10)]
    np.testing.assert_allclose(found, [0.9, 0.5, direct, gain / 10], atol=noise / 2 + 1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_slow_lag_with_process_noise_that_starts_off_rest(seed):
    random, a = np.random.default_rng(seed), np.exp(-1 / 100)
    u = levels(random, 3000, 50)
    x = lfilter([0, 1], [1, -a], 2 * (1 - a) * u + 0.02 * random.normal(size=3000)) + 5 * a ** np.arange(3000)
    fit = fitted(x, u)
    assert fit.A.shape == (1, 1) and fit.gain == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize("seed", range(3))
def test_sensors_that_show_the_whole_state_need_no_history(seed):
    random, A, B = np.random.default_rng(seed), np.array([[0.95, 0], [0.1, 0.85]]), np.array([0.2, 0])
    u, x = levels(random, 1000, 10), np.zeros((1000, 2))
    for k in range(999):
        x[k + 1] = A @ x[k] + B * u[k] + 0.01 * seed * random.normal(size=2)
    fit = fitted(x + 0.1 * random.normal(size=x.shape), u)
    np.testing.assert_allclose(np.c_[fit.A, fit.B], np.c_[A, B], atol=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_drift_adds_no_mode_to_the_plant(seed):
    u = levels(random := np.random.default_rng(seed), 2000, 20)
    wander = 0.02 * random.normal(size=2000).cumsum() + 0.03 * random.normal(size=2000)
    fit = fitted(lfilter(*sampled([1], [15, 1], late=3), u) + wander, u)
    assert (fit.order, fit.dead_time) == (1, 3) and fit.time_constants == pytest.approx(15, rel=0.08)


@pytest.mark.parametrize("pole", [0, -1], ids=["integrator", "unstable"])
def test_plant_that_needs_its_controller(pole):
    random, plant = np.random.default_rng(0), sampled([1], [20, pole], late=2)
    u, y = under_pi(plant, 3, 40, levels(random, 2000, 200), 0.01 * random.normal(size=2000))
    fit = fitted(y, u)
    assert fit.dead_time == 2 and fit.eigenvalues == pytest.approx([-plant[1][1]], abs=1e-3)
    assert pytest.approx(plant[0][-1], rel=0.02) == fit.B and not fit.verdict.is_useless


def test_each_path_has_its_own_dead_time():
    u = np.transpose([levels(random := np.random.default_rng(j), 1000, 15 + 4 * j) for j in (0, 1)])
    paths = [[(1, 10, 2), (0.5, 20, 7)], [(-0.4, 15, 9), (2, 6, 4)]]
    y = [
        sum(lfilter(*sampled([k], [lag, 1], late=d), v) for (k, lag, d), v in zip(row, u.T, strict=True))
        for row in paths
    ]
    fit = fitted(np.transpose(y) + 0.01 * random.normal(size=(1000, 2)), u)
    np.testing.assert_allclose(fit.gain, [[1, 0.5], [-0.4, 2]], atol=0.01)
    np.testing.assert_allclose(fit.time_constants, [20, 15, 10, 6], rtol=0.03)
    assert fit.dead_time.tolist() == [2, 4] and "2 samples (2) to y1, 9 samples (9) to y2" in repr(fit)


@pytest.mark.parametrize("before", [0, 1, 10, 100])
def test_step_test_gives_its_gain_however_soon_the_step_comes(before):
    u = np.r_[np.zeros(before), np.full(600, 50.0)]
    y = lfilter(*sampled([0.6], np.polymul([120, 1], [15, 1]), late=10), u)
    y += 0.1 * np.random.default_rng(0).normal(size=len(u))
    fit = fitted(y + 23 * (before > 0), u, about="first" if before else "zero")
    assert fit.gain == pytest.approx(0.6, rel=0.02) and fit.time_constants[0] == pytest.approx(120, rel=0.05)


@pytest.mark.parametrize("missing", ["readings", "rows", "inputs"])
def test_log_with_holes_all_over_gives_the_same_model(missing):
    log, lost = oven(), np.random.default_rng(0).random(1440) < 0.1
    log.loc[lost, {"readings": "temp", "inputs": "power", "rows": ["temp", "power"]}[missing]] = np.nan
    fit = dmac.identify(log.dropna() if missing == "rows" else log, "temp", "power")
    assert abs(fit.dead_time - 8) <= 1 and fit.gain == pytest.approx(2, abs=0.02)
    np.testing.assert_allclose(fit.time_constants, [600, 60], atol=15)


def test_sensor_that_is_read_at_every_fifth_row():
    log = oven()
    fit = dmac.identify(log.assign(temp=log.temp[::5]), "temp", "power")
    assert fit.gain == pytest.approx(2, abs=0.02) and fit.time_constants[0] == pytest.approx(600, rel=0.03)


@pytest.mark.parametrize(("sensors", "modes"), [(1, None), (2, None), (4, None), (24, "auto")])
def test_accelerometers_give_the_modes(sensors, modes):
    force = (random := np.random.default_rng(0)).normal(size=2000)
    fit = fitted(beam(force, sensors, 0.02, random, accelerations=True), force, dt=1 / RATE, modes=modes)
    assert_beam(fit)
    assert fit.order == 6 and fit.D.any()


@pytest.mark.parametrize("modes", ["auto", 3, 6, None])
def test_positions_give_the_damping(modes):
    force = (random := np.random.default_rng(0)).normal(size=2000)
    assert_beam(fitted(beam(force, 24, 0.01, random), force, dt=1 / RATE, modes=modes))


@pytest.mark.parametrize("modes", ["auto", None])
def test_log_with_no_input_gives_its_modes(modes):
    readings = beam(np.eye(1, 1010)[0], 24, 0.01, np.random.default_rng(0))[10:]
    fit = dmac.identify({"t": np.arange(1000) / RATE, "y": readings}, "y", modes=modes)
    assert_beam(fit)
    assert fit.gain.shape == (24, 0) and "time constants" in repr(fit) and len(fit.plot()) == 4
    for use in (fit.to_plant, lambda: fit.plants(2), lambda: fit.seed(dmac.DMAC())):
        with pytest.raises(ValueError, match="has no inputs"):
            use()


def test_waves_with_no_input_are_those_of_pydmd():
    from pydmd import DMD

    t, x = np.arange(80), np.linspace(0, 5, 300)
    X = sum(r**t * np.cos(k * x[:, None] - w * t) for r, k, w in [(1, 2, 0.3), (0.98, 5, 0.9)])
    with warnings.catch_warnings(action="ignore"):
        theirs = np.sort_complex(DMD(svd_rank=4).fit(X).eigs)
    for options in ({}, {"method": "least_squares", "about": "zero"}):
        ours = dmac.identify({"t": t, "X": X}, "X", modes="auto", **options).eigenvalues
        np.testing.assert_allclose(np.sort_complex(ours), theirs, atol=1e-8)


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("modes", ["auto", 4])
def test_pascals_do_not_drown_metres_per_second(modes, noise):
    u, x = (random := np.random.default_rng(0)).normal(size=1000), np.linspace(0, 3, 20)
    poles, waves = np.array([0.97 * np.exp(0.2j), 0.95 * np.exp(0.9j)]), []
    for pole, size in zip(poles, (2e4, 0.3), strict=True):
        wave = np.outer(lfilter([0, 1], [1, -pole], u), np.exp(1j * x)).real
        waves.append(size * (wave + noise * wave.std() * random.normal(size=wave.shape)))
    fit = fitted(np.hstack([1e5 + waves[0], waves[1]]), u, modes=modes)
    np.testing.assert_allclose(fit.eigenvalues[::2], poles, atol=1e-3)
    assert (fit.held_out_error[20:] < 0.02 * waves[1].std()).all()


def test_grid_that_is_mostly_masked_is_fitted_where_it_is_not():
    force = (random := np.random.default_rng(0)).normal(size=1000)
    images = np.where(np.arange(100) % 5 < 3, np.nan, beam(force, 100, 0.01, random)).reshape(-1, 10, 10)
    with pytest.warns(UserWarning, match="Left out"):
        fit = fitted(images, force, dt=1 / RATE, modes="auto")
    assert_beam(fit)
    assert len(fit.broken_sensors) == 60


def test_nonlinear_plant_gets_a_model_that_runs_freely():
    def tank(u):
        level = np.ones(len(u))
        for k in range(len(u) - 1):
            level[k + 1] = level[k] + 0.1 * (u[k] - np.sqrt(level[k]))
        return pd.DataFrame({"y": lfilter([0.2], [1, -0.8], level - 1), "u": u})

    log, other = (tank(1 + 0.6 * np.tanh(levels(np.random.default_rng(seed), 1500, 30))) for seed in (0, 1))
    free = dmac.identify(log, "y", "u").predict(other.assign(y=other.y[:20]))
    assert np.std(free[:, 0] - other.y) < 0.25 * other.y.std()


@pytest.mark.parametrize("rows", [5, 12])
def test_many_short_trials_give_one_simple_model(rows):
    random = np.random.default_rng(0)

    def trial(u):
        free = 2 * random.normal() * 0.8 ** np.arange(rows)
        return {"y": lfilter([0, 1], [1, -0.8], u) + free + 0.05 * random.normal(size=rows), "u": u}

    fit = dmac.identify([trial(u) for u in random.normal(size=(150, rows))], "y", "u")
    assert fit.order == 1 and fit.gain == pytest.approx(5, rel=0.03)


def test_trials_with_baselines_of_their_own_add_no_integrator():
    random, lag = np.random.default_rng(0), sampled([1], [20, 1])
    inputs = {level: levels(random, 200, 20) for level in (0, 0.1, -0.05, 0.3)}
    trials = [{"y": lfilter(*lag, u) + at + 0.01 * random.normal(size=200), "u": u} for at, u in inputs.items()]
    fit = dmac.identify(trials, "y", "u")
    assert fit.order == 1 and fit.gain == pytest.approx(1, rel=0.02)


def test_sensor_that_joins_late_has_its_gain():
    u = levels(random := np.random.default_rng(0), 800, 10)
    y = np.c_[lfilter(*sampled([1], [20, 1]), u), lfilter(*sampled([0.2], [1, 0.1, 0.1]), u)]
    y += 0.01 * random.normal(size=y.shape)
    y[:600, 1] = np.nan
    np.testing.assert_allclose(fitted(y, u).gain, [[1], [2]], rtol=0.02)
