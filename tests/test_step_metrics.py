"""Overshoot and rise time, for outputs that follow a script."""

import jax.numpy as jnp
import numpy as np
import pytest
from simple import Idle

import dmac_jax as dmac

k = np.arange(200.0)


def response(start, peak, size=1.0):
    """From 0 at `start`, by tenths of the peak's way, to the peak, and then back to `size`."""
    return size * np.interp(k - start, [0, 25, 50], [0, peak, 1])


def metrics(y, r):
    """The other of two outputs, if there is only one, rests at 0."""
    y, r = (np.pad(np.reshape(each, (len(k), -1)), ((0, 0), (0, 1)))[:, :2] for each in (y, r))
    plant = dmac.plants.Map(lambda t, x, u, params: params["y"][t.astype(int) + 1], x0=y[0], params={"y": y})
    experiment = dmac.Experiment(plant, Idle(C=np.eye(2)), r, len(k))
    run, study = dmac.simulate(experiment), dmac.sweep(experiment, seeds=1)
    found = [float(run.metrics[name]) for name in ("overshoot", "rise_time")]
    np.testing.assert_array_equal(found, [study.overshoot[0], study.rise_time[0]])
    return found


wiggling = 1 - np.exp(-k / 8) * np.cos(k / 9)


@pytest.mark.parametrize(
    ("start", "r"),
    [
        (0, np.minimum(k / 20, 1)),
        (60, np.clip((k - 59) / 20, 0, 1)),
        (0, 1 - np.exp(-k / 3)),
        (0, np.minimum((k // 5 + 1) / 4, 1)),
        (0, wiggling),
        (60, 1 / (1 + np.exp(-(k - 70) / 2))),
        (60, k >= 60),
    ],
    ids=["ramp", "late ramp", "lag", "stairs", "wiggles", "sigmoid", "step"],
)
@pytest.mark.parametrize(("offset", "size"), [(0, 1), (300, -2)])
def test_overshoot_is_a_share_of_the_whole_move(start, r, offset, size):
    overshoot, rise_time = metrics(offset + response(start, 1.126, size), offset + size * r)
    assert overshoot == pytest.approx(12.6, abs=1e-6)
    assert rise_time == np.ceil(0.9 * 25 / 1.126) - np.ceil(0.1 * 25 / 1.126)


def test_only_the_last_move_counts():
    y, r = response(0, 1.5) + response(100, 1.2, 0.5), 1 + 0.5 * (k >= 100)
    assert metrics(y, r)[0] == pytest.approx(20)


@pytest.mark.parametrize("first", [0, 20])
def test_each_output_has_its_own_move(first):
    y, r = np.c_[response(first, 1.39), response(100, 1)], np.c_[k >= first, k >= 100]
    assert metrics(y, r)[0] == pytest.approx(39)


def test_output_that_starts_near_its_set_point_does_not_hide_anothers_step():
    y = np.c_[response(0, 1.2), np.interp(k, [0, 20, 40], [-0.01, 0.04, 0])]
    assert metrics(y, np.c_[k >= 0, 0 * k])[0] == pytest.approx(20)


def test_step_far_below_the_tolerance_still_counts():
    assert metrics(response(0, 1.3, 1e-9), np.full(len(k), 1e-9))[0] == pytest.approx(30)


@pytest.mark.parametrize(
    ("y", "r"),
    [
        (0.1 * 3 + 0.01 * np.sin(k), 0.3 + 0 * k),
        (0.1 * 3 + 0 * k, 0.3 + 0 * k),
        (1e-17 + 0.01 * np.sin(k), 0 * k),
        (k / 200, k / 199),
        *((np.sin(k / 9), np.sin(k / 9 + phase)) for phase in (0, 1, 1.45, 2)),
    ],
)
def test_no_step_gives_nan(y, r):
    assert np.isnan(metrics(y, r)).all()


def test_reference_may_be_a_function():
    plant = dmac.plants.Map(lambda t, x, u, params: jnp.interp(t + 1, k, response(0, 1.126)), x0=0)
    experiment = dmac.Experiment(plant, Idle(C=1), lambda t: jnp.minimum(t / 20, 1), 100)
    assert dmac.sweep(experiment, seeds=1).overshoot == pytest.approx(12.6)
