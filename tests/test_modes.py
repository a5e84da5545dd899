"""The table of a model's modes, and the pictures of a field."""

import numpy as np
import pytest
from fields import field, recording, shapes

import dmac_jax as dmac


@pytest.fixture(scope="module")
def fit():
    X, u = recording(144, 4000)
    return dmac.identify({"X": X, "u": u}, "X", "u", modes=4, dt=0.5)


def test_table_has_the_true_frequency_damping_and_shapes(fit):
    found, rate = fit.modes(), np.log(0.98) + 0.3j
    ringing, *lags = found.table.itertuples()
    expected = 0.3 / (2 * np.pi * 0.5), -rate.real / abs(rate), -0.5 / rate.real
    assert (ringing.frequency, ringing.damping, ringing.time_constant) == pytest.approx(expected, rel=0.005)
    assert [lag.time_constant for lag in lags] == pytest.approx(-0.5 / np.log([0.7, 0.9]), rel=0.005)
    assert found.shares.sum() == pytest.approx(1, abs=1e-4) and (np.diff(found.shares) <= 0).all()
    np.testing.assert_allclose(found.shapes[:, 2], shapes(144)[:, 2], atol=0.01)


def test_share_is_that_of_the_variance_for_modes_that_move_independently():
    u, x = np.random.default_rng(0).normal(size=(20_000, 2)), np.zeros((20_000, 2))
    for k in range(len(x) - 1):
        x[k + 1] = [0.6, -0.6] * x[k] + [3, 1] * u[k]
    found = dmac.identify({"X": x @ shapes(20)[:, :2].T, "u": u}, "X", "u", modes=2).modes()
    np.testing.assert_allclose(found.shares, [0.9, 0.1], atol=0.01)


@pytest.mark.parametrize("options", [{"P0": 1e4, "covariance_limit": 1e4}, {"make": dmac.AutoDMAC}])
def test_controller_has_learned_the_plants_own_resonance(options):
    experiment = field(**options).replace(reference=np.repeat([1, -1, 0.5, 0], 100))
    found = dmac.modes(experiment)
    assert abs(found.eigenvalues - 0.98 * np.exp(0.3j)).min() < 0.02
    assert "frequency" in repr(found)


def test_beams_frequencies_are_learned_while_it_is_calmed():
    learned = dmac.modes(dmac.examples.vibrating_beam()).table.frequency
    for true, tolerance in ((3.26, 0.1), (20.4, 0.01), (57.3, 0.01)):  # The first is over within two swings.
        assert abs(learned / true - 1).min() < tolerance


def test_what_has_no_model_has_no_modes(fit):
    with pytest.raises(TypeError, match="PID has no model"):
        dmac.modes(field().replace(controller=dmac.PID(np.eye(60)[15], Kp=0.1)))
    with pytest.raises(TypeError, match="their own method"):
        dmac.modes(fit)
    with pytest.raises(ValueError, match="too few samples"):
        dmac.OnlineController(field().controller).modes()


def test_shapes_draw_as_lines_or_as_images(fit):
    found = fit.modes()
    np.testing.assert_array_equal(found.plot()[3].lines[0].get_ydata(), found.shapes[:, 2].real)
    image = found.plot(grid=(12, 12))[3].images[0].get_array()
    np.testing.assert_array_equal(image, found.shapes[:, 2].real.reshape(12, 12))
    with pytest.raises(ValueError, match="120 places, for 144 sensors"):
        found.plot(grid=(10, 12))


def test_runs_share_a_colour_scale_and_titles_stay_text():
    runs = {"left $alone^": dmac.simulate(field().without_control()), "held": dmac.simulate(field())}
    axes = dmac.plotting.readings(runs, np.linspace(0, 2, 60))
    np.testing.assert_array_equal(axes[1].collections[0].get_array(), runs["held"].xi.T)
    assert axes[0].collections[0].get_clim() == axes[1].collections[0].get_clim()
    axes[0].figure.canvas.draw()
    images = dmac.plotting.readings(runs, grid=(6, 10))
    np.testing.assert_array_equal(images[-1].images[0].get_array(), runs["held"].xi[-1].reshape(6, 10))
    with pytest.raises(ValueError, match="one for each sensor"):
        dmac.plotting.readings(runs, np.arange(5))


def test_plots_of_hundreds_of_sensors_have_short_legends(fit):
    calming = dmac.simulate(dmac.examples.vibrating_beam(300))
    for axes in (calming.plot(), fit.plot()):
        assert len(axes) <= 5
        assert all(len(ax.get_legend().texts) < 8 for ax in axes if ax.get_legend())
    assert len(repr(fit)) < 1500 and len(repr(calming)) < 1000
