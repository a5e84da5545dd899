"""`DMAC` at one set point for long: the verdict names wind-up of P, and only that."""

import re

import jax.numpy as jnp
import pytest

import dmac_jax as dmac

RESTING = dmac.Experiment(
    dmac.plants.Linear(A=0.9, B=0.1, x0=0),
    dmac.DMAC(C=[1]),
    reference=1,
    steps=8000,
    sensor_noise=0.003,
    disturbance=0,
)


@pytest.mark.parametrize("P0", [1, 1000])
def test_verdict_names_wind_up_and_a_cure_that_works(P0):
    with pytest.warns(UserWarning, match="wind-up of P"):
        run = dmac.simulate(RESTING.replace(P0=P0))
    step, limit = re.search(r"step ([\d,]+) through wind-up of P.*covariance_limit=(\S+)", repr(run)).groups()
    error, step = abs(run.true_y[:, 0] - 1), int(step.replace(",", ""))
    assert error[step - 100 : step].max() < 0.05 < error[step]
    cured = dmac.simulate(RESTING.replace(P0=P0, covariance_limit=float(limit)))
    assert abs(cured.true_y[200:] - 1).max() < 0.02 and "wind-up" not in repr(cured)


@pytest.mark.parametrize(
    "fault",
    [
        {"disturbance": lambda t: 0.5 * (t > 7800)},
        {"schedule": {"B": lambda t: jnp.where(t > 4000, 0, 0.1)}},
        {"process_noise": 0.015},
    ],
    ids=["load", "dead actuator", "process noise"],
)
def test_failure_after_a_long_rest_may_have_another_cause(fault):
    verdict = repr(dmac.simulate(RESTING.replace(sensor_noise=0, **fault)))
    assert "does not track" in verdict and "wind-up" not in verdict
