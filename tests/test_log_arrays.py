"""Logs as arrays: what is masked, which axis is time, and what xarray says of them."""

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from reading import read

K = np.arange(21)
T, U = K / 10, np.cos(K)
X = np.random.default_rng(0).normal(size=(21, 20))  # One sensor fewer than there are samples.
HOLES = np.random.default_rng(1).random(X.shape) < 0.6


def assert_read(log, values, dt=0.1):
    np.testing.assert_array_equal(log.values, values)
    assert (log.dt, log.consecutive.all(), log.notes) == (dt and pytest.approx(dt), True, [])


@pytest.mark.parametrize(
    "arrange",
    [
        lambda x: x,
        lambda x: x.T,
        lambda x: x.reshape(21, 4, 5),
        lambda x: list(x.reshape(21, 4, 5)),
        lambda x: x.astype(np.int16),
    ],
    ids=["rows", "columns", "images", "list of images", "integers"],
)
def test_masked_numbers_are_missing(arrange):
    x, u = np.round(100 * X), np.ma.masked_array(U, K == 3)
    log = read({"t": T, "run": {"x": arrange(np.ma.masked_array(x, HOLES))}, "u": u}, is_field=True)
    assert_read(log, np.c_[np.where(HOLES, np.nan, x), np.where(K == 3, np.nan, U)])


def test_masked_time_is_missing():
    times = np.ma.masked_array(np.datetime64("2024-01-01") + K.astype("m8[s]"), K == 5)
    log = read({"t": times, "x": X[:, 0], "u": U})
    assert (log.dt, np.flatnonzero(~log.consecutive).tolist()) == (1, [4, 5])


def test_grid_that_is_mostly_empty_in_every_image_is_let_through():
    x = np.where(np.arange(20) < 12, np.nan, X)
    assert_read(read({"t": T, "x": x.reshape(21, 4, 5), "u": U}, is_field=True), np.c_[x, U])


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
@pytest.mark.parametrize("is_field", [True, False])
def test_times_tell_the_axis_where_the_inputs_do_not(turn, is_field):
    last_lacking = np.c_[X, np.append(U[:-1], np.nan)]
    assert_read(read({"t": T, "x": turn(X), "u": U[:-1]}, is_field=is_field), last_lacking)
    assert_read(read({"t": T[:-1], "x": turn(X), "u": U[:-1]}, is_field=is_field), np.c_[X.T, U[:-1]])
    assert_read(read({"x": turn(X), "u": U}, is_field=is_field), np.c_[X, U], None)
    assert_read(read({"times": T, "x": turn(X)}, inputs=[], is_field=is_field), X)


def test_inputs_are_fewer_than_the_samples():
    assert_read(read({"x": X[:, :3].T, "u": X[:, 3:5]}, is_field=True), X[:, :5], None)


@pytest.mark.parametrize(
    ("log", "cure"),
    [
        ({"x": X, "u": U[:-1]}, "Add a vector t"),
        ({"x": X[:, :5]}, "Add a vector t"),
        ({"x": X.reshape(21, 2, 10)}, "Add a vector t"),
        ({"x": X[:20], "u": U[:20], "t": T[:20]}, "Leave out one sensor"),
    ],
    ids=range(4),
)
def test_axis_that_nothing_tells_is_asked_for(log, cure):
    inputs, x = ["u"] * ("u" in log), log["x"].reshape(len(log["x"]), -1)
    with pytest.raises(ValueError, match=rf"x has \d+×.*Which axis is time\? {cure}.*as a DataFrame"):
        read(log, inputs=inputs, is_field=True)
    answered = read(log | {"x": pd.DataFrame(x)}, inputs=inputs, is_field=True)
    np.testing.assert_array_equal(answered.values[:, : x.shape[1]], x)


def test_simulink_keeps_a_square_signal_by_rows():
    scope = {"time": T[:20], "signals": [{"label": "x", "values": X[:20]}, {"label": "u", "values": U[:20]}]}
    assert_read(read({"scope": scope}, is_field=True), np.c_[X, U][:20])


def test_signals_of_other_lengths_are_refused():
    with pytest.raises(ValueError, match="differ in length: x has 21×20, u has 9"):
        read({"x": X, "u": U[:9]})


@pytest.mark.parametrize(
    ("name", "coordinate", "dt"),
    [
        ("time", T, 0.1),
        ("tau", T, 0.1),
        ("time", xr.Variable("time", 100 * K, {"units": "ms"}), 0.1),
        ("age", xr.Variable("age", K, {"units": "hours since 2024-01-01 00:00"}), 3600),
        ("when", pd.date_range("2024", periods=21, freq="2s"), 2),
        ("lead", pd.to_timedelta(K, "min"), 60),
        ("time", None, None),
    ],
    ids=range(7),
)
def test_dataset_tells_its_axis_and_its_clock(name, coordinate, dt):
    square = np.c_[X, U]
    data = xr.Dataset({"x": (("place", name), square.T), "u": (name, U)}, {"place": 1.0 * K})
    data = data if coordinate is None else data.assign_coords({name: coordinate})
    for log in (data, dict(data)):
        assert_read(read(log, is_field=True), np.c_[square, U], dt)


def test_dataset_with_no_input_needs_a_sign_of_its_time():
    data = xr.Dataset({"x": (("a", "b"), X.T)})
    with pytest.raises(ValueError, match=r"Which dimension is time\? The signals share a, b"):
        read(data, inputs=[], is_field=True)
    assert_read(read(data.assign_coords(t=("b", T)), inputs=[], is_field=True), X)
    assert_read(read(data.assign_coords(b=T), inputs=[], is_field=True, time="b"), X)


def test_dimension_of_trials_is_no_row_of_sensors():
    data = xr.Dataset({"x": (("time", "trial"), X[:, :2]), "u": ("time", U)}, {"time": T})
    log = read(data)
    np.testing.assert_array_equal(log.values, np.c_[X[:, :2].T.ravel(), np.tile(U, 2)])
    assert (log.dt, np.flatnonzero(~log.consecutive).tolist()) == (0.1, [20])


def test_dict_may_hold_text_and_none():
    dates = list(pd.date_range("2024", periods=21, freq="s").astype(str))
    log = read({"date": dates, "x": [None, *X[1:, 0]], "u": U, "settings": [1, [2, 3]]})
    assert_read(log, np.c_[np.append(np.nan, X[1:, 0]), U], 1)


def test_complex_numbers_are_named_as_the_cause(tmp_path):
    x = X + 1j * X[::-1]
    frame = pd.DataFrame({"x": x[:, 0], "u": U})
    frame.to_csv(tmp_path / "log.csv")
    scipy.io.savemat(tmp_path / "log.mat", {"x": x, "u": U})
    with h5py.File(tmp_path / "v73.mat", "w", userblock_size=512) as file:
        file.update({"x": x.view([("real", float), ("imag", float)]), "u": U[None]})
    for log in ({"x": x, "u": U}, frame, *tmp_path.iterdir()):
        with pytest.raises(ValueError, match=r"column 'x1?'.* is complex.*real and imaginary parts"):
            read(log, is_field=True)


@pytest.mark.parametrize("log", [pd.DataFrame(columns=["x", "u"]), {"x": [], "u": []}], ids=["frame", "dict"])
def test_columns_without_rows_are_named_as_the_cause(log):
    with pytest.raises(ValueError, match="but no rows"):
        read(log)
