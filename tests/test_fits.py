"""Fits that can be trusted, and the road from a log to a controller."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import dmac_jax as dmac
from dmac_jax._cli import main

RANDOM = np.random.default_rng(0)
U = RANDOM.normal(size=200)
STEP = np.r_[0.0, np.ones(199)]


def log(u=U, numerator=(0.5,), denominator=(1, -0.9), more=0):
    x = lfilter([0, *numerator], denominator, u)
    return pd.DataFrame({"time": np.arange(len(u)) / 10, "x": x + more, "u": u})


def assert_model(fit, A=0.9, B=0.5, atol=1e-9):
    np.testing.assert_allclose([fit.A.item(), fit.B.item()], [A, B], atol=atol)


@pytest.mark.parametrize("about", ["first", "mean"])
def test_log_that_does_not_start_at_rest_is_fitted_about_an_equilibrium(about):
    fit = dmac.identify(log(more=20 + 5 * 0.9 ** np.arange(200)), "x", "u", about=about)
    assert_model(fit)
    assert fit.xi_offset == pytest.approx(20 + 5 * fit.u_offset)


def test_integrator_with_a_load_rests_at_the_input_that_balances_it():
    fit = dmac.identify(log(denominator=(1, -1), more=-np.arange(200)), "x", "u")
    assert_model(fit, A=1)
    assert fit.u_offset == pytest.approx(2)


def test_step_tests_still_work():
    assert_model(dmac.identify(log(STEP), "x", "u"))
    assert_model(dmac.identify(log(np.ones(200)), "x", "u", about="zero"))


@pytest.mark.parametrize(("u", "late", "noise"), [(U, 3, 0), (U, 1, 0), (U, 20, 0.03), (STEP, 3, 0)])
def test_dead_time_is_found(u, late, noise):
    fit = dmac.identify(log(u, [0] * late + [0.5], more=noise * RANDOM.normal(size=200)), "x", "u")
    assert fit.dead_time == late
    assert_model(fit, atol=noise + 1e-9)


@pytest.mark.filterwarnings("error:.*dead time")
@pytest.mark.parametrize("denominator", [(1, -0.9), (1, -1.6, 0.64)], ids=["first order", "second order"])
def test_no_dead_time_is_found_where_there_is_none(denominator):
    for seed in range(30):
        random = np.random.default_rng(seed)
        u = random.normal(size=200 // (hold := (1, 10, 50)[seed % 3])).repeat(hold)
        noise = (0, 0.01, 0.3, 1, 3)[seed % 5] * random.normal(size=200)
        assert (
            dmac.identify(log(u, (0.5, 0.45)[: len(denominator) - 1], denominator, noise), "x", "u").dead_time == 0
        )


def test_command_prints_a_small_coefficient_and_draws_the_fit(tmp_path, capsys):
    log(numerator=[1e-7]).to_csv(tmp_path / "log.csv")
    assert main(f"identify {tmp_path}/log.csv --state x --input u --figure {tmp_path}/fit.png".split()) == 0
    assert "B = [[ 1e-07]]" in capsys.readouterr().out
    assert (tmp_path / "fit.png").exists()


def test_fit_warns_when_it_seeds_a_run_at_another_sample_time():
    seeded = dmac.identify(log(), "x", "u").seed(dmac.DMAC(C=1))
    with pytest.warns(UserWarning, match=r"sample time of 0\.1, but the plant's dt is 1"):
        dmac.Experiment(dmac.plants.Linear(0.9, 0.5), seeded)


def test_held_out_error_sees_what_the_fit_never_did():
    changed = log(more=np.where(np.arange(200) < 150, 0, log().x))
    assert dmac.identify(log(), "x", "u").held_out_error < 1e-9
    assert dmac.identify(changed, "x", "u").held_out_error == pytest.approx(
        np.sqrt((log().x[150:] ** 2).sum() / 59)
    )


def test_one_sensor_is_enough_from_a_log_to_a_controller():
    ringing = log(numerator=(0, 0, 0.05, 0.04), denominator=(1, -1.7, 0.8), more=20)
    assert dmac.identify(ringing, "x", "u", history=0, dead_time=2).held_out_error > 0.1
    fit = dmac.identify(ringing, "x", "u", history=2, dead_time=2)
    assert fit.held_out_error < 1e-8
    auto = dmac.AutoDMAC(1, limits=dmac.InputLimits(-5, 5), operating_point=dmac.OperatingPoint(xi_scale=1))
    seeded = fit.seed(auto)
    experiment = dmac.Experiment(fit, seeded, fit.xi_offset + 1, 60)
    run = dmac.simulate(experiment)
    assert run.metrics["final_error"] < 0.02 and not run.held.any()
    true = lfilter([0, 0, 0, 0.05, 0.04], [1, -1.7, 0.8], run.u[:, 0] - fit.u_offset) + fit.xi_offset
    np.testing.assert_allclose(run.y[:, 0], true, atol=1e-7)
    np.testing.assert_allclose(run.theta[-1], seeded.theta0, atol=1e-6)
    with pytest.warns(UserWarning, match="starts from a fit without"):
        assert fit.seed(dmac.DMAC(C=1)).theta0.shape == (1, 2)


@pytest.mark.parametrize("name", ["steps", "random"])
def test_history_predicts_a_real_heater_better(outside_data, name):
    columns = outside_data / f"tclab_mimo_{name}.txt", "Temperature 1", ["Heater 1", "Heater 2"]
    plain, deep = (dmac.identify(*columns, history=history, method="least_squares") for history in (0, 8))
    assert deep.held_out_error < plain.held_out_error
    assert dmac.identify(*columns).held_out_error < plain.held_out_error
    assert len(deep.plot()) == 2


@pytest.mark.parametrize("busy", [slice(25_000, None), slice(30_990, 31_010)], ids=["second half", "a moment"])
def test_dead_time_is_found_wherever_a_long_log_is_not_idle(busy):
    random, u = np.random.default_rng(1), np.zeros(50_000)
    u[busy] = random.normal(size=50_000)[busy]
    fit = dmac.identify(log(u, [0] * 5 + [0.5], more=0.001 * random.normal(size=50_000)), "x", "u")
    assert fit.dead_time == 5
    assert_model(fit, atol=0.01)


def test_each_input_shows_its_dead_time_where_it_moves():
    u, v = np.random.default_rng(1).normal(size=(2, 30_000)) * [
        np.arange(30_000) < 25_000,
        np.arange(30_000) > 28_000,
    ]
    both = log(u, [0, 0, 0, 0.5], more=log(v, [0] * 7 + [2]).x).assign(v=v)
    assert list(dmac.identify(both, "x", ["u", "v"]).dead_time) == [3, 7]


@pytest.mark.parametrize(
    ("u", "note"),
    [(STEP, "nearly flat"), (U * (np.arange(200) < 100), "nearly flat"), (U * (np.arange(200) > 150), "only in")],
)
def test_held_out_error_that_shows_nothing_says_so(u, note):
    printed = repr(dmac.identify(log(u, more=0.01 * np.random.default_rng(1).normal(size=200)), "x", "u"))
    assert note in printed and "held_out_error shows nothing" in printed
    assert not dmac.identify(log(), "x", "u").notes
