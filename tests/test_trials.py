"""Logs of several trials, clocks with marks and units, and dead times that are none."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import dmac_jax as dmac
from dmac_jax._cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def trial(seed, rows=30, dt=0.1):
    """x⁺ = 0.8x + 0.5u, from a random start."""
    rng = np.random.default_rng(seed)
    u = rng.normal(size=rows)
    x = signal.lfilter([0, 0.5], [1, -0.8], u) + rng.normal() * 0.8 ** np.arange(rows)
    return pd.DataFrame({"time": dt * np.arange(rows), "x": x, "u": u})


def assert_exact(fit, pairs, dt=0.1):
    np.testing.assert_allclose([fit.A.item(), fit.B.item()], [0.8, 0.5])
    assert (fit.pairs, fit.dt) == (pairs, dt and pytest.approx(dt))


def written(tmp_path, times, **options):
    trial(0, len(times)).assign(time=times).to_csv(path := tmp_path / "log.csv", index=False, **options)
    return path


@pytest.mark.parametrize("start", [0, 5])
def test_many_records_of_two_rows_are_fitted(start):
    records = [trial(i, 2).assign(time=lambda log, i=i: log.time - start * i) for i in range(50)]
    assert_exact(dmac.identify(pd.concat(records), "x", "u"), 50)


@pytest.mark.parametrize("rows", [np.arange(30)[::-1], np.random.default_rng(0).permutation(30)])
def test_log_out_of_order_is_still_refused(rows):
    with pytest.raises(ValueError, match="Sort the log"):
        dmac.identify(trial(0).iloc[rows], "x", "u")


def test_list_of_logs_of_any_kind_is_one_fit(tmp_path, capsys):
    for i in (0, 1):
        trial(i)[["u", "x", "time"]].to_csv(tmp_path / f"{i}.csv", index=False)
    logs = [tmp_path / "0.csv", trial(1), trial(2, 2).to_dict("list")]
    assert_exact(dmac.identify(logs, "x", "u"), 59)
    assert main(["identify", str(tmp_path / "0.csv"), str(tmp_path / "1.csv"), "--state", "x", "--input", "u"]) == 0
    assert "58 pairs" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("other", "message"),
    [(trial(1, dt=0.2), "Log 2 has a sample time of 0.2"), (trial(1)[["x"]], "With log 2: There is no column 'u'")],
)
def test_logs_that_do_not_match_are_refused(other, message):
    with pytest.raises(ValueError, match=message):
        dmac.identify([trial(0), other], "x", "u")


@pytest.mark.parametrize("clock", ["none", "runs on", "in turns"])
def test_column_of_trials_parts_them(clock):
    log = pd.concat([trial(i).assign(Trial=f"no. {i}") for i in range(3)], ignore_index=True)
    log = {
        "none": log.drop(columns="time"),
        "runs on": log.assign(time=0.1 * np.arange(90)),
        "in turns": log.sort_values(["time", "Trial"]),
    }[clock]
    dt = None if clock == "none" else 0.1
    with pytest.warns(UserWarning, match="'Trial' numbers 3 trials"):
        assert_exact(dmac.identify(log, "x", "u"), 87, dt)
    assert_exact(dmac.identify(log.rename(columns={"Trial": "day"}), "x", "u", trial="day"), 87, dt)


@pytest.mark.parametrize(("mark", "options"), [(",", {}), (",", {"sep": ";"}), (".", {"sep": ";", "decimal": ","})])
def test_thousands_in_the_clock_are_read_or_named(mark, options, tmp_path):
    times = [f"{time:,} s".replace(",", mark) for time in range(990, 2000, 30)]
    assert_exact(dmac.identify(written(tmp_path, times, **options), "x", "u"), 33, 30)
    with pytest.raises(ValueError, match="could mark decimals or thousands"):
        dmac.identify(written(tmp_path, times[1:], **options), "x", "u")


@pytest.mark.parametrize(
    ("spell", "dt"),
    [
        ("{} s".format, 30),
        ("{}ms".format, 0.03),
        (lambda time: f"{time / 60} min" if time > 90 else f"{time} s", 30),
    ],
)
def test_times_may_carry_their_unit(spell, dt, tmp_path):
    fit = dmac.identify(written(tmp_path, list(map(spell, range(0, 900, 30)))), "x", "u")
    assert_exact(fit, 29, dt)
    assert "assumed" not in fit.clock


def test_clock_that_is_mostly_unread_is_no_footer(tmp_path):
    with pytest.raises(ValueError, match="is not a time"):
        dmac.identify(written(tmp_path, ["0:00:01", "0:00:02", *["late"] * 20]), "x", "u")


def test_part_of_a_name_gets_the_list_of_columns(tmp_path):
    trial(0).rename(columns={"x": "tank level (cm)"}).to_csv(tmp_path / "log.csv", index=False)
    with pytest.raises(ValueError, match=r"no column 'level'.* time, tank level \(cm\), u"):
        dmac.identify(tmp_path / "log.csv", "level", "u")


@pytest.mark.parametrize("noise", [0, 1e-5])
def test_double_integrator_under_feedback_has_no_dead_time_but_needs_a_history(noise):
    rng, x, rows = np.random.default_rng(0), np.zeros(2), []
    for target in np.repeat(rng.normal(size=10), 100):
        rows.append((x[0] + noise * rng.normal(), u := target - x[0] - x[1] + 0.01 * rng.normal()))
        x = x + 0.1 * np.array([x[1] + 0.05 * u, u])
    fit = dmac.identify(pd.DataFrame(rows, columns=["y", "u"]), "y", "u")
    assert fit.dead_time == 0 and fit.history == fit.order == 2


@pytest.mark.parametrize("late", [1, 2, 5])
@pytest.mark.parametrize("history", [None, 2])
def test_dead_time_is_found_within_a_history(late, history):
    rng = np.random.default_rng(late)
    u = rng.normal(size=400)
    y = signal.lfilter([0] * (late + 1) + [0.1, 0.05], [1, -1.5, 0.56], u) + 1e-3 * rng.normal(size=400)
    assert dmac.identify({"y": y, "u": u}, "y", "u", history=history).dead_time == late


def test_thousands_may_be_parted_by_spaces(tmp_path):
    times = [f"{time:,} s".replace(",", " ") for time in range(990, 2000, 30)]
    assert_exact(dmac.identify(written(tmp_path, times), "x", "u"), 33, 30)


def test_pattern_in_another_case_passes_over_the_clock():
    assert_exact(dmac.identify(trial(0).rename(columns={"time": "TIME", "x": "t1"}), "T*", "u"), 29)


def test_comma_in_a_clock_beside_whole_numbers_is_named(tmp_path):
    log = (100 * trial(0)).astype(int).assign(time=[f"{1020 + 30 * k:,}" for k in range(30)])
    log.to_csv(tmp_path / "log.csv", index=False)
    with pytest.raises(ValueError, match="The comma in '1,020' could mark"):
        dmac.identify(tmp_path / "log.csv", "x", "u")


def test_two_dead_times_are_found_in_a_log_that_begins_with_a_jump():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        u, w = rng.normal(size=400), rng.normal(size=80).repeat(5)
        y = signal.lfilter([0] * 9 + [0.1], [1, -0.9], u) + signal.lfilter([0] * 7 + [0.1], [1, -0.9], w)
        assert list(dmac.identify({"y": y, "u": u, "w": w}, "y", ["u", "w"]).dead_time) == [8, 6]
