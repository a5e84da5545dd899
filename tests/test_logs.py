"""Logs as devices and people write them. Unless a test says otherwise, x⁺ = 0.9x + 0.5u and dt = 0.1."""

import io
import json

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.signal

import dmac_jax as dmac
from dmac_jax._cli import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

K = np.arange(200)
U = np.r_[0, np.random.default_rng(0).normal(size=199)]
X = scipy.signal.lfilter([0, 0.5], [1, -0.9], U)
LOG = pd.DataFrame({"time": K / 10, "x": X, "u": U})
CSV = LOG.to_csv(index=False)
HOLED = (K < 100) | (K >= 120)


def stamped(stamps, name="time", rows=slice(None), **more):
    stamps = list(stamps)
    return pd.DataFrame({**more, name: stamps, "x": X[: len(stamps)], "u": U[: len(stamps)]})[rows].to_csv(
        index=False
    )


def savetxt(header, columns=(), **options):
    np.savetxt(text := io.StringIO(), np.column_stack([LOG, *columns]), header=header, **options)
    return text.getvalue()


def dates(start, every, form, n=200):
    return pd.date_range(start, periods=n, freq=every).strftime(form)


def lines(form):
    return "".join(form.format(k=k, t=k / 10, x=x, u=u) + "\n" for k, x, u in zip(K, X, U, strict=True))


@pytest.fixture
def identify(tmp_path):
    def from_text(text, states="x", inputs="u", **options):
        (tmp_path / "log.txt").write_text(text, "utf-8")
        return dmac.identify(tmp_path / "log.txt", states, inputs, **options)

    return from_text


def assert_right(fit, dt=0.1, pairs=199):
    np.testing.assert_allclose([fit.A.item(), fit.B.item()], [0.9, 0.5], atol=1e-9)
    assert (fit.dt, fit.pairs) == (dt and pytest.approx(dt, rel=1e-6), pairs)


READABLE = {
    "savetxt": (savetxt("t x u"),),
    "savetxt, an unused column": (savetxt("t x u r", [K]),),
    "savetxt, other separators in the header": (savetxt("t,x,u"),),
    "savetxt, commas in the rows": (savetxt("t x u", delimiter=","),),
    "spaces, units in the header": (savetxt("% t (s) x [V] u", comments=""),),
    "spaces, a short row": (savetxt("t x u").replace(f"{X[50]:.18e} ", ""), 0.1, 197),
    "NUL before": ("\0" * 512 + CSV,),
    "NUL after": (CSV + "\0" * 4097,),
    "last words": (CSV + "Done.\n",),
    "a summary row": (CSV + "Mean,0.1,0.2\n",),
    "messages between rows": (CSV.replace("\n5.0,", "\nWARN: battery at 12 %\n5.0,"),),
    "two records": (
        LOG[:100].to_csv(index=False) + LOG[100:].assign(time=K[:100] / 10).to_csv(index=False),
        0.1,
        198,
    ),
    "two records, no clock": (
        "".join(part[["x", "u"]].to_csv(index=False) for part in (LOG[:100], LOG[120:])),
        None,
        178,
    ),
    "time_s": (stamped(K / 10, "time_s", HOLED), 0.1, 178),
    "index of dates": (
        LOG.set_index(pd.date_range("2024", periods=200, freq="100ms"))[["x", "u"]][HOLED].to_csv(),
        0.1,
        178,
    ),
    "index of rows": (LOG[["x", "u"]][HOLED].to_csv(), None, 178),
    "a counter first": (stamped(K / 10, sample=K),),
    "a duration that is no clock": (stamped(K / 10, "elapsedTime", loop_time=np.full(200, 3)),),
    "milliseconds": (stamped(100 * K, "Time (ms)"),),
    "millis": (stamped(100 * K, "millis"),),
    "t_us": (stamped(10**5 * K, "t_us"),),
    "unit in its own row": (stamped(100 * K).replace("u\n", "u\nms,V,V\n"),),
    "robot nanoseconds": (stamped(17 * 10**17 + 10**8 * K, "%time"),),
    "seconds and nanoseconds": (
        stamped(10**8 * (K % 10), "header.stamp.nanosec", **{"header.stamp.sec": 17 * 10**8 + K // 10}),
    ),
    "mm:ss.f": (stamped(f"{k // 120:02}:{k % 120 / 2:04.1f}" for k in K), 0.5),
    "mm:ss": (stamped((f"{k // 60:02}:{k % 60:02}" for k in K), "time (mm:ss)"), 1),
    "time of day": (stamped(dates("2024-01-01 23:00", "min", "%H:%M")), 60),
    "timedelta": (stamped(pd.to_timedelta(K, "s")), 1),
    "dotted days": (stamped(dates("2024-03-01", "D", "%d.%m.%Y", 12)), 86400, 11),
    "slashed days": (stamped(dates("2024-03-01", "D", "%d/%m/%Y")), 86400),
    "hours over days": (stamped(dates("2024-03-01", "h", "%d/%m/%Y %H:%M")), 3600),
    "date and time apart": (
        stamped(dates("2024-03-01", "h", "%H:%M:%S"), Date=dates("2024-03-01", "h", "%m/%d/%Y")),
        3600,
    ),
    "60 Hz": (stamped(np.round(K / 60, 2)), 1 / 60),
    "60 Hz, a gap": (stamped(np.round(K / 60, 2), rows=HOLED), 1 / 60, 178),
    "2 Hz": (stamped((K + 1) // 2), 0.5),
    "10 Hz in seconds": (stamped(dates("2024-03-01 10:00:00.3", "100ms", "%Y-%m-%d %H:%M:%S")),),
    "every row twice": (LOG.loc[K.repeat(2)].to_csv(index=False),),
    "serial plotter": ("Booting\n" + lines("t:{t},x:{x},u:{u}"),),
    "serial monitor": ("10:00:00.000 -> x,u\n" + lines("10:00:{t:06.3f} -> {x},{u}"),),
    "JSON lines": ("".join(json.dumps(row) + "\n" for row in LOG.to_dict("records")),),
    "oscilloscope": (
        "Model,X200\nSample Interval,0.1\n\n" + CSV.replace("time", "TIME").replace(repr(X[50].item()), "9.9e37"),
        0.1,
        197,
    ),
}


@pytest.mark.parametrize("case", READABLE)
def test_log_gives_the_right_model(identify, case):
    assert_right(identify(READABLE[case][0]), *READABLE[case][1:])


@pytest.mark.parametrize(
    ("case", "word"),
    [("NUL after", "4,097 NUL"), ("last words", "line 202, 'Done.'"), ("every row twice", "200 rows")],
)
def test_what_was_skipped_is_said(identify, case, word):
    with pytest.warns(UserWarning, match=word):
        assert word in repr(identify(READABLE[case][0]))


def test_log_without_a_header_has_numbered_columns(identify):
    bare = CSV.replace("time,x,u\n0.0,0.0,0.0", "0.0,0,0")
    with pytest.raises(ValueError, match=r"no header.*by number, from 0 to 2"):
        identify(bare)
    for text in (bare, savetxt(""), "Rig 4\n" + bare, bare.replace(",", ";").replace(".", ",")):
        assert_right(fit := identify(text, 1, "2"))
        assert "no header" in repr(fit)


@pytest.mark.parametrize(
    ("text", "argument", "value", "dt", "pairs"),
    [
        (stamped(f"{k // 60:02}:{k % 60:02}" for k in K), "time_format", "mm:ss", 1, 199),
        (stamped(dates("2024-03-01", "D", "%d/%m/%Y", 12)), "time_format", "day-first", 86400, 11),
        (stamped(np.floor(np.sqrt(K))), "dt", 0.1, 0.1, 199),
    ],
    ids=["minutes or hours", "days or months", "uneven stamps"],
)
def test_ambiguous_log_names_the_argument_that_settles_it(identify, text, argument, value, dt, pairs):
    with pytest.raises(ValueError, match=argument):
        identify(text)
    assert_right(identify(text, **{argument: value}), dt, pairs)


def test_samples_dropped_at_regular_turns_look_like_rounding_until_dt_is_given(identify):
    text = stamped(K / 10, rows=K % 4 != 3)
    assert "dropped at regular turns instead, set dt to 0.1." in identify(text).notes[0]
    assert_right(identify(text, dt=0.1), pairs=100)


def test_header_whose_words_do_not_match_the_cells_is_refused(identify):
    with pytest.raises(ValueError, match="4 words, and its rows have 3 cells"):
        identify(savetxt("wall time x u"))


def test_matlab_and_numpy_files(tmp_path):
    signals = {"t": K / 10, "x": X, "u": U}
    scipy.io.savemat(tmp_path / "plain.mat", signals | {"gain": 3, "note": "text"}, oned_as="column")
    scipy.io.savemat(tmp_path / "struct.mat", {"run": signals})
    np.savez(tmp_path / "arrays.npz", **signals)
    with h5py.File(tmp_path / "v73.mat", "w", userblock_size=512) as file:
        file.update({name: values[None] for name, values in signals.items()})
    for path in list(tmp_path.iterdir()):
        assert_right(dmac.identify(path, "x", "u"))
    scipy.io.savemat(tmp_path / "matrix.mat", {"t": K / 10, "x": np.c_[K, X], "u": U[:-1]})
    assert_right(dmac.identify(tmp_path / "matrix.mat", "x2", "u"))
    (tmp_path / "cut.mat").write_bytes((tmp_path / "plain.mat").read_bytes()[:300])
    with pytest.raises(ValueError, match="cannot be read"):
        dmac.identify(tmp_path / "cut.mat", "x", "u")


def test_workbook(tmp_path):
    with pd.ExcelWriter(tmp_path / "log.xlsx") as book:
        pd.DataFrame({"about": ["Rig 4"]}).to_excel(book, sheet_name="notes")
        LOG.to_excel(book, sheet_name="run", index=False, startrow=2, startcol=1)
    assert_right(dmac.identify(tmp_path / "log.xlsx", "x", "u"))
    with pd.ExcelWriter(tmp_path / "log.xlsx", mode="a") as book:
        LOG[:50].to_excel(book, sheet_name="again", index=False)
    with pytest.raises(ValueError, match="Set sheet to one of: run, again"):
        dmac.identify(tmp_path / "log.xlsx", "x", "u")
    assert_right(dmac.identify(tmp_path / "log.xlsx", "x", "u", sheet="again"), pairs=49)


def test_index_of_a_dataframe_is_its_clock():
    for frame in (LOG.set_index("time"), LOG[["x", "u"]].set_axis(pd.to_timedelta(100 * K, "ms"))):
        assert_right(dmac.identify(frame[HOLED], "x", "u"), pairs=178)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "clock"),
    [
        (CSV, "'time', read as seconds (assumed)"),
        (CSV.rstrip(), "'time', read as seconds (assumed)"),
        (stamped(43200 + K / 10), "'time', read as seconds (assumed)"),
        (stamped(100 * K, "ms_of_day"), "'ms_of_day', read as milliseconds"),
        (stamped(100 * K, "time_of_day_ms"), "'time_of_day_ms', read as milliseconds"),
        (stamped(K / 600, "time [min] on day 2"), "'time [min] on day 2', read as minutes"),
        (stamped(K / 10, "X").replace("u\n", "u\nSecond,Volt,Volt\n"), "'X', read as seconds"),
        (stamped(100 * K).replace("u\n", "u\n# ms,V,V\n"), "'time', read as milliseconds"),
        (stamped(K / 10, "T (s)"), "'T (s)', read as seconds"),
    ],
    ids=range(9),
)
def test_clock_and_unit_are_printed_and_a_clear_one_gives_no_warning(identify, text, clock):
    assert_right(fit := identify(text))
    assert f"\nclock: column {clock}\n" in repr(fit)


@pytest.mark.parametrize(
    ("text", "cure", "dt"),
    [
        (stamped(2 * 10**7 * K, "%time"), {"time_format": "ns"}, 0.02),
        (stamped(10**12 + 2 * 10**7 * K, "%time"), {"time_format": "ns"}, 0.02),
        (stamped(20 * K), {"time_format": "ms"}, 0.02),
        (stamped(45000 + K / 1440), {"time_format": "days"}, 60),
        (stamped(739000 + K / 24), {"time_format": "days"}, 3600),
        (stamped(45000 + K, "Date"), {"time_format": "days"}, 86400),
        (stamped(K / 10, "day_time"), {"time_format": "s"}, 0.1),
        (stamped(K / 10, "time_s", timestamp=K), {"time": "time_s"}, 0.1),
        (stamped([""] * 200), {"dt": 0.1}, 0.1),
    ],
    ids=range(9),
)
def test_doubtful_clock_gives_a_warning_that_names_the_cure(identify, text, cure, dt):
    with pytest.warns(UserWarning, match=rf"(Set|Give) {next(iter(cure))}\b"):
        identify(text)
    assert_right(fit := identify(text, **cure), dt)
    assert not fit.notes


@pytest.mark.parametrize("stamps", [2 * 10**7 * K, 45000 + K / 1440], ids=["nanoseconds", "days"])
def test_given_sample_time_finds_the_gaps_of_a_clock_in_any_unit(identify, stamps):
    assert_right(identify(stamped(stamps, rows=HOLED), dt=60), 60, 178)


@pytest.mark.parametrize(("separator", "place"), [(",", 3), (";", 0), ("\t", 1), (" ", 3)])
def test_word_in_each_row_does_not_make_a_header(identify, separator, place):
    (log := LOG.copy()).insert(place, "mode", "heating")
    text = log[HOLED].to_csv(index=False, header=False, sep=separator, decimal="," if separator == ";" else ".")
    assert_right(identify(text, list(log).index("x"), list(log).index("u")), pairs=178)


def test_labview_file_with_an_empty_time_column(identify):
    above = "LabVIEW Measurement\t\nChannels\t2\t\t\nDelta_X\t0.100000\t0.100000\t\n***End_of_Header***\t\t\t\n"
    assert_right(identify(above + "X_Value\tx\tu\tComment\n" + lines("\t{x}\t{u}")))


def test_quoted_cell_may_run_over_several_lines(identify):
    log = LOG.assign(note=np.where(K == 50, 'valve "B"\n\n3,4,5,6', ""))
    assert_right(identify(log.to_csv(index=False)))
    assert_right(identify(log.drop(columns="time").to_csv(index=False)), dt=None)
    assert_right(identify(CSV.replace("x", '"x\n(V)"', 1)))
    assert_right(identify(CSV.replace("\n5.0,", '\n"never closed\n5.0,')))
    with pytest.raises(ValueError, match="Line 104, column 'x': 'high'"):
        identify(log.to_csv(index=False).replace(repr(X[100].item()), "high"))


@pytest.mark.parametrize(
    ("form", "lost"),
    [
        ("{t},{u},{x}", 18),
        ("{t},{u},{x:.12e}", 2),
        ("{t},{u},{x:.12e}", 4),
        ("{t},{x:.12f},{u:.12f}", 28),
        ('"{t}","{u}","{x}"', 18),
        ("t:{t} u:{u} x:{x}", 18),
    ],
)
def test_last_line_that_is_cut_off_is_left_out(identify, form, lost):
    header = "" if "t:" in form else "t,u,x\n" if form.index("u") < form.index("x") else "t,x,u\n"
    with pytest.warns(UserWarning, match=f"last line, {200 + bool(header)}, which seems to be cut off"):
        assert_right(identify(header + lines(form)[:-lost]), pairs=198)


@pytest.mark.parametrize(
    ("column", "rows", "marks"),
    [
        ("x", [50], [-9999]),
        ("x", [0], [0]),
        ("x", [7, 50, 90], [999.9, -127, 1e30]),
        ("x", range(40, 140), [85]),
        ("u", [50], [65535]),
        ("u", [50, 51], [-32768]),
    ],
)
def test_marks_for_no_reading_can_be_declared(column, rows, marks):
    log = LOG.assign(x=20 + X, u=1 + U)
    log.loc[list(rows), column] = np.resize(marks, len(rows))
    fit = dmac.identify(log.astype({"x": "f4", "u": "f4"}), "x", "u", missing=marks)
    assert [fit.A.item(), fit.B.item()] == pytest.approx([0.9, 0.5], abs=1e-5)
    assert not fit.notes


def test_total_below_the_rows_is_skipped(identify):
    assert identify(CSV + "Total,4000,900\n").notes == ("Skipped the last 1 rows, which have no time.",)


def test_command_takes_marks_and_prints_the_clock(tmp_path, capsys):
    (tmp_path / "log.csv").write_text(CSV.replace(str(X[50]), "-9999").replace(str(U[90]), "ERR"))
    command = ["identify", str(tmp_path / "log.csv"), "--state", "x", "--input", "u", "--missing", "ERR"]
    assert main([*command, "--missing", "-9999"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert "clock: column 'time', read as seconds (assumed)" in lines and "A = [[ 0.9]]" in lines


def test_index_of_times_that_disagrees_with_a_time_column_is_pointed_out():
    log = LOG.set_axis(pd.date_range("2024", periods=200, freq="s"))
    with pytest.warns(UserWarning, match="The clock is the index.*'time' runs at another pace"):
        dmac.identify(log, "x", "u")
    assert_right(dmac.identify(log, "x", "u", time="time"))


def scope(*labelled):
    """Simulink's "structure with time"."""
    return {"time": K / 10, "signals": np.array(list(labelled), [("label", object), ("values", object)])}


@pytest.mark.parametrize(
    ("variables", "state", "input"),
    [
        ({"tout": K / 10, "yout": np.c_[X, U]}, "yout1", "yout2"),
        ({"scope": scope(("x", X), ("u", U))}, "x", "u"),
        ({"scope": scope(("", X), ("", U))}, "signals1", "signals2"),
        ({"x": scope(("", X)), "u": scope(("", U))}, "x", "u"),
        ({"x": scope(("speed", X)), "u": U}, "values", "u"),
        ({"t": K / 10, "x1": X, "x": np.c_[K, U]}, "x1", "x2"),
        ({"t": K / 10, "x": np.c_[X, K], "x1": U}, "x(:,1)", "x1"),
        ({"a": {"t": K, "x": K, "u": K}, "b": {"t": K / 10, "x": X, "u": U}}, "b.x", "b.u"),
    ],
    ids=range(8),
)
def test_layouts_of_matlab_and_simulink(tmp_path, variables, state, input):
    scipy.io.savemat(tmp_path / "log.mat", variables)
    assert_right(dmac.identify(tmp_path / "log.mat", state, input))


def test_simulink_structure_in_version_7_3(tmp_path):
    with h5py.File(tmp_path / "log.mat", "w", userblock_size=512) as file:
        file["scope/time"] = K[None] / 10
        for name, values in {"x": X, "u": U}.items():
            file[f"#refs#/values{name}"], file[f"#refs#/label{name}"] = values[None], np.uint16([[ord(name)]])
            file[f"#refs#/label{name}"].attrs["MATLAB_class"] = np.bytes_("char")
        for field in ("values", "label"):
            references = [[file[f"#refs#/{field}{name}"].ref] for name in "xu"]
            file.create_dataset(f"scope/signals/{field}", data=references, dtype=h5py.ref_dtype)
    assert_right(dmac.identify(tmp_path / "log.mat", "x", "u"))


def test_objects_in_a_numpy_file_are_passed_over_and_never_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    np.savez(tmp_path / "log.npz", settings={"rig": Trap()}, t=K / 10, x=X, u=U)
    assert_right(dmac.identify(tmp_path / "log.npz", "x", "u"))
    assert not (tmp_path / "unpickled").exists()
