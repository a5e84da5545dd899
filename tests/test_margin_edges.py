"""Margins where derivatives mislead, on the edge of instability, and behind long dead times."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, signal

import dmac_jax as dmac

PI = dmac.PID([1], Kp=15, Ki=1)
GAIN = 19 / 14.5  # At z = −1 the plant is −1/19, and the PI 14.5.


def lag(measure=lambda x: x, actuate=lambda u: u, controller=PI):
    plant = dmac.plants.Map(lambda t, x, u, p: 0.9 * x + 0.1 * actuate(u), x0=[0], measure=measure)
    return dmac.Experiment(plant, controller, 1, 300)


class Coarse(dmac.Controller):
    def init(self, n_measured, n_inputs):
        return jnp.zeros(1)

    def step(self, state, xi, reference, key):
        error = reference - jnp.floor(1024 * xi) / 1024
        return state + error, dmac.Decision(15 * error + state)


@pytest.mark.parametrize(
    "rounding",
    [
        {"measure": lambda x: jnp.round(x, 3)},
        {"measure": lambda x: jnp.clip(x * 1000, 0, 4095).astype(int) / 1000},
        {"actuate": lambda u: u // 0.01 * 0.01},
        {"controller": Coarse([1])},
    ],
)
def test_rounded_signal_counts_with_the_slope_of_its_staircase(rounding):
    found = dmac.margins(lag(**rounding))
    assert found.gain == pytest.approx(GAIN, rel=0.005)
    assert "is rounded" in repr(found)


def test_sweep_and_tune_see_through_rounding():
    experiment = lag(lambda x: jnp.round(x, 3))
    study = dmac.sweep(experiment, seeds=2, metrics=["gain_margin"])
    np.testing.assert_allclose(study.gain_margin, GAIN, rtol=0.005)
    tuned = dmac.tune(experiment, "Kp", least_margins={"gain": 2}, iterations=4, seeds=1, validation_seeds=1)
    assert 19 / (tuned.values["Kp"] - 0.5) > 1.99


def test_rounding_that_only_wraps_or_that_bends_keeps_its_slope():
    assert dmac.margins(lag(lambda x: x - 7 * jnp.round(x / 7))).gain == pytest.approx(GAIN)
    bent = lag(lambda x: jnp.round(x + 0.2 * jnp.sin(np.pi * x), 4))
    assert dmac.margins(bent).gain == pytest.approx(GAIN / (1 - 0.2 * np.pi), rel=0.01)


def test_margins_of_a_relay_are_unknown():
    relay = lag(actuate=lambda u: jnp.where(u > 0, 2.0, -2.0))
    with pytest.warns(UserWarning, match="cannot be known"):
        found = dmac.margins(relay)
    assert np.isnan([found.gain, found.phase]).all() and not found.stable and "unknown" in repr(found)
    with pytest.warns(UserWarning, match="cannot be known"):
        assert dmac.sweep(relay, seeds=1, metrics=["gain_margin"]).gain_margin.isnull().all()


@pytest.mark.parametrize(("a", "delay", "Kp"), [(0.9, None, 19), (0.9, 1, 10), (1, None, 20)])
def test_pole_on_the_unit_circle_leaves_no_margin(a, delay, Kp):
    plant = dmac.plants.Linear(a, 0.1, x0=0, delay=delay)
    found = dmac.margins(dmac.Experiment(plant, dmac.PID([1], Kp=Kp), 1, 20))
    assert (found.gain, found.phase, found.stable) == (1, 0, False)
    assert "on the edge" in repr(found)


@pytest.mark.parametrize("turn", [np.eye(2), np.array([[0.6, 0.8], [-0.8, 0.6]])])
@pytest.mark.parametrize(
    ("B", "C", "why"), [([1, 0], [1, 1], "reach"), ([1, 0], [1, 0], "reach"), ([1, 1], [1, 0], "sight")]
)
def test_mode_that_grows_beyond_the_loop_is_named(B, C, why, turn):
    system = signal.StateSpace(turn @ np.diag([0.5, 1.05]) @ turn.T, (turn @ B)[:, None], C @ turn.T, 0, dt=1)
    plant = dmac.plants.from_system(system, measure="outputs")
    found = dmac.margins(dmac.Experiment(plant, dmac.PID([1], Kp=0.2, Ki=0.1), 1, 50))
    assert not found.stable and found.gain == 0
    assert "grows by 5.00% a sample" in found.notes[-1] and why in found.notes[-1]


def test_nyquist_curve_is_broken_at_a_pole():
    plant = dmac.plants.from_system(signal.lti([1], [1, 0, 1]), dt=0.05)
    found = dmac.margins(dmac.Experiment(plant, dmac.PID([1], Kp=2, Ki=1, Kd=2), 1, 400))
    points = found.plot()[2].lines[0].get_xydata()
    is_in_view = np.abs(points[1:] + points[:-1]).max(1) < np.abs(np.diff(points, axis=0)).max(1)
    assert np.isnan(points[:, 0]).sum() == 1 and not is_in_view.any()


@pytest.mark.parametrize("delay", [40.5, 450])
def test_long_dead_time_agrees_with_the_closed_form(delay):
    def L(w):
        z, share = np.exp(1j * w), delay % 1
        return 0.5 * 0.01 / (z - 0.99) * z ** -int(delay) * (1 - share + share / z)

    plant = dmac.plants.Linear(0.99, 0.01, x0=0, delay=delay)
    found = dmac.margins(dmac.Experiment(plant, dmac.PID([1], Kp=0.5), 1, 20))
    assert found.gain == pytest.approx(-1 / L(optimize.brentq(lambda w: L(w).imag, 1 / delay, 3.2 / delay)).real)
