import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.signal import lfilter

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


NAMES = {"x": [r"$\bad{ (°C)", "flow (L/s)", "_level (cm)"], "u": ["heater (W)", "valve (%)"], "time": "$s"}
RIG = dmac.Experiment(
    dmac.plants.Linear(0.5 * np.eye(3), [[1, 0], [0, 1], [1, 1]], x0=[0, 0, 0], signal_names=NAMES),
    dmac.PID(np.eye(3)[:2], Kp=0.2, Ki=0.1, limits=dmac.InputLimits(0, [3, 1000])),
    reference=[2, 1],
    steps=60,
)


def drawn(axes):
    """The axes of a figure by their labels, once it is known that no legend lies on any or leaves the figure."""
    figure = np.ravel(axes)[0].figure
    figure.canvas.draw()
    for legend in filter(None, (ax.get_legend() for ax in figure.axes)):
        box = legend.get_window_extent()
        assert not any(box.overlaps(ax.bbox) for ax in figure.axes) and figure.bbox.contains(box.x1, box.y1)
    return {ax.get_ylabel().replace("\\$", "$").strip("\u200b"): ax for ax in figure.axes}


def levels(ax, label):
    return [line.get_ydata()[0] for line in ax.lines if line.get_label() == label]


def test_run_shows_limits_and_tolerance_with_an_axis_for_each_unit():
    panels = drawn(axes := dmac.simulate(RIG).plot())
    assert len(axes) == 4 and {*NAMES["x"][:2], *NAMES["u"]} < set(panels)
    assert levels(panels["heater (W)"], "limit") == [0, 3] and levels(axes[2], "tolerance") == [0.05]
    assert "limit at 1000, out of view" in str(panels["valve (%)"].get_legend().texts)


def test_run_shows_bounds_also_of_a_sensor_that_is_no_output():
    panels = drawn(dmac.simulate(dmac.examples.cart_pole().replace(xi_max=[0.8, np.inf, 0.12, np.inf])).plot())
    assert levels(panels["position (m)"], "bound") == [0.8] and levels(panels["angle (rad)"], "bound") == [0.12]


def test_tuning_and_fit_show_every_channel_by_itself():
    tuned = dmac.tune(RIG, "Kp", iterations=1, seeds=1, validation_seeds=1)
    assert {*NAMES["x"][:2], *NAMES["u"]} < set(drawn(tuned.plot()))
    u = np.random.default_rng(0).normal(size=(200, 2))
    log = pd.DataFrame({"T": lfilter([0, 1], [1, -0.5], u.sum(1)), "watts": u[:, 0], "degrees": u[:, 1]})
    panels = drawn(dmac.identify(log, "T", ["watts", "degrees"]).plot())
    assert [len(panels[name].lines) for name in ("watts", "degrees")] == [1, 1]


def test_study_shows_the_tolerance_and_round_ticks(study):
    drawn(plotting.sensitivity(study))
    random = dmac.sweep(RIG, {"dt": stats.loguniform(0.1, 2)}, seeds=128, keep="u")
    top, bottom = plotting.sensitivity(random, "dt")
    drawn(top)
    assert {"0.2", "0.5", "1"} <= {label.get_text() for label in bottom.get_xticklabels()}
    assert levels(plotting.sensitivity(study.sel(mu=1))[0], "tolerance") == [0.05]
    assert "valve (%)" in next(iter(drawn(plotting.responses(random, "u", 1))))


def test_explore_starts_exactly_and_keeps_its_axes_and_the_starting_curve():
    car = dmac.examples.cruise()
    view = dmac.explore(car, {"calm": (0.3, 30), "slope": (-0.05, 0.1)}, seeds=4)
    slider, axes = view.sliders["slope"], view._figure._figure.axes
    assert (notch := -slider.min / slider.step) == pytest.approx(round(notch))
    ranges, start = [ax.get_ylim() for ax in axes], np.median(view.study.y, 0)[:, 0]
    slider.value, view.sliders["calm"].value = 6.9e-18, 10
    assert view.experiment.plant.params["slope"] == 0 and view.experiment.controller.calm == 10
    assert [ax.get_ylim() for ax in axes] == ranges
    np.testing.assert_array_equal(axes[0].lines[0].get_ydata(), start)
    slider.value = 0.1  # The car slows down, out of the first view.
    assert axes[0].get_ylim()[0] <= np.median(view.study.y, 0).min() < ranges[0][0]
