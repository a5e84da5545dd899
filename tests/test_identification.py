import numpy as np
import pandas as pd
import pytest

import dmac_jax as dmac
from dmac_jax._cli import main

A, B = np.array([[0.9, 0.1], [-0.2, 0.7]]), np.array([[0.5], [0.3]])


def record():
    u, x = np.random.default_rng(0).normal(size=(60, 1)), np.zeros((60, 2))
    u[0] = 0
    for k in range(59):
        x[k + 1] = A @ x[k] + B @ u[k]
    return pd.DataFrame(
        {"Time (s)": 0.5 * np.arange(60), "Temp (°C)": 20 + x[:, 0], "Flow": x[:, 1], "Valve": 40 + u[:, 0]}
    )


LOG = record()
CLEAN = LOG.to_csv(index=False, lineterminator="\n")
LINES = CLEAN.splitlines(keepends=True)
UNTIMED = LOG.iloc[:, 1:].to_csv(index=False, lineterminator="\n").splitlines(keepends=True)


@pytest.fixture
def identify(tmp_path):
    def from_content(content, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else "".join(content).encode())
        return dmac.identify(path, ["Temp", "flow"], "Valve", **options)

    return from_content


def assert_exact(fit, pairs=59):
    np.testing.assert_allclose(np.hstack([fit.A, fit.B]), np.hstack([A, B]), atol=1e-10)
    assert fit.pairs == pairs


SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.encode("utf-16"),
    "utf16_unmarked": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "decimal_commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted_decimal_commas": LOG.to_csv(index=False, decimal=","),
    "tabs": CLEAN.replace(",", "\t"),
    "header_style": [LINES[0].upper().replace(",", " , "), *LINES[1:]],
    "title": ["Rig 4, morning run\n", "\n", *LINES],
    "units_row": [LINES[0], "s,°C,l/min,%\n", *LINES[1:]],
    "empty_rows": [*LINES[:9], "\n", ",,,\n", *LINES[9:], "\n\n"],
    "trailing_separator": [LINES[0], *(line.replace("\n", ",\n") for line in LINES[1:])],
    "dates": LOG.assign(**{"Time (s)": pd.date_range("2026-03-01 23:59:30", periods=60, freq="s")}).to_csv(
        index=False
    ),
    "untimed": UNTIMED,
}


@pytest.mark.parametrize("variant", SAME)
def test_files_as_people_save_them_give_the_same_fit(identify, variant):
    assert_exact(identify(SAME[variant]))


def test_gaps_never_pair_distant_samples(identify):
    assert_exact(identify(LINES[:20] + LINES[21:]), pairs=57)
    assert_exact(identify([*UNTIMED[:20], "NaN,,3\n", *UNTIMED[21:]]), pairs=57)
    assert_exact(identify([*UNTIMED[:20], "\n", *UNTIMED[25:]], empty_rows="gap"), pairs=53)
    assert_exact(dmac.identify(LOG.drop(index=[7, 8]), ["Temp", "Flow"], "Valve"), pairs=56)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (LINES[0], "fewer than two rows"),
        (b"PK\x03\x04", "workbook"),
        (CLEAN.replace("Valve", "Valves"), "no column 'Valve'. Did you mean 'Valves'"),
        ([*LINES[:5], "2,20,high,40\n", *LINES[6:]], "Line 6, column 'Flow': 'high'"),
        ([*LINES[:5], "2,20,5,0,40\n", *LINES[6:]], "Line 6 .* more cells"),
        ([*UNTIMED[:20], "\n", *UNTIMED[20:]], "Line 21 holds no sample"),
        ([LINES[0], *LINES[:0:-1]], "must increase"),
        (LOG.assign(Valve=1).to_csv(index=False), "Valve never changes"),
        (LOG.assign(Valve="1,250").to_csv(index=False), "decimals or thousands"),
    ],
    ids=range(10),
)
def test_unusable_logs_get_a_message_that_names_the_cause(identify, content, message):
    with pytest.raises(ValueError, match=message):
        identify(content)


def test_file_past_the_size_limit_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(10**8 + 10**6)
    with pytest.raises(ValueError, match="101 MB, and the limit is 100 MB"):
        dmac.identify(tmp_path / "big.csv", "x", "u")


def test_fit_seeds_a_controller_in_its_own_scales(identify):
    fit = identify(CLEAN)
    seeded = fit.seed(dmac.DMAC(C=[1, 0], operating_point=dmac.OperatingPoint(xi_scale=[2, 4], u_scale=10)))
    scales = np.array([2, 4, 10])
    np.testing.assert_allclose(seeded.theta0, np.hstack([A, B]) * scales / scales[:2, None], atol=1e-10)
    phi = (LOG.to_numpy()[:-1, 1:] - [20, 0, 40]) / scales
    np.testing.assert_allclose(seeded.P0 @ phi.T @ phi, np.eye(3), atol=1e-10)
    np.testing.assert_array_equal(seeded.operating_point.xi_offset, [20, 0])


def test_command_prints_the_fit(tmp_path, capsys):
    LOG.to_csv(tmp_path / "log.csv")
    assert main(f"identify {tmp_path}/log.csv --state Temp --state Flow --input Valve".split()) == 0
    assert "A = [[ 0.9,  0.1]," in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "theta", "error"),
    [
        (
            "steps",
            [[0.997642, -0.000832, 0.002390, -0.000356], [0.002269, 0.994415, -0.000146, 0.001315]],
            [0.098, 0.161],
        ),
        (
            "random",
            [[1.001768, -0.017295, 0.005800, 0.001008], [0.004976, 0.983503, -0.000203, 0.003735]],
            [0.177, 0.287],
        ),
    ],
)
def test_measurements_of_a_real_heater_board(outside_data, name, theta, error):
    log = outside_data / f"tclab_mimo_{name}.txt"
    fit = dmac.identify(log, ["Temperature 1", "Temperature 2"], ["Heater 1", "Heater 2"], method="least_squares")
    np.testing.assert_allclose(np.hstack([fit.A, fit.B]), theta, atol=5e-7)
    np.testing.assert_allclose(fit.rms_error, error, atol=5e-4)
