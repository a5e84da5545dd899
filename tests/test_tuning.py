import jax.numpy as jnp
import numpy as np
import optax
import pytest

import dmac_jax as dmac
from dmac_jax._tuning import coordinates
from dmac_jax._tuning.gradient import clipped_mean, corrected, temper
from dmac_jax._tuning.objective import Score

linear = dmac.examples.unstable_linear().replace(steps=80, R=30.0)
SMALL = {"iterations": 24, "seeds": 2, "validation_seeds": 16, "grid": {"excitation": [0.01, 0.02]}}


def tune(experiment=linear, **options):
    return dmac.tune(experiment, ["Q", "R"], **(SMALL | options))


@pytest.mark.parametrize("smoothing", [0, 1])
def test_tuning_lowers_the_loss_on_unseen_seeds(smoothing):
    def loss(experiment):
        runs = [dmac.simulate(experiment, seed) for seed in range(16)]
        return np.mean([np.sum(run.y**2) + 0.01 * np.sum(run.u**2) for run in runs])

    tuned = tune(smoothing=smoothing)
    assert loss(tuned.experiment) < 0.7 * loss(linear)
    assert tuned.experiment.controller.excitation == linear.controller.excitation
    np.testing.assert_array_equal(tuned.history.R_value[tuned.best], tuned.experiment.controller.R)
    assert "validation loss" in repr(tuned)
    assert "Fewer runs track" not in repr(tuned)


def test_summary_says_when_tracking_was_traded_away():
    # Holding y at 1 takes u = 10, which the default loss finds as costly as not moving at all.
    plant = dmac.plants.Linear(A=0.5, B=0.05, x0=0)
    experiment = dmac.Experiment(plant, dmac.DMAC(C=1, theta0=[[0.5, 0.05]], R=0.1), reference=1, steps=80)
    tuned = dmac.tune(experiment, "R", iterations=12, seeds=2, validation_seeds=16)
    assert tuned.history.validation_tracks[[0, tuned.best]].values.tolist() == [1, 0]
    assert "Fewer runs track" in repr(tuned)


def test_bounds_hold_throughout():
    history = tune(bounds={"R": (10, None), "Q": (0.5, 2)}).history
    assert history.R_value.min() == pytest.approx(10)
    assert history.Q_value.max() == pytest.approx(2)


def test_result_is_the_start_if_the_optimiser_only_does_harm():
    tuned = tune(optimizer=optax.scale(0.3), iterations=8)
    assert tuned.best == 0
    assert tuned.experiment is linear
    assert tuned.history.validation_loss[-1] > tuned.history.validation_loss[0]


def test_interrupt_returns_the_best_so_far():
    def update(gradient, steps, params=None):
        if steps == 9:
            raise KeyboardInterrupt
        return -0.3 * gradient, steps + 1

    tuned = tune(optimizer=optax.GradientTransformation(lambda _: 0, update))
    assert tuned.interrupted
    assert tuned.history.sizes["iteration"] == 10
    assert (
        tuned.history.validation_loss[tuned.best]
        == tuned.history.validation_loss.min()
        < tuned.history.validation_loss[0]
    )


def test_failed_runs_count_against_a_candidate():
    tuned = tune(linear.replace(divergence_limit=1e-3), iterations=4)
    assert tuned.history.validation_failed[0] == 1
    assert Score(failed=0, loss=100, tracks=0).rank < Score(failed=0.01, loss=1, tracks=0.99).rank
    tempered = temper(np.array([1, 2, 3, 1e4, 0.0]), np.array([False] * 4 + [True]))
    assert list(np.argsort(tempered)) == [0, 1, 2, 3, 4]


def test_every_point_is_a_valid_experiment():
    vdp = dmac.examples.van_der_pol().replace(P0=[[2, 1, 0], [1, 2, 0], [0, 0, 1]], mu=-2)
    space = coordinates.build(vdp, ["Q", "P0", "forgetting", "excitation", "mu"], {"Q": (None, 5)}, ["Q"])
    start = list(space.values(space.start).values())
    for value, expected in zip(start, [np.eye(3), vdp.controller.P0, 0.995, 0.01, -2], strict=True):
        np.testing.assert_allclose(value, expected, atol=1e-8)
    for point in space.project(np.random.default_rng(0).normal(0, 5, (20, len(space.start)))):
        changed = vdp.replace(**{".".join(path): value for path, value in space.values(point).items()})
        assert jnp.diag(changed.controller.Q).max() <= 5 + 1e-12


def test_one_wild_gradient_does_not_steer():
    gradients = np.array([[1.0, 0]] * 8 + [[-1e14, 0], [np.nan, 0]])
    np.testing.assert_allclose(clipped_mean(gradients), [0.7, 0])


def test_probes_keep_a_true_gradient_and_overrule_a_false_one():
    true, offsets = np.array([1.0, -2, 0.5]), np.random.default_rng(0).normal(size=(4000, 3))
    np.testing.assert_allclose(corrected(true, offsets[:2], offsets[:2] @ true), true)
    np.testing.assert_allclose(corrected(-true, offsets, offsets @ true), true, atol=0.15)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"names": []}, "names is empty"),
        ({"names": ["steps"]}, "steps cannot be tuned"),
        ({"names": ["covariance_limit"]}, "cannot be tuned"),
        ({"names": ["R"], "bounds": {"R": (0, 1)}}, "outside its bounds"),
        ({"names": ["R"], "bounds": {"Q": (0, 1)}}, "not tuned"),
        ({"names": ["R"], "grid": {"R": [1, 2]}}, "same parameter"),
        ({"names": ["R"], "loss": lambda run: run.u}, "must return a scalar"),
    ],
)
def test_bad_tunings_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        dmac.tune(linear, **arguments)
