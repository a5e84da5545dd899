import pytest

from dmac_jax._cli import main


def test_run_prints_metrics_and_saves_a_figure(tmp_path, capsys):
    assert main(["run", "unstable-linear", "--set", "R=1", "--figure", str(tmp_path / "run.png")]) == 0
    assert "final_error" in capsys.readouterr().out
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


def test_sweep_prints_one_row_per_case(tmp_path, capsys):
    figure = tmp_path / "new" / "study.svg"
    assert main(f"sweep unstable_linear --vary R=log:0.1:10:3 --seeds 4 --figure {figure}".split()) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1:4]]
    assert [row[:3] for row in rows] == [[R, "4", "100.0%"] for R in ("0.1", "1", "10")]
    assert figure.exists()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run vanderpol", "Did you mean 'van_der_pol'"),
        ("run van_der_pol --set mu", "NAME=VALUE"),
        ("run van_der_pol --set forgetting=2", "forgetting must be in"),
        ("run van_der_pol --seed x", "--seed"),
        ("run van_der_pol --figure run.doc", "must end in"),
        ("sweep van_der_pol --vary R=log:1:2", "START:STOP:COUNT"),
        ("sweep van_der_pol --vary R=", "is empty"),
        ("walk", "No such command"),
    ],
)
def test_mistake_is_one_line_and_a_nonzero_exit(command, message, capsys):
    assert main(command.split()) != 0
    out, err = capsys.readouterr()
    assert not out
    assert message in err
    assert err.count("\n") == 1


def test_existing_result_is_not_replaced_unasked(tmp_path):
    figure = tmp_path / "run.png"
    figure.write_text("mine")
    assert main(["run", "unstable_linear", "--figure", str(figure)]) == 1
    assert figure.read_text() == "mine"
    assert main(["run", "unstable_linear", "--figure", str(figure), "--force"]) == 0
    assert figure.read_bytes().startswith(b"\x89PNG")
