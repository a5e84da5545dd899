import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from dmac_jax import plants


def van_der_pol(t, x, u, mu):
    return [x[1], mu * (1 - x[0] ** 2) * x[1] - x[0] + u]


def burgers(t, w, u, nu):
    dx = 2 * np.pi / 99
    left, right = np.roll(w, 1), np.roll(w, -1)
    rate = -w * (right - left) / (2 * dx) + nu * (right - 2 * w + left) / dx**2
    rate[54] += u
    return rate


def largest_error(plant, f, parameter, method="DOP853", samples=30):
    rng = np.random.default_rng(0)
    dt, worst = float(plant.dt), 0.0
    x = expected = rng.normal(size=plant.n_states)
    for k, u in enumerate(3 * rng.normal(size=samples)):
        x, ok = plant.advance(k * dt, x, u)
        span = (k * dt, (k + 1) * dt)
        expected = solve_ivp(f, span, expected, method, args=(u, parameter), rtol=1e-12, atol=1e-13).y[:, -1]
        assert ok
        worst = max(worst, np.abs(x - expected).max())
    return worst


@pytest.mark.parametrize(("tolerances", "bound"), [({}, 2e-5), ({"rtol": 1e-11, "atol": 1e-12}, 1e-9)])
@pytest.mark.parametrize(
    ("plant", "f", "parameter"),
    [
        (plants.VanDerPol, van_der_pol, 1),
        (plants.VanDerPol, van_der_pol, 5),
        (plants.Burgers, burgers, 0.1),
        (plants.Burgers, burgers, 0.5),
    ],
)
def test_built_in_plants_match_scipy(plant, f, parameter, tolerances, bound):
    assert largest_error(plant(parameter, **tolerances), f, parameter) < bound


def stiff(t, x, u, rate):
    return [-rate * (x[0] - x[1]), -x[1] + u + np.sin(t)]


def stiff_plant(**options):
    def f(t, x, u, params):
        return [-params["rate"] * (x[0] - x[1]), -x[1] + u[0] + jnp.sin(t)]

    return plants.ODE(f, x0=[0, 0], dt=0.1, params={"rate": 1e6}, **options)


def test_implicit_solver_crosses_a_stiff_plant():
    assert largest_error(stiff_plant(solver=diffrax.Kvaerno5()), stiff, 1e6, "Radau", samples=3) < 1e-5


def test_explicit_solver_reports_that_it_cannot():
    _, ok = stiff_plant().advance(0, [1, 0], 0)
    assert not ok


def test_solver_can_be_named():
    assert largest_error(plants.VanDerPol(solver="heun", rtol=1e-5, atol=1e-6), van_der_pol, 1) < 1e-3


def test_map_gets_time_and_parameters_and_is_measured():
    plant = plants.Map(
        lambda t, x, u, p: p["a"] * x + u[1] + t,
        x0=[1, 2],
        n_inputs=2,
        params={"a": 3},
        measure=lambda x: x[1],
    )
    x, _ = plant.advance(jnp.array(5.0), plant.start(jax.random.key(0)), jnp.array([0.0, 10.0]))
    np.testing.assert_array_equal(x, [18, 21])
    np.testing.assert_array_equal(plant.observe(x), [21])


def test_burgers_measures_the_nodes_of_the_paper():
    np.testing.assert_array_equal(plants.Burgers().observe(jnp.arange(1.0, 101)), [1, 16, 31, 46, 61, 76, 91])
