"""What a fit says, foretells and rehearses."""

import pickle

import numpy as np
import pytest
from recorded import beam, levels, oven, sampled, true_oven
from scipy.signal import lfilter

import dmac_jax as dmac

LIMITS = dmac.InputLimits(0, 100)
PI = dmac.PID([1], Kp=1.2, Ki=1.2 / 600, limits=LIMITS)


@pytest.fixture(scope="module")
def fit():
    return pickle.loads(pickle.dumps(dmac.identify(oven(), "temp", "power")))


def test_printed_fit_leads_with_its_verdict(fit):
    verdict, gain, late, lags = repr(fit).splitlines()[:4]
    assert verdict.startswith("As good as the noise allows") and "beside a noise of 0.3" in verdict
    assert gain.startswith("gain from power: ") and "(90%: " in gain
    assert late == "dead time of power: 8 samples (80 s)" and lags.startswith("time constants: ")
    u = np.random.default_rng(0).normal(size=100)
    assert "dead time of u: none found" in repr(
        dmac.identify({"y": lfilter([0, 1], [1, -0.5], u), "u": u}, "y", "u")
    )


def test_interval_holds_the_gain_about_nine_times_in_ten():
    def holds(seed):
        u = levels(random := np.random.default_rng(seed), 300, 15)
        y = lfilter(*sampled([2], [8, 1]), u) + 0.3 * random.normal(size=300)
        low, high = dmac.identify({"y": y, "u": u}, "y", "u", dead_time=0, history=0).gain_interval
        assert high - low < 0.4
        return low < 2 < high

    assert 0.8 <= np.mean([holds(seed) for seed in range(60)]) < 1


def test_interval_of_an_integrator_is_open():
    u = levels(random := np.random.default_rng(0), 500, 10)
    y = lfilter([0, 0.1], [1, -1], u) + 0.05 * random.normal(size=500)
    fit = dmac.identify({"y": y, "u": u}, "y", "u")
    assert np.isinf(fit.gain_interval).any() or np.abs(fit.gain_interval).min() > 100


def test_given_rows_fix_the_state_and_the_others_run_freely(fit):
    other = oven(seed=7)[200:]
    clean = 101 + lfilter(*sampled([2], np.polymul([600, 1], [60, 1]), 10, 8), oven(seed=7).power - 40)[200:]
    for log in (other, other.assign(temp=other.temp[:150])):
        assert np.abs(fit.predict(log)[150:, 0] - clean[150:]).max() < 0.2
    blind = fit.predict(other.assign(temp=np.nan))
    assert blind.shape == (1240, 1) and blind[0] == pytest.approx(fit.xi_offset, abs=0.1)
    with pytest.raises(ValueError, match="sample time of 20, and the fit holds for 10"):
        fit.predict(other[::2])


def test_margins_on_the_fit_are_those_of_the_oven(fit):
    true, *found = (dmac.margins(dmac.Experiment(p, PI, 130, 600)) for p in (true_oven(), fit, fit.plants(1)[0]))
    for each in found:
        assert (each.gain, each.phase) == pytest.approx((true.gain, true.phase), rel=0.03)


def test_rehearsal_foretells_the_oven(fit):
    seeded = fit.seed(dmac.AutoDMAC([1], limits=LIMITS, operating_point=dmac.OperatingPoint(xi_scale=50)))
    real = dmac.Experiment(true_oven(), seeded, 130, 600, x0=fit.xi_offset.repeat(2), sensor_noise=0.3)
    real = dmac.sweep(real, seeds=32)
    rehearsed = dmac.sweep(dmac.Experiment(fit, seeded, 130, 600), {"plant": fit.plants(16)}, seeds=2)
    assert real.true_final_error.max() < 1 and rehearsed.true_final_error.max() < 1
    for metric in ("rms_error", "control_effort"):
        assert np.median(rehearsed[metric]) == pytest.approx(np.median(real[metric]), rel=0.1)
    cold = dmac.sweep(dmac.Experiment(true_oven(), seeded, 130, 600, sensor_noise=0.3), seeds=32)
    assert cold.true_final_error.max() < 1


def test_plants_have_the_spread_and_the_noise_of_the_log(fit, compilations):
    plants, held = fit.plants(200), dmac.PID([1], Kp=0, operating_point=dmac.OperatingPoint(u_offset=90))
    experiment = dmac.Experiment(fit, held, steps=1000)
    study = dmac.sweep(experiment, {"plant": plants, "noise": [0, 1]}, seeds=1, keep="y")
    assert compilations.count("lanes") == 1
    quiet, noisy = (study.y.sel(noise=each)[..., -200:, 0].squeeze() for each in (0, 1))
    assert (noisy - quiet).std() == pytest.approx(0.3, rel=0.1)
    (low,), (high,) = np.reshape(fit.gain_interval, (2, 1))
    lever = 90 - oven().power.mean()
    assert np.ptp(np.quantile(quiet[:, -1], [0.05, 0.95])) / lever == pytest.approx(high - low, rel=0.35)

    worst = dmac.replay(study, plot=False)
    assert worst.run.metrics["final_error"] == pytest.approx(study.final_error.max())
    again = dmac.simulate(experiment.replace(plant=plants[7]))
    np.testing.assert_allclose(again.y, study.y.sel(plant=7, noise=1, seed=0), rtol=1e-9)
    with pytest.raises(ValueError, match=r"one call of fit.plants"):
        dmac.sweep(experiment, {"plant": [plants[0], fit.plants(1, seed=1)[0]]})


def test_tuning_takes_the_plants(fit):
    slow = dmac.Experiment(fit, PI, 110, 200).replace(Kp=0.2)
    sizes = {"iterations": 6, "seeds": 1, "validation_seeds": 2, "smoothing": 0}
    tuned = dmac.tune(slow, "Kp", lambda run: ((run.y - run.r) ** 2).mean(), grid={"plant": fit.plants(3)}, **sizes)
    assert tuned.experiment.controller.Kp > 0.3


def test_direct_term_acts_on_the_input_that_is_still_held():
    u = np.random.default_rng(0).normal(size=200)
    fit = dmac.identify({"y": lfilter([0, 0.5], [1, -0.9], u) + 0.5 * u, "u": u}, "y", "u", about="zero")
    auto = dmac.AutoDMAC([1], limits=dmac.InputLimits(-5, 5), operating_point=dmac.OperatingPoint(xi_scale=2))
    for plant in (fit, fit.plants(1)[0]):
        run = dmac.simulate(dmac.Experiment(plant, seeded := fit.seed(auto), 1, 60))
        np.testing.assert_allclose(run.y, lfilter([0, 1, -0.45], [1, -0.9], run.u, 0), atol=1e-7)
        np.testing.assert_allclose(run.theta[-1], seeded.theta0, atol=1e-6)


def test_plants_of_a_field_have_each_sensors_noise():
    force = (random := np.random.default_rng(0)).normal(size=1000)
    readings = beam(force, 12, 0.05, random)
    fit = dmac.identify({"y": readings, "u": force}, "y", "u", modes=3, about="zero")
    idle = dmac.PID(np.eye(12)[0], Kp=0)
    run = dmac.simulate(dmac.Experiment(fit.plants(1)[0], idle, steps=1000, disturbance=force))
    np.testing.assert_allclose(
        (run.xi - fit.predict({"y": readings * np.nan, "u": force})).std(0), 0.05 * readings.std(), rtol=0.25
    )


def test_dmac_is_seeded_with_what_it_can_hold(fit):
    with pytest.warns(UserWarning, match="no history and no dead time"):
        assert fit.seed(dmac.DMAC([1])).theta0.shape == (1, 2)
