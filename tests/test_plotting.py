import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import dmac_jax as dmac
from dmac_jax import plotting


@pytest.fixture
def study():
    """Errors of R·(seed + 1)/1000. At μ = 2, two of five runs diverge for R = 1, and all for R = 100."""
    coords = {"R": [0.01, 1, 100], "mu": [1, 2], "seed": range(5)}
    zeros = xr.DataArray(np.zeros((3, 2, 5), int), coords)
    status = zeros + ((zeros.mu == 2) & ((zeros.R == 100) | ((zeros.R == 1) & (zeros.seed < 2))))
    error = (zeros + zeros.R * (zeros.seed + 1) / 1000).where(status == 0)
    return xr.Dataset({"status": status, "final_error": error}, attrs={"tolerance": 0.05})


def test_sensitivity_ranks_failed_runs_worst_and_shows_their_share(study):
    _, given = plt.subplots(2)
    top, bottom = plotting.sensitivity(study.sel(mu=2), axes=given)
    assert (top, bottom) == tuple(given)
    np.testing.assert_allclose(top.lines[0].get_ydata(), [3e-5, 5e-3, np.inf])
    np.testing.assert_allclose([line.get_ydata() for line in bottom.lines], [[1, 0.6, 0], [0, 0.4, 1]])
    assert top.get_xscale() == top.get_yscale() == "log"


def test_heatmap_writes_failures_into_their_cells(study):
    ax = plotting.heatmap(study, "final_error")
    assert [text.get_text() for text in ax.texts if "fail" in text.get_text()] == ["0.005\n40% fail", "100% fail"]
    with pytest.raises(ValueError, match="two parameters"):
        plotting.heatmap(study.sel(mu=1))


def test_response_of_a_failed_run_stops_and_says_so():
    run = dmac.simulate(dmac.examples.unstable_linear().replace(excitation=0, divergence_limit=10))
    output = run.plot()[0]
    assert "diverged" in output.get_title("right")
    assert "diverged" in repr(run)
    assert len(output.lines[0].get_xdata()) == run.valid_steps < 1000


def test_experiment_prints_briefly():
    text = repr(dmac.examples.burgers())
    assert "Burgers(nu=0.1" in text
    assert "control_direction=1" in text
    assert len(text.splitlines()) < 14
