"""Logs in files: their encodings, their headers, and sizes out of the ordinary."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from reading import read

from dmac_jax._logs import delimited

K = np.arange(30)
LOG = pd.DataFrame({"time": K / 10, "x": np.sin(K).round(4), "u": np.cos(K).round(4)})
CSV = LOG.to_csv(index=False, lineterminator="\n")


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "log.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "log.txt"

    return save


def assert_read(log, values=LOG[["x", "u"]], dt=0.1):
    np.testing.assert_allclose(log.values, values, rtol=1e-12)
    assert (log.dt, log.consecutive.all()) == (dt and pytest.approx(dt), True)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "cp1252"]
)
@pytest.mark.parametrize(("before", "after"), [(0, 0), (0, 4097), (512, 3)])
def test_encoding_is_detected_with_or_without_padding(saved, encoding, before, after):
    text = "\0" * before + CSV.replace("x", "Füllung € (m³)") + "\0" * after
    log = read(saved(text.encode(encoding)), "Füllung €")
    assert_read(log)
    assert len(log.notes) == bool(after)


def test_short_file_with_symbols_is_still_taken_for_utf_8(saved):
    assert_read(
        read(saved(LOG[:5].to_csv(header=["t", "é", "Δp ✅"], index=False)), "é", "Δp ✅"), LOG[["x", "u"]][:5]
    )


def test_other_code_page_garbles_only_the_names_until_it_is_given(saved):
    path = saved(CSV.replace("time", "time (時間、秒)").encode("cp932"))
    assert_read(read(path))
    assert "時間、秒" in read(path, encoding="cp932").clock
    with pytest.raises(ValueError, match="not valid utf-8"):
        read(path, encoding="utf-8")
    with pytest.raises(ValueError, match="Unknown encoding 'klingon'"):
        read(path, encoding="klingon")


def probes(count, header, cell="{}"):
    values = np.random.default_rng(0).normal(size=(30, count * cell.count("{}")))
    places = "".join(f"# Probe {i} (0.{i} 0.05 0)\n" for i in range(count))
    rows = (f"{k / 10:13g} " + " ".join([cell] * count).format(*row) for k, row in enumerate(values))
    return places + header.format("".join(f"{i:14}" for i in range(count))) + "\n".join(rows) + "\n", values


@pytest.mark.parametrize("header", ["#       Probe{}\n#        Time\n", "# Time{}\n"])
@pytest.mark.parametrize(("count", "cell"), [(1, "{}"), (3, "{}"), (250, "{}"), (2, "({} {} {})")])
def test_probes_of_openfoam_keep_their_clock(saved, header, count, cell):
    text, values = probes(count, header, cell)
    for time in (None, "Time"):
        assert_read(log := read(saved(text), "*", [], is_field=True, time=time), values)
        assert (log.clock, log.notes) == ("column 'Time', read as seconds (assumed)", [])


def test_probe_answers_to_its_number(saved):
    text, values = probes(3, "# Probe{}\n# Time\n")
    assert_read(read(saved(text), ["0", "2"], "1"), values[:, [0, 2, 1]])


@pytest.mark.parametrize("form", ["{}", '"{}"'])
def test_long_rows_are_read_whole(saved, form):
    names, values = [f"pixel{i:0>150}" for i in range(1000)], np.random.default_rng(0).normal(size=(3, 1001))
    rows = [["time", *names, "u"], *([k / 10, *(f"{x:.150f}" for x in row)] for k, row in enumerate(values))]
    text = "".join(",".join(map(form.format, row)) + "\n" for row in rows)
    assert_read(read(saved(text), "pixel*", is_field=True), values)


def test_line_past_the_limit_is_named(saved, monkeypatch):
    monkeypatch.setattr(delimited, "_LONGEST", 1000)
    with pytest.raises(ValueError, match=r"Line 32 of .* has over 1,000 characters"):
        read(saved(CSV + "1.5," * 300))


@pytest.mark.parametrize("stray", ["XFD20000", "XFD1", "A20000", "F3"])
def test_stray_cell_in_a_workbook_is_no_concern(tmp_path, stray):
    book = openpyxl.Workbook()
    for row in [list(LOG), *LOG.to_numpy().tolist()]:
        book.active.append(row)
    book.active[stray] = "checked"
    book.save(tmp_path / "log.xlsx")
    assert_read(read(tmp_path / "log.xlsx"))


@pytest.mark.parametrize(
    "text",
    ["t,x,u", "t;x;u\n;;\n", "# t x u\n", "Rig 4\nt,x1,u1\n", "t,x,u\ns,m3/h,%\n", "t,x,u\n\n\n"],
    ids=range(6),
)
def test_header_without_rows_is_named_as_the_cause(saved, text):
    with pytest.raises(ValueError, match="but no rows"):
        read(saved(text))


@pytest.mark.parametrize("options", [{}, {"decimal": ","}, {"header": False}])
def test_single_column_is_a_log(saved, options):
    path = saved(LOG.x.to_csv(index=False, sep=";", **options))
    assert_read(read(path, "0" if "header" in options else "x", []), LOG[["x"]], None)


def test_decimal_commas_that_begin_late_are_read(saved):
    x = np.append(np.zeros(300), np.arange(5) / 4)
    text = "x;u\n" + "".join(f"{each:g};1\n".replace(".", ",") for each in x)
    assert_read(read(saved(text)), np.c_[x, np.ones(305)], None)


def test_points_among_decimal_commas_are_refused(saved):
    with pytest.raises(ValueError, match=r"column 'u': '1\.250' is not a number"):
        read(saved("x;u\n0,5;1.250\n0,7;1.500\n"))


def test_brackets_in_rows_parted_by_spaces_shift_no_column(saved):
    with pytest.raises(ValueError, match="3 words, and its rows have 4 cells"):
        read(saved("t x u\n" + "".join(f"{k} (s) 1 2\n" for k in K)))


def test_quote_that_is_never_closed_swallows_no_rows(saved):
    log = LOG.assign(pipe=np.where(K == 3, "1/2#", ""), note=np.where(K == 3, "#open", "shut"))
    assert_read(read(saved(log.to_csv(index=False).replace("#", '"'))))
