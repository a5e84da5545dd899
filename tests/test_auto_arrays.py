"""AutoDMAC behind many sensors."""

import dataclasses
import pickle

import numpy as np
import pytest
from native import Compiled, needs
from scipy import linalg

import dmac_jax as dmac

PARTS = {"limits": dmac.InputLimits(-3, 3), "operating_point": dmac.OperatingPoint(xi_scale=1)}


def sines(sensors, count):
    return np.sin(np.pi * np.outer(np.arange(1, sensors + 1) / (sensors + 1), np.arange(1, count + 1)))


RATES, SHAPES = 0.95 ** np.arange(1, 5), sines(30, 4) / np.arange(1, 5)
ROD = dmac.plants.Map(lambda t, x, u, p: RATES * x + (1 - RATES) * u, x0=np.zeros(4), measure=lambda x: SHAPES @ x)


def rod(**options):
    controller = dmac.AutoDMAC(np.eye(30)[8], **PARTS, history=0, **options)
    return dmac.Experiment(ROD, controller, 0.5, 400, sensor_noise=0.002)


def cable(count, damping, **options):
    """A plucked cable, whose sensors see only displacements."""
    j = np.arange(1, count + 1)
    A = np.block([[0 * np.diag(j), np.diag(j)], [-np.diag(j), -2 * damping * np.diag(j)]])
    B = np.vstack([np.zeros((count, 2)), np.sin(np.pi * np.outer(j, [0.13, 0.61])) / j[:, None]])
    step = linalg.expm(0.1 * np.block([[A, B], [np.zeros((2, 2 * count + 2))]]))[:-2]
    seen, x0 = sines(32, count), np.r_[np.sin(0.3 * np.pi * j) / j**2, 0 * j]
    plant = dmac.plants.Map(
        lambda t, x, u, p: step[:, :-2] @ x + step[:, -2:] @ u,
        x0=x0,
        n_inputs=2,
        measure=lambda x: seen @ x[:count],
    )
    return dmac.Experiment(plant, dmac.AutoDMAC(None, **PARTS, **options), steps=3000, sensor_noise=0.01)


def energy(experiment):
    """Of each run, over that at the start: the most, and the last."""
    size = (dmac.sweep(experiment, seeds=16, keep="x").x.values ** 2).sum(-1)
    return size.max(1) / size[:, 0], size[:, -1] / size[:, 0]


def test_structure_is_calmed_with_no_output_to_track():
    assert energy(cable(5, 0.0005))[1].max() < 0.01


@pytest.mark.parametrize("modes", [None, 3])
def test_modes_that_are_left_out_and_never_decay_are_not_driven_away(modes):
    assert energy(cable(24, 0, modes=modes).replace(steps=9000))[0].max() < 100


def test_twelve_lags_come_straight_to_their_set_point():
    rates = np.linspace(0.9, 0.6, 12)
    plant = dmac.plants.Linear(np.diag(rates), 1 - rates[:, None], x0=np.zeros(12))
    experiment = dmac.Experiment(
        plant, dmac.AutoDMAC(np.eye(12)[0], **PARTS, history=0), 0.5, 200, sensor_noise=0.002
    )
    y = dmac.sweep(experiment, seeds=16, keep="true_y").true_y.values
    assert abs(y[:, -20:] - 0.5).max() < 0.05 and y.min() > -0.5 and y.max() < 1


@pytest.mark.parametrize(
    ("options", "rows"),
    [({}, 9), ({"modes": 4}, 5), ({"modes": SHAPES}, 5), ({"modes": 30}, 30), ({"P0": 1000 * np.eye(31)}, 30)],
    ids=["chosen", "count", "shapes", "all", "released layout"],
)
def test_model_has_a_row_for_each_mode_and_output(options, rows):
    run = dmac.simulate(rod(**options))
    assert run.theta.shape == (400, rows, rows + 2) and run.metrics["true_final_error"] < 0.01


def test_reduced_run_is_stored_and_read_back_as_a_system(tmp_path):
    stirred = rod().replace(reference=np.repeat([0.5, -0.5, 0.3, 0.5], 100))
    run, controller = dmac.simulate(stirred), stirred.controller
    study = dmac.sweep(rod(), seeds=1, keep=["xi", "theta", "K"], store=tmp_path)
    assert study.theta.dims == ("seed", *run.to_dataset().theta.dims) == ("seed", "time", "coordinate", "regressor")
    for learned in (run, dmac.OnlineController.after(stirred).state):
        system = controller.to_system(learned)
        gain = system.C @ np.linalg.solve(np.eye(len(system.A)) - system.A, system.B)
        np.testing.assert_allclose(gain[:, 0], SHAPES.sum(1), atol=0.1)


def test_reduced_controller_has_margins_a_checkpoint_and_bounds(tmp_path):
    online = dmac.OnlineController.after(rod())
    assert online.margins().gain == pytest.approx(dmac.margins(rod()).gain, rel=0.3)
    online.save(tmp_path / "rod.json")
    xi = 0.4 * SHAPES.sum(1)
    assert dmac.OnlineController.load(tmp_path / "rod.json").update(xi, 0.5) == online.update(xi, 0.5)
    bounded = dmac.simulate(rod(xi_max=np.where(np.arange(30) == 15, 0.15, np.inf)))
    assert bounded.xi[-50:, 15].mean() == pytest.approx(0.15, abs=0.01)


@needs("cc")
def test_reduced_controller_exports(tmp_path):
    online = dmac.OnlineController(rod(modes=3).controller)
    dmac.export(online, tmp_path / "rig.c")
    compiled = Compiled(tmp_path)
    for xi in np.asarray(dmac.simulate(rod(modes=3)).xi[:20]):
        np.testing.assert_allclose(compiled.update(xi, 0.5), online.update(xi, 0.5), atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"modes": 31}, "30 sensors can show at most 30"),
        ({"modes": 0}, "modes must be"),
        ({"modes": 2.5}, "modes must be"),
        ({"modes": SHAPES.T}, "modes"),
        ({"modes": SHAPES[:20]}, "a row for each sensor"),
        ({"modes": SHAPES[:, [0, 0]]}, "span only 1"),
        ({"C": None, "xi_max": 1}, "need C"),
    ],
)
def test_modes_that_cannot_work_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        dmac.Experiment(ROD, dataclasses.replace(rod().controller, **options))


def test_online_calming_asks_for_the_number_of_sensors_and_survives_a_pickle():
    with pytest.raises(ValueError, match="give n_measured"):
        dmac.OnlineController(calmer := dmac.AutoDMAC(None, **PARTS, history=0))
    (online := dmac.OnlineController(calmer, 30)).update(xi := 0.1 * SHAPES.sum(1))
    assert pickle.loads(pickle.dumps(online)).update(xi) == online.update(xi)
