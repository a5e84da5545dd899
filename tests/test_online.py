import json
import runpy
from pathlib import Path

import numpy as np
import pytest

import dmac_jax as dmac
from dmac_jax import OnlineController

linear = dmac.examples.unstable_linear()
A, B = np.asarray(linear.plant.A), np.asarray(linear.plant.B)
TRUTH = np.hstack([A, B])


def fresh(seed=0):
    return OnlineController(linear.controller, 2, seed=seed)


def drive(controller, steps, x=(1, -0.5)):
    inputs = []
    for _ in range(steps):
        inputs.append(controller.update(x))
        x = A @ x + B @ inputs[-1]
    return np.array(inputs), x


def test_own_loop_equals_simulate():
    inputs, _ = drive(fresh(seed=5), 1000)
    np.testing.assert_allclose(inputs, dmac.simulate(linear, 5).u, atol=1e-8)


def test_model_is_learned_from_the_input_that_was_applied():
    controller, x, applied = fresh(), np.array([1, -0.5]), None
    for _ in range(600):
        applied = 0.7 * controller.update(x, applied=applied)
        x = A @ x + B @ applied
    np.testing.assert_allclose(controller.state.theta, TRUTH, atol=0.01)


@pytest.mark.parametrize("bad", [np.nan, np.inf, None, 1e308])
def test_bad_measurement_holds_the_input_and_teaches_nothing(bad):
    controller = fresh()
    inputs, _ = drive(controller, 50)
    before = controller.state
    np.testing.assert_array_equal(controller.update([bad, bad]), inputs[-1])
    controller.update([3, 3])  # Its predecessor is missing, so this forms no pair.
    np.testing.assert_array_equal(controller.state.theta, before.theta)
    np.testing.assert_array_equal(controller.state.P, before.P)


def test_checkpoint_continues_bit_for_bit(tmp_path):
    controller, path = fresh(seed=3), tmp_path / "state.json"
    _, x = drive(controller, 30)
    controller.save(path)
    np.testing.assert_array_equal(drive(OnlineController.load(path), 30, x)[0], drive(controller, 30, x)[0])
    with pytest.raises(FileExistsError):
        controller.save(path)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:200], "cut short"),
        (lambda text: json.dumps(json.loads(text) | {"format_version": 6}), "Upgrade"),
        (lambda text: json.dumps(json.loads(text) | {"state": {}}), "lacks the entry"),
        (lambda text: "[]", "not a checkpoint"),
    ],
)
def test_damaged_checkpoint_is_refused(tmp_path, damage, message):
    path = tmp_path / "state.json"
    fresh().save(path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(ValueError, match=message):
        OnlineController.load(path)


def test_bad_call_changes_nothing():
    controller = fresh()
    for arguments, message in (
        ({"xi": [1]}, "xi must have length 2"),
        ({"xi": [1, 2], "applied": np.nan}, "finite"),
    ):
        with pytest.raises(ValueError, match=message):
            controller.update(**arguments)
    np.testing.assert_array_equal(drive(controller, 5)[0], drive(fresh(), 5)[0])


def test_initial_gain_acts_until_a_design_exists():
    controller = OnlineController(dmac.DMAC(K0=[-1, -2], excitation=0), 2)
    assert controller.update([3, 4]) == -11


def test_two_heater_emulator_holds_both_set_points():
    late_errors = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "heaters.py"))["late_errors"]
    assert sum(late_errors(seed).max() < 1 for seed in range(10)) >= 9
