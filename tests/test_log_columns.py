"""Columns whose names suggest a clock or a trial, and whose cells say otherwise."""

import numpy as np
import pandas as pd
import pytest
from reading import read

K = np.arange(60)
LOG = pd.DataFrame({"time": K / 10, "x": np.sin(K), "u": np.cos(K)})
UNTIMED = LOG[["x", "u"]]


@pytest.mark.parametrize(
    ("log", "name", "cells"),
    [
        (LOG, "Run", (K > 9).astype(int)),
        (LOG, "TEST", 100.0 * (K < 30)),
        (UNTIMED, "Run", K // 10 % 2),
        (UNTIMED, "Run", K > 9),
        (UNTIMED, "Record", np.where(K > 9, "ON", "OFF")),
        (UNTIMED, "run", np.repeat([0, 1, 2, 1], 15)),
    ],
    ids=range(6),
)
def test_switch_or_status_parts_no_trials(log, name, cells):
    found = read(log.assign(**{name: cells}))
    assert (found.consecutive.all(), found.notes) == (True, [])


@pytest.mark.parametrize(
    ("log", "labels", "ends"),
    [
        (LOG, {"Run": 1 + K // 30}, [29]),
        (LOG, {"Run": K // 20}, [19, 39]),
        (LOG, {"trial": K // 30}, [29]),
        (LOG.assign(time=K % 30 / 10), {"run": K // 30}, [29]),
        (UNTIMED, {"run": K // 30}, [29]),
        (UNTIMED, {"batch": K // 30, "run": 1 + K // 15 % 2}, [14, 29, 44]),
    ],
    ids=range(6),
)
def test_numbered_runs_are_trials(log, labels, ends):
    assert np.flatnonzero(~read(log.assign(**labels)).consecutive).tolist() == ends


@pytest.mark.parametrize("name", ["step", "Sample", "soak (min)"])
@pytest.mark.parametrize("cells", [K // 20, K // 3, np.repeat([1, 2, 3], [5, 40, 15])], ids=range(3))
def test_phase_of_a_recipe_is_no_clock(name, cells):
    log = read(UNTIMED.assign(**{name: cells}))
    assert (log.dt, log.clock, log.consecutive.all(), log.notes) == (None, None, True, [])


def test_step_that_counts_the_rows_shows_their_gaps():
    assert np.flatnonzero(~read(UNTIMED.assign(step=K).drop(index=7)).consecutive).tolist() == [6]


@pytest.mark.parametrize(
    ("other", "options"),
    [
        ({"Trial": K // 20}, {}),
        ({"Test_no": 7}, {}),
        ({"Tag": K // 20}, {"trial": "Tag"}),
        ({"Time on day": 50 + K / 10}, {}),
        ({"Taken": pd.date_range("2024", periods=60, freq="100ms")}, {}),
    ],
    ids=range(5),
)
def test_pattern_takes_the_sensors_and_nothing_else(other, options):
    sensors = {"T1": np.sin(K), "Tmin": np.cos(2 * K), "Tout": 1 - 0.9**K, "T_out": 2 - 0.9**K}
    log = read(pd.DataFrame({"Time": K / 10, **other, **sensors, "u": np.cos(K)}), "T*", **options)
    assert (log.names, log.dt) == ([*sensors, "u"], pytest.approx(0.1))


def test_pattern_for_the_inputs_passes_over_a_state():
    assert read(LOG.rename(columns={"x": "p_out", "u": "p_in"}), "p_out", "p*").names == ["p_out", "p_in"]
