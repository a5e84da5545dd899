"""What is counted in a summary, and what is said about the rest."""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from scipy import stats
from simple import Proportional, idling, lag

import dmac_jax as dmac
from dmac_jax._cli import output

decay = idling(lag, x0=1)  # y is 1, A and A².


def test_verdict_is_about_the_true_error():
    noisy = idling(lag, steps=200, sensor_noise=0.05)
    study = dmac.sweep(noisy, seeds=8)
    assert (study.final_error > 0.05).all()
    assert dmac.summarize(study).tracks[0] == 1
    assert dmac.summarize(study.drop_vars("true_final_error")).tracks[0] == 0  # As in a result of format 1.
    assert dmac.tune(noisy, "A", iterations=1, seeds=1, validation_seeds=4).history.validation_tracks[0] == 1


@pytest.mark.filterwarnings("ignore:rise_time is infinite")
def test_masked_runs_are_left_out():
    study = dmac.sweep(decay, {"A": [0.1, 0.5, 1e9]}, seeds=8)
    masked = study.where((study.seed < 3) & (study.A < 1))
    table = dmac.summarize(masked)
    assert table.runs.tolist() == [3, 3, 0]
    np.testing.assert_array_equal(table[["tracks", "diverged"]], [[1, 0], [0, 0], [np.nan, np.nan]])
    assert dmac.summarize(masked, against={"A": 0.1}).loc[(0.5, "tracks"), ["pairs", "left_out"]].tolist() == [3, 0]
    assert dmac.replay(masked, plot=False).experiment.plant.A == 0.5
    top, bottom = dmac.plotting.sensitivity(masked)
    np.testing.assert_allclose(top.lines[0].get_ydata(), [0.01, 0.25, np.nan])
    np.testing.assert_array_equal(bottom.lines[0].get_ydata(), [1, 0, np.nan])


def test_comparison_says_how_many_pairs_count():
    """x⁺ = x + gain·(1 − x) rises within 10 samples only if the gain is above 1 − 0.1^(1/9)."""
    experiment = dmac.Experiment(dmac.plants.Linear(1, 1, x0=0), Proportional(C=[1], gain=jnp.array(0.3)), 1, 10)
    study = dmac.sweep(experiment, {"B": [1, 2], "gain": stats.uniform(0.15, 0.2)}, seeds=16)
    rises = int((study.gain > 1 - 0.1 ** (1 / 9)).sum())
    with pytest.warns(UserWarning, match=f"rise_time is infinite in some runs.* {rises} of 16 pairs"):
        table = dmac.summarize(study, against={"B": 1})
    assert 0 < rises < 16
    assert table.loc[(2, "rise_time"), ["pairs", "left_out"]].tolist() == [rises, 16 - rises]
    assert f"over {rises} of 16 seeds" in dmac.plotting.comparison(study, "rise_time")[1].get_xlabel()


@pytest.mark.parametrize("name", ["rise_time", "tracks", "failed", "runs", "low", "metric"])
def test_parameter_keeps_its_name_in_every_table_and_plot(name):
    plant = dmac.plants.Map(lambda t, x, u, params: sum(params.values()) * x, x0=[1], params={name: 1})
    study = dmac.sweep(idling(plant), {name: [0.1, 0.2]}, seeds=2)
    assert dmac.summarize(study).final_error[0.2] == pytest.approx(0.04)
    assert dmac.summarize(study, against={name: 0.1}).difference[0.2, "final_error"] == pytest.approx(0.03)
    assert output.summary(dmac.summarize(study)).split()[0] == name
    assert dmac.plotting.sensitivity(study)[1].get_xlabel() == name.replace("_", " ")
    np.testing.assert_array_equal(study["rise_time_metric" if name == "rise_time" else "rise_time"][1], 1)


def test_one_parameter_explains_everything():
    indices = dmac.sobol_indices(decay, {"A": stats.uniform()}, samples=256)
    np.testing.assert_allclose([indices.first_order, indices.total_order], 1, atol=0.03)


def test_indices_of_round_off_come_with_a_warning():
    with pytest.warns(UserWarning, match="round-off"):
        dmac.sobol_indices(decay, {"A": stats.uniform(0.5, 1e-15), "B": stats.uniform()}, samples=16)


@pytest.mark.parametrize(
    "make",
    [
        lambda: stats.rv_histogram(([1, 0, 3], [0, 0.25, 0.5, 0.75]), density=False),
        lambda: stats.rv_discrete(values=([0, 1], [0.25, 0.75])),
    ],
    ids=["histogram", "table"],
)
def test_distribution_from_the_users_own_data(make, tmp_path):
    study = dmac.sweep(decay, {"A": make()}, seeds=16, store=tmp_path)
    assert ((study.A < 0.25).sum(), (study.A >= 0.5).sum()) == (4, 12)
    xr.testing.assert_identical(dmac.sweep(decay, {"A": make()}, seeds=16, store=tmp_path), study)
