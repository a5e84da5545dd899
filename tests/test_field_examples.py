"""The examples with many sensors: each against its source, and under its controller."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import dmac_jax as dmac
from dmac_jax import examples

pytestmark = pytest.mark.examples


def linearised(rule, plant):
    x, u = jnp.zeros(plant.n_states), jnp.zeros(plant.n_inputs)
    return map(np.asarray, jax.jacfwd(lambda x, u: rule(0.0, x, u), (0, 1))(x, u))


def test_beam_has_the_frequencies_and_the_sag_of_a_cantilever():
    """Rao gives βL = 1.875104, 4.694091, 7.854757 and 10.995541. A force at a bends the tip by a²(3L − a)/6EI."""
    beam, stiffness = examples.vibrating_beam().plant, 200e9 * 0.03 * 0.001**3 / 12
    A, B = linearised(beam.vector_field, beam)
    expected = np.array([1.875104, 4.694091, 7.854757, 10.995541]) ** 2 * np.sqrt(stiffness / (0.2355 * 0.5**4))
    np.testing.assert_allclose(np.sort(abs(np.linalg.eigvals(A)))[::2], expected, rtol=1e-6)
    tip = beam.measure(np.linalg.solve(A, -B[:, 0]))[-1]
    assert tip == pytest.approx(1000 * 0.15**2 * (1.5 - 0.15) / (6 * stiffness), rel=0.005)


def test_wake_has_the_global_modes_of_the_ginzburg_landau_equation():
    """λₙ = μ₀ − c² − ν²/4γ − (n + ½)√(−2μ₂γ), from Bagheri and others (2009)."""
    wake, nu, gamma = examples.wake().plant, 2 + 0.4j, 1 - 1j
    expected = 0.41 - 0.2**2 - nu**2 / (4 * gamma) - (np.arange(2) + 0.5) * np.sqrt(0.02 * gamma)
    rates = np.log(np.linalg.eigvals(next(linearised(wake.transition, wake))).astype(complex)) / 0.5
    assert abs(rates[:, None] - expected).min(0).max() < 1e-3
    assert rates.real.max() == pytest.approx(0.0123, abs=1e-4)


def test_plate_balances_its_energy_and_conducts_as_steel():
    plate = examples.heated_plate(16).plant
    A, B = linearised(plate.vector_field, plate)
    rise = plate.measure(np.linalg.solve(A, -B @ [1, 2, 3])) - 20
    assert 2 * 10 * 0.1**2 * rise.mean() == pytest.approx(6)
    slowest = np.sort(-np.linalg.eigvals(A).real)[:2]
    assert slowest[1] - slowest[0] == pytest.approx(15 / (7900 * 480) * (np.pi / 0.1) ** 2)
    assert np.unravel_index(np.argmax(plate.measure(B[:, 1])), (16, 16)) in {(4, 12), (4, 13), (5, 12), (5, 13)}


@pytest.mark.parametrize("name", ["vibrating_beam", "wake", "heated_plate"])
def test_field_is_held_with_no_false_alarm_and_not_when_left_alone(name):
    experiment = getattr(examples, name)()
    assert (dmac.sweep(experiment, seeds=16).true_final_error < experiment.tolerance).all()
    with warnings.catch_warnings(action="error"):
        dmac.simulate(experiment)
    assert dmac.simulate(experiment.without_control()).metrics["true_final_error"] > 5 * experiment.tolerance


def test_burgers_tracks_behind_all_its_nodes():
    experiment = examples.burgers_field()
    assert experiment.plant.n_measured == 100 and isinstance(experiment.controller, dmac.DMAC)
    assert (dmac.sweep(experiment, seeds=20).true_final_error < experiment.tolerance).mean() >= 0.9
