import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from simple import idling, lag

import dmac_jax as dmac
from dmac_jax import Status

vdp = dmac.examples.van_der_pol()
GRID = {"forgetting": [0.99, 1.0], "mu": [0.5, 1, 2]}
METRICS = ["final_error", "rms_error", "control_effort", "peak_input", "settling_time", "held_steps"]


@pytest.fixture(scope="module")
def study():
    return dmac.sweep(vdp, GRID, seeds=[3, 8, 5], keep=["y", "u", "theta"], chunk_size=8)


def test_dimensions_follow_the_grid(study):
    assert study.status.dims == ("forgetting", "mu", "seed")
    assert study.theta.dims == ("forgetting", "mu", "seed", "time", "measured", "regressor")
    assert list(study.seed) == [3, 8, 5]
    np.testing.assert_allclose(study.time, 0.1 * np.arange(1000))


@pytest.mark.parametrize(("forgetting", "mu", "seed"), [(0.99, 0.5, 3), (1.0, 2, 5), (0.99, 1, 8)])
def test_each_entry_equals_simulate(study, forgetting, mu, seed):
    run = dmac.simulate(vdp.replace(forgetting=forgetting, mu=mu), seed)
    entry = study.sel(forgetting=forgetting, mu=mu, seed=seed)
    np.testing.assert_allclose(entry.y, run.y, atol=1e-8)
    np.testing.assert_allclose(
        [entry[name] for name in METRICS], [run.metrics[name] for name in METRICS], rtol=1e-7
    )


def test_metrics_equal_their_definitions(study):
    error, u = np.abs(study.y.values[..., 0] - 1), study.u.values[..., 0]
    np.testing.assert_allclose(study.final_error, error[..., 900:].max(-1))
    np.testing.assert_allclose(study.rms_error, np.sqrt((error**2).mean(-1)))
    np.testing.assert_allclose(study.control_effort, 0.1 * (u**2).sum(-1))
    np.testing.assert_allclose(study.peak_input, np.abs(u).max(-1))
    np.testing.assert_allclose(study.settling_time, 0.1 * ((error > 0.05) * np.arange(1, 1001)).max(-1))
    np.testing.assert_array_equal(study.held_steps, 1)


def test_results_do_not_depend_on_chunks_or_threads(study):
    other = dmac.sweep(vdp, GRID, seeds=[3, 8, 5], chunk_size=5, threads=1)
    xr.testing.assert_allclose(other[METRICS], study[METRICS], rtol=1e-7)


def test_paired_values_are_the_matching_cells_of_the_grid(study):
    grid = {"forgetting": [0.99, 1.0], "mu": [2, 0.5]}
    paired = dmac.sweep(vdp, grid, seeds=[3, 8, 5], paired=True, chunk_size=5)
    assert paired.rms_error.dims == ("case", "seed")
    np.testing.assert_allclose(paired.rms_error, study.rms_error.sel(forgetting=paired.forgetting, mu=paired.mu))
    assert list(dmac.summarize(paired).index) == [(0.99, 2), (1, 0.5)]


def test_matrices_and_vectors_can_be_varied():
    linear, Q = dmac.examples.unstable_linear(), np.array([[2, 0.5], [0.5, 1]])
    study = dmac.sweep(linear, {"Q": [3, [1, 5], Q], "x0": [[1, 0], [0, 2]]}, seeds=1)
    np.testing.assert_array_equal(study.Q_value, [3 * np.eye(2), np.diag([1, 5]), Q])
    run = dmac.simulate(linear.replace(Q=Q, x0=[0, 2]))
    assert study.control_effort[2, 1, 0] == pytest.approx(float(run.metrics["control_effort"]))


def test_summary_counts_outcomes(study):
    broken = study.copy(deep=True)
    broken.status[0, 0, 0], broken.final_error[0, 0, 0] = Status.DIVERGED, np.nan
    row = dmac.summarize(broken).loc[0.99, 0.5]
    assert (row.runs, row.diverged, row.failed) == (3, pytest.approx(1 / 3), 0)
    assert row.tracks == (study.final_error[0, 0, 1:] < 0.05).sum() / 3


def fragile(t, x, u, params):
    return params["blow_up"] * x**2 - params["rate"] * x + u + 0 * jnp.sqrt(params["valid"])


def fragile_experiment(R=1.0, rate=1.0):
    plant = dmac.plants.ODE(fragile, x0=1.0, dt=0.1, params={"blow_up": 0, "rate": rate, "valid": 1})
    return dmac.Experiment(plant, dmac.DMAC(C=1, R=R, P0=100), reference=1, steps=200)


def test_failed_runs_are_labelled_frozen_and_leave_their_neighbours_alone():
    def run(blow_up, rate, valid):
        grid = {"blow_up": blow_up, "rate": rate, "valid": valid}
        return dmac.sweep(fragile_experiment(), grid, 2, ["x", "u", "theta"], paired=True, chunk_size=8)

    mixed, healthy = run([0, 50, 0, 0], [1, 1, 1e9, 1], [1, 1, 1, -1]), run([0] * 4, [1] * 4, [1] * 4)
    expected = [Status.OK, Status.DIVERGED, Status.INTEGRATION_FAILED, Status.INTEGRATION_FAILED]
    np.testing.assert_array_equal(mixed.status.T, [expected] * 2)
    xr.testing.assert_identical(mixed.isel(case=0), healthy.isel(case=0))
    failed = mixed.isel(case=slice(1, None))
    assert failed[METRICS].to_dataarray().isnull().all()
    for name in ("x", "u", "theta"):
        assert np.isfinite(failed[name]).all()
        assert (failed[name].isel(time=-1) == failed[name].isel(time=5)).all()


def test_new_values_do_not_recompile(compilations):
    def use(R, rate):
        experiment = fragile_experiment(R, rate)
        grid = {"blow_up": [0, R / 100], "rate": [rate, 2], "valid": [1, 2]}
        study = dmac.sweep(experiment, grid, 4, ["x", "u", "theta"], paired=True, chunk_size=8)
        return float(study.rms_error.sum()), float(dmac.simulate(experiment, int(R)).u.sum())

    first = use(1.0, 1.0)
    compilations.clear()
    second = use(2, 3)
    assert not compilations
    assert first[0] != second[0]
    assert first[1] != second[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"grid": {"mu": []}}, r"grid\['mu'\] is empty"),
        ({"grid": {}}, "grid is empty"),
        ({"grid": {"mu": 2}}, "must be a list"),
        ({"grid": {"moo": [1]}}, "Unknown parameter 'moo'"),
        ({"grid": {"forgetting": [0.9, 1.1]}}, "forgetting must be in"),
        ({"grid": {"mu": np.r_[np.ones(500), np.nan, np.ones(500)]}}, "mu must be finite"),
        ({"grid": {"Q": [[2, 2, 2]] * 50 + [[3, 4, -1]] + [[2, 2, 2]] * 50}}, "Q must be positive"),
        ({"grid": {"steps": [10, 20]}}, "steps cannot be varied"),
        ({"grid": {"mu": [1, 2], "R": [1]}, "paired": True}, "equally many"),
        ({"seeds": 0}, "seeds must be an integer of at least 1"),
        ({"seeds": []}, "seeds is empty"),
        ({"seeds": [1, 1]}, "must all differ"),
        ({"keep": "Y"}, "Did you mean 'y'"),
    ],
)
def test_bad_studies_are_refused(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        dmac.sweep(vdp, **arguments)


def test_study_too_large_for_memory_is_refused_with_its_size():
    with pytest.raises(MemoryError, match=r"48,001\.1 GB.*Keep fewer signals"):
        dmac.sweep(dmac.examples.burgers(), seeds=10**7, keep="x")


def test_simulate_works_under_the_users_jit_and_vmap():
    linear = dmac.examples.unstable_linear()

    def outputs(experiment, R, seed):
        return dmac.simulate(experiment.replace(R=R), seed).y

    nested = jax.jit(jax.vmap(jax.vmap(outputs, (None, None, 0)), (None, 0, None)))
    batch = nested(linear, jnp.array([0.1, 1.0]), jnp.arange(3))
    np.testing.assert_allclose(batch[1, 2], outputs(linear, 1.0, 2), atol=1e-10)


def test_true_metrics_leave_out_the_sensors_noise():
    experiment = idling(lag, 100, sensor_noise=0.1)
    run, study = dmac.simulate(experiment), dmac.sweep(experiment.replace(x0=1), seeds=2)
    assert run.metrics["final_error"] > 0.1
    assert run.metrics["true_final_error"] == run.metrics["true_rms_error"] == abs(run.true_y).max() == 0
    np.testing.assert_allclose(
        [study.true_final_error, study.true_rms_error], [[0.5**90] * 2, [np.sqrt(4 / 300)] * 2]
    )


def test_swept_tolerance_decides_what_tracks():
    for name in ("tolerance", "experiment.tolerance"):
        study = dmac.sweep(idling(lag, x0=1), {name: [0.2, 0.3]}, seeds=1)  # The final error is 0.25.
        assert list(dmac.summarize(study).tracks) == [0, 1]
        assert list(study.settling_time[:, 0]) == [3, 2]


@pytest.mark.parametrize(("x0", "reference", "steps"), [(1, 0, 10), (0.25, 0, 12), (8, 0, 10), (1, 4, 12)])
def test_run_diverges_once_it_passes_the_limit_times_its_scale(x0, reference, steps):
    run = dmac.simulate(idling(lag, 20, x0=x0, divergence_limit=1000).replace(A=2, reference=reference))
    assert (run.status, run.valid_steps) == (Status.DIVERGED, steps)
