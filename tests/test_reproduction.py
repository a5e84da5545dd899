import pandas as pd
import pytest
import xarray as xr

from dmac_jax._cli import main


@pytest.mark.examples
def test_quick_reproduction_writes_figures_data_and_one_report(tmp_path):
    command = ["reproduce", "--quick", "--output", str(tmp_path)]
    assert main(command) == 0
    assert len(list(tmp_path.glob("*.png"))) == 11
    for path in tmp_path.glob("*.png"):
        assert xr.load_dataset(path.with_suffix(".nc")).data_vars
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert report.count("src=") == report.count('src="data:image/png;base64,') == 11

    claims = pd.read_csv(tmp_path / "claims.csv").set_index(["example", "claim", "settings"]).sort_index()
    rate = claims.successes / claims.runs
    assert rate["Burgers", "does not diverge", "as published"] == 0
    assert rate["Burgers", "tracks the reference", "with options"] == 1
    assert ((claims.low <= rate + 1e-12) & (rate <= claims.high + 1e-12) & (claims.low < claims.high)).all()
    assert main(command) == 1
