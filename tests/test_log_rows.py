"""Which rows of a log are kept, and where each of them stood."""

import numpy as np
import pandas as pd
import pytest
from reading import read

K = np.arange(20)
LOG = pd.DataFrame({"time": K / 10, "x": np.sin(K), "u": np.cos(K)})


@pytest.fixture(params=["frame", "dict", "text"])
def saved(request, tmp_path):
    def save(frame):
        frame.to_csv(tmp_path / "log.csv", index=False)
        return {"frame": frame, "dict": frame.to_dict("list"), "text": tmp_path / "log.csv"}[request.param]

    return save


def test_log_needs_no_input(saved):
    log = read(saved(LOG[["time", "x"]]), inputs=[])
    np.testing.assert_allclose(log.values, LOG[["x"]])
    assert (log.names, log.dt, log.notes) == (["x"], 0.1, [])


@pytest.mark.parametrize("inputs", [["u"], []])
@pytest.mark.parametrize("known", [K < 0, K < 1, K > 4])
def test_prediction_keeps_the_rows_without_states(saved, known, inputs):
    frame = LOG.assign(x=LOG.x.where(known))
    log = read(saved(frame), inputs=inputs, needs_states=False)
    np.testing.assert_allclose(log.values, frame[["x", *inputs]])
    assert (log.consecutive.all(), log.dt, log.notes) == (True, 0.1, [])


def test_place_of_a_row_is_where_the_user_finds_it(tmp_path):
    (path := tmp_path / "log.csv").write_text("Rig 4\n" + LOG.loc[[0, 0, *K[1:]]].to_csv(index=False))
    assert [read(path).place(row) for row in (0, 1)] == ["line 3", "line 5"]
    assert read(LOG.set_index("time")).place(7) == "row 7"
    assert [read([LOG, path]).place(row) for row in (19, 20)] == ["log 1, row 19", "log 2, line 3"]
    in_turns = pd.concat([LOG.assign(trial=1), LOG.assign(trial=2)]).sort_values(["time", "trial"])
    assert [read(in_turns).place(row) for row in (1, 20)] == ["row 2", "row 1"]
