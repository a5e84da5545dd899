"""Whole programs that read a log, as users of the first release wrote them. x⁺ = 0.9x + 0.5u and dt = 0.1."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import dmac_jax as dmac

u = np.r_[0, np.random.default_rng(0).normal(size=40).repeat(5)[1:]]
x = lfilter([0, 0.5], [1, -0.9], u)
t = np.arange(200) / 10


@pytest.mark.parametrize("late", [1, 4])
def test_log_whose_input_acts_late_seeds_a_dmac(tmp_path, late):
    speed = lfilter([0] * late + [0, 0.5], [1, -0.9], u)
    pd.DataFrame({"time": t, "speed": speed, "volts": u}).to_csv(tmp_path / "motor.csv", index=False)

    fit = dmac.identify(tmp_path / "motor.csv", "speed", "volts")
    assert fit.dead_time == late
    with pytest.warns(UserWarning, match="starts from a fit without one"):
        controller = fit.seed(dmac.DMAC(C=[1]))

    phi = np.c_[speed, u][:-1]
    np.testing.assert_allclose(controller.theta0, [np.linalg.lstsq(phi, speed[1:])[0]], atol=1e-10)
    np.testing.assert_allclose(controller.P0, np.linalg.inv(phi.T @ phi), atol=1e-10)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("time", ["seconds_of_day", None])
def test_seconds_of_the_day_are_seconds(tmp_path, time):
    pd.DataFrame({"seconds_of_day": 43200 + t, "x": x, "u": u}).to_csv(tmp_path / "rig.csv", index=False)

    fit = dmac.identify(tmp_path / "rig.csv", "x", "u", time=time)

    assert [fit.dt, fit.A.item(), fit.B.item()] == pytest.approx([0.1, 0.9, 0.5])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("time", ["time", None])
@pytest.mark.parametrize("index", [np.arange(200.0), u, [f"row {k}" for k in range(200)]], ids=range(3))
def test_time_column_is_the_clock_whatever_the_index(index, time):
    log = pd.DataFrame({"time": t, "x": x, "u": u}, index=index)

    fit = dmac.identify(log, "x", "u", time=time)

    assert [fit.dt, fit.A.item(), fit.B.item()] == pytest.approx([0.1, 0.9, 0.5])


@pytest.mark.filterwarnings("error")
def test_other_columns_are_no_concern():
    log = pd.DataFrame({"t_min": 18.5, "spectrum": list(np.ones((200, 3))), "t (sim)": t, "x": x, "u": u})

    assert dmac.identify(log, "x", "u").dt == pytest.approx(0.1)
    assert dmac.identify(log.drop(columns="t (sim)").assign(time=t), "x", "u").dt == pytest.approx(0.1)
