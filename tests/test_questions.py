"""Studies that answer an engineer's questions."""

import json
import sys

import control
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import xarray as xr
from scipy import stats
from simple import Proportional, idling, lag

import dmac_jax as dmac
from dmac_jax._cli import main
from dmac_jax._studies import collector

decay = idling(lag, x0=1)  # y is 1, A and A².
linear = dmac.examples.unstable_linear()


def test_distribution_gives_each_seed_its_own_evenly_spread_value(tmp_path):
    grid = {"x0": [1, 2], "A": stats.uniform(0, 1)}
    study = dmac.sweep(decay, grid, seeds=64, store=tmp_path)
    assert study.status.dims == ("x0", "seed") and study.A.dims == ("seed",)
    np.testing.assert_array_equal(np.sort(np.floor(64 * study.A)), np.arange(64))
    np.testing.assert_allclose(study.final_error, study.x0 * study.A**2)
    np.testing.assert_array_equal(dmac.sweep(decay, grid, seeds=[40, 7, 2**32 - 1]).A[:2], study.A[[40, 7]])
    xr.testing.assert_identical(dmac.sweep(decay, grid, seeds=64, store=tmp_path), dmac.load(tmp_path))
    with pytest.raises(ValueError, match="differs in"):
        dmac.sweep(decay, grid | {"A": stats.uniform(0, 2)}, seeds=64, store=tmp_path)
    assert len(dmac.plotting.sensitivity(study, "A")[0].lines[0].get_xdata()) == 4


def test_distributions_in_commands_and_study_files(tmp_path, capsys):
    (tmp_path / "study.toml").write_text(
        'example = "unstable_linear"\n[sweep]\ngrid = { R = "loguniform(0.1, 10)" }'
    )
    command = ["sweep", str(tmp_path / "study.toml"), "--vary", "Q=uniform(loc=1, scale=2)"]
    assert main([*command, "--output", str(tmp_path / "out.nc"), "--figure", str(tmp_path / "out.png")]) == 0
    assert "100.0%  94-100%" in capsys.readouterr().out
    expected = dmac.sweep(linear, {"Q": stats.uniform(1, 2), "R": stats.loguniform(0.1, 10)})
    xr.testing.assert_equal(dmac.load(tmp_path / "out.nc"), expected)


def test_shares_have_exact_intervals():
    table = dmac.summarize(dmac.sweep(decay, {"tolerance": [1e-9, 0.25, 2], "A": stats.uniform(0, 1)}))
    expected = [stats.binomtest(count, 64).proportion_ci() for count in (0, 32, 64)]
    np.testing.assert_allclose(table[["tracks_low", "tracks_high"]], expected, atol=1e-9)


def test_own_metrics_are_computed_without_keeping_signals(tmp_path):
    def study(limit):
        metrics = {"sum": lambda run: run.y.sum(), "is small": lambda run: run.y[-1] < limit}
        return dmac.sweep(decay, {"A": [0.5, 1, 1e9]}, seeds=2, metrics=metrics, store=tmp_path)

    table = dmac.summarize(study(0.5))
    assert "time" not in study(0.5).dims
    np.testing.assert_array_equal(table[["sum", "is small"]], [[1.75, 1], [3, 0], [np.nan, 0]])
    with pytest.raises(ValueError, match=r"metrics\.is small, has changed"):
        study(0.6)


@pytest.mark.parametrize("reference", [2, -1, np.where(np.arange(400) < 100, 0, 2)], ids=["up", "down", "later"])
def test_step_metrics_agree_with_python_control(reference):
    plant = control.c2d(control.tf(1, [1, 1, 0]), 0.1)
    experiment = dmac.Experiment(plant, Proportional(1, jnp.array(2.0)), np.broadcast_to(reference, 400), 400)
    run, info = dmac.simulate(experiment), control.step_info(control.feedback(2 * plant), 0.1 * np.arange(400))
    np.testing.assert_allclose(
        [run.metrics["overshoot"], run.metrics["rise_time"]], [info["Overshoot"], info["RiseTime"]]
    )
    np.testing.assert_allclose(run.metrics["integrated_error"], 0.1 * abs(run.y - run.r).sum())


def test_sobol_indices_of_the_ishigami_function():
    def f(t, x, u, p):
        return jnp.sin(p["a"]) * (1 + 0.1 * p["c"] ** 4) + 7 * jnp.sin(p["b"]) ** 2

    experiment = idling(dmac.plants.Map(f, x0=0, params=dict.fromkeys("abc", 0)), 2)
    found = dmac.sobol_indices(
        experiment, dict.fromkeys("abc", stats.uniform(-np.pi, 2 * np.pi)), lambda run: run.y[1]
    )
    for order, exact in (("first_order", [0.3139, 0.4424, 0]), ("total_order", [0.5576, 0.4424, 0.2437])):
        np.testing.assert_allclose(found[order], exact, atol=0.02)
        assert ((found[f"{order}_low"] < exact) & (exact < found[f"{order}_high"])).all()
    assert dmac.plotting.sobol(found).get_yticklabels()[-1].get_text() == "a"


def test_sobol_indices_count_failed_runs_as_the_worst():
    with pytest.warns(UserWarning, match="runs failed"):
        found = dmac.sobol_indices(
            decay, {"A": stats.uniform(0, 200), "tolerance": stats.uniform(1, 1)}, samples=256
        )
    np.testing.assert_allclose(found.total_order, [1, 0], atol=0.05)
    assert found.failed_runs == 512


@pytest.fixture(scope="module")
def rivals():
    named = {"ours": linear.controller, "knows": dmac.LQR(R=0.2)}
    grid = {
        "controller": named,
        "plant": {"paper": linear.plant, "lag": lag},
        "sensor_noise": stats.uniform(0, 0.01),
    }
    return grid, dmac.sweep(linear.replace(steps=50), grid, seeds=8, keep="x")


def test_named_controllers_and_plants_share_seeds_and_are_compared_in_pairs(rivals, tmp_path):
    grid, study = rivals
    assert study.status.dims == ("controller", "plant", "seed")
    assert study.x.sel(plant="lag", state=1).isnull().all()
    ours, theirs = study.rms_error.sel(plant="paper")
    row, test = (
        dmac.summarize(study, against="knows").loc["ours", "paper", "rms_error"],
        stats.ttest_rel(ours, theirs),
    )
    np.testing.assert_allclose(
        [row.difference, row.low, row.high], [(ours - theirs).mean(), *test.confidence_interval()]
    )
    assert len(dmac.plotting.comparison(study.sel(plant="paper"))) == 3
    for _ in range(2):
        stored = dmac.sweep(linear.replace(steps=50), grid, seeds=8, keep="x", store=tmp_path)
    xr.testing.assert_equal(stored, study)
    xr.testing.assert_equal(dmac.load(tmp_path), study)


@pytest.mark.filterwarnings("error")
def test_any_entry_or_the_worst_can_be_replayed_even_from_a_file(rivals, tmp_path):
    _, study = rivals
    assert dmac.replay(study, worst="rms_error").run.metrics["rms_error"] == pytest.approx(
        study.rms_error.max().item()
    )
    dmac.save(study, tmp_path / "study.nc")
    collector.recent.clear()
    entry = dmac.load(tmp_path / "study.nc").sel(controller="knows", plant="paper", seed=5)
    experiment, seed, run = dmac.replay(entry, plot=False)
    assert (type(experiment.controller), experiment.sensor_noise, seed) == (dmac.LQR, entry.sensor_noise.item(), 5)
    np.testing.assert_allclose(run.x, entry.x, atol=1e-12)


def test_warning_of_a_replayed_run_names_the_users_line():
    study = dmac.sweep(dmac.examples.cruise(), {"slope": [0.3]}, seeds=1)
    with pytest.warns(UserWarning, match="does not track") as caught:
        dmac.replay(study, plot=False)
    assert {warning.filename for warning in caught} == {__file__}


def test_replay_prefers_a_failed_run_and_asks_for_code_that_it_lacks():
    study = dmac.sweep(decay, {"A": [0.5, 1e9, 2]}, seeds=1)
    assert dmac.replay(study, plot=False).experiment.plant.A == 1e9
    collector.recent.clear()
    with pytest.raises(ValueError, match="Pass it"):
        dmac.replay(study)
    with pytest.warns(UserWarning, match="differs from the study's"):
        dmac.replay(study.sel(A=2), decay.replace(x0=3), plot=False)


def test_breaking_point_and_its_interval():
    # A run tracks while x0·A² < 0.05, and nine tenths of the x0 are below 1.
    grid = {"x0": stats.uniform(0.1, 1)}
    for between, sign in (((0, 1), 1), ((0, -1), -1)):
        found = dmac.breaking_point(decay, "A", between, grid=grid)
        assert found.value == pytest.approx(sign * np.sqrt(0.05), abs=2e-3)
        assert found.low < sign * np.sqrt(0.05) < found.high < found.low + 0.015
    assert "breaks at" in str(found.plot().get_legend().texts)
    assert "At least 90%" in repr(dmac.breaking_point(decay, "A", (0, 0.1), grid=grid))


def test_explore_follows_its_sliders_without_compiling(compilations):
    view = dmac.explore(linear.replace(Q=[1, 2], u_min=-5, u_max=5), ["R", "Q", "forgetting", "u_max"], seeds=4)
    assert [type(slider).__name__ for slider in view.sliders.values()] == ["FloatLogSlider"] * 2 + [
        "FloatSlider"
    ] * 2
    before = view.picture.value
    compilations.clear()
    view.sliders["R"].value, view.sliders["Q"].value = 3, 10
    assert not compilations and view.picture.value != before
    assert (view.experiment.controller.R, *view.experiment.controller.Q) == (3, 10, 20)
    assert json.loads(view.study.settings)["experiment"]["controller"]["R"] == 3


def test_explore_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with pytest.raises(ImportError, match="pip install ipywidgets"):
        dmac.explore(linear, "R")


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({}, 0.1),
        ({"optimizer": optax.lbfgs()}, 0.02),
        ({"tail": 0.1}, 0.15),
        ({"tail": 0.1, "optimizer": optax.lbfgs()}, 0.15),
    ],
    ids=["mean", "lbfgs", "tail", "lbfgs on a tail"],
)
def test_tuning_over_a_distribution_finds_its_mean_or_guards_its_tail(options, tolerance):
    # The loss is (gain − x0)², and the best gain is found by quadrature.
    experiment, grid = dmac.Experiment(lag, Proportional(1, jnp.array(0.5)), 0, 1), {"x0": stats.expon()}

    def loss(run):
        return (-run.u[0, 0] / run.x[0, 0] - run.x[0, 0]) ** 2

    tuned = dmac.tune(
        experiment, "gain", loss, grid=grid, seeds=256, iterations=8 if "optimizer" in options else 40, **options
    )
    x = stats.expon.ppf((np.arange(20_000) + 0.5) / 20_000)
    gains = np.linspace(0, 3, 301)
    count = int(options.get("tail", 1) * len(x))
    best = gains[np.argmin([np.sort((gain - x) ** 2)[-count:].mean() for gain in gains])]
    assert tuned.values["gain"] == pytest.approx(best, abs=tolerance)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dmac.sweep(linear, {"R": stats.norm(0, 1)}), "drawn for R: R must be positive"),
        (lambda: dmac.sweep(linear, {"R": stats.norm}), "needs the distribution's parameters"),
        (lambda: dmac.sweep(linear, {"R": stats.norm(1, -1)}), "not valid"),
        (lambda: dmac.sweep(linear, {"Q": stats.multivariate_normal([1, 1])}), "of one variable"),
        (lambda: dmac.sweep(linear, {"controller": {"a": 3}}), "With controller 'a'"),
        (
            lambda: dmac.sweep(linear, {"controller": {"a": dmac.LQR()}, "P0": [1]}),
            "With controller 'a': Unknown parameter",
        ),
        (lambda: dmac.sweep(decay, metrics={"y2": lambda run: run.y}), "one number"),
        (lambda: dmac.sweep(decay, metrics={"rms_error": lambda run: 1.0}), "Give your metric another"),
        (lambda: dmac.sweep(decay, metrics=["overshoot"]), "always there"),
        (lambda: dmac.sobol_indices(decay, {"A": [1, 2]}), "must be a SciPy distribution"),
        (lambda: dmac.sobol_indices(decay, {"A": stats.norm()}, samples=100), "power of two"),
        (lambda: dmac.breaking_point(decay, "A", (0, 1), seeds=8), "at least 36 seeds"),
        (lambda: dmac.breaking_point(decay, "A", (1, 0)), "already at A = 1"),
        (lambda: dmac.explore(linear, "steps"), "cannot be put on a slider"),
        (lambda: dmac.explore(linear, {"R": (1, 2)}), "around its value"),
        (lambda: dmac.tune(linear, "R", tail=0), "tail must be in"),
    ],
)
def test_bad_questions_are_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
