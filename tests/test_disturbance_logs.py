"""Logs with a column for the weather."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from simple import idling

import dmac_jax as dmac
from dmac_jax._cli import main

RANDOM = np.random.default_rng(0)
HEATER, OUTDOOR = RANDOM.normal(size=300), 5 + np.cumsum(RANDOM.normal(size=300))
AUTO = dmac.AutoDMAC([1, 0], limits=dmac.InputLimits(-4, 4), operating_point=dmac.OperatingPoint(xi_scale=[2, 10]))


def log(late=0):
    """room⁺ = 0.9 room + 0.1 outdoor + 0.5 heater + 1, from a start that is not at rest."""
    room = lfilter([0, 1], [1, -0.9], 0.1 * OUTDOOR + 0.5 * np.r_[np.zeros(late), HEATER][:300] + 1)
    return pd.DataFrame({"time": np.arange(300), "room": room, "outdoor": OUTDOOR, "heater": HEATER})


def fitted(states="room", late=0, **options):
    return dmac.identify(log(late), states, "heater", measured_disturbances="Outdoor", **options)


def test_weather_is_a_regressor_and_the_free_run_is_fed_its_logged_values():
    fit = fitted()
    np.testing.assert_allclose(np.c_[fit.A, fit.B], [[0.9, 0.1, 0.5], [0, 1, 0]], atol=1e-9)
    np.testing.assert_allclose(fit.xi_offset, [10 + OUTDOOR[0] + 5 * HEATER[0], OUTDOOR[0]])
    np.testing.assert_allclose(fit.simulated[-80:], log()[["room", "outdoor"]][-80:], atol=1e-8)
    np.testing.assert_allclose(fit.held_out_error, [0, np.nan], atol=1e-8)
    assert dmac.identify(log(), ["room", "outdoor"], "heater").held_out_error[0] > 0.5
    assert [len(ax.lines) for ax in fit.plot()] == [2, 1, 1]


def test_weather_keeps_its_place_among_the_states_and_a_dead_time_is_found_beside_it():
    fit = fitted(["outdoor", "room"], late=4)
    assert fit.dead_time == 4 and fit.measured_disturbances == (0,)
    np.testing.assert_allclose(np.c_[fit.A, fit.B], [[1, 0, 0], [0.1, 0.9, 0.5]], atol=1e-9)


def test_seeded_controller_knows_the_weather_for_what_it_is():
    seeded = fitted().seed(AUTO)
    assert seeded.measured_disturbances == (1,)
    np.testing.assert_allclose(seeded.theta0, [[0.9, 0.1 * 10 / 2, 0.5 * 4 / 2, 0], [0, 1, 0, 0]], atol=1e-9)
    seeded = fitted(history=3).seed(AUTO)
    np.testing.assert_array_equal(seeded.theta0[1], np.eye(3 * 2 + 4 + 1)[1])


def test_fit_as_a_plant_takes_the_weather_from_a_schedule():
    fit = fitted()
    run = dmac.simulate(
        idling(fit.to_plant(), 300, x0=[0, 0], disturbance=HEATER, schedule={"w": OUTDOOR[:, None]})
    )
    np.testing.assert_allclose(run.xi, log()[["room", "outdoor"]], atol=1e-8)


def test_command_takes_the_column(tmp_path, capsys):
    log().to_csv(path := tmp_path / "room.csv", index=False)
    assert main(f"identify {path} --state room --input heater --measured-disturbance outdoor".split()) == 0
    assert "xi[1] is outdoor, a measured disturbance" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fitted().seed(dmac.DMAC([1, 0])), "Seed an AutoDMAC"),
        (lambda: fitted().seed(dataclasses.replace(AUTO, C=[1])), "ξ is room, Outdoor"),
        (lambda: fitted().seed(dataclasses.replace(AUTO, C=[0, 1])), "picks only measured disturbances"),
        (lambda: fitted(["outdoor", "room"]).seed(fitted().seed(AUTO)), r"are \[1\], but .* makes them \[0\]"),
        (lambda: fitted("outdoor"), "Every state is among"),
        (lambda: dmac.identify(log(), "room", "heater", measured_disturbances="heater"), "only once"),
        (
            lambda: dmac.identify(log().assign(sun=3), "room", "heater", measured_disturbances="sun"),
            "sun never changes",
        ),
    ],
)
def test_mistake_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
