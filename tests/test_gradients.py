import jax
import jax.numpy as jnp
import numpy as np
import pytest

import dmac_jax as dmac

COMMON = ("Q", "R", "forgetting", "P0", "excitation", "x0")
# Tight tolerances, because step sizes count as constants. Short runs, because finite differences
# lose their meaning once a run has been through many flips of the learned sign.
CASES = {
    "linear": (dmac.examples.unstable_linear().replace(steps=60), "A"),
    "van_der_pol": (dmac.examples.van_der_pol().replace(steps=60, P0=1.0, covariance_limit=None, rtol=1e-9), "mu"),
    "burgers": (dmac.examples.burgers().replace(steps=40, P0=1.0, covariance_limit=None, rtol=1e-9), "nu"),
}


def loss_of(experiment, values):
    run = dmac.simulate(experiment.replace(**values), seed=2)
    return jnp.mean((run.y - run.r) ** 2) + 0.01 * jnp.mean(run.u**2), run.status


@pytest.mark.parametrize("case", CASES)
def test_both_modes_match_finite_differences(case):
    experiment, own = CASES[case]
    rng = np.random.default_rng(0)
    values = {name: getattr(experiment.controller, name) for name in COMMON[:-1]}
    values |= {own: getattr(experiment.plant, own), "x0": jnp.asarray(rng.normal(size=experiment.plant.n_states))}
    zero = jax.tree.map(jnp.zeros_like, values)
    reverse = jax.jit(jax.grad(lambda values: loss_of(experiment, values)[0]))
    forward = jax.jit(lambda at, change: jax.jvp(lambda values: loss_of(experiment, values)[0], (at,), (change,)))

    gradient = reverse(values)
    for name, value in values.items():
        change = value * rng.uniform(0.5, 1, value.shape)
        ahead, behind = (forward(values | {name: value + step * change}, zero)[0] for step in (1e-6, -1e-6))
        slope = float(forward(values, zero | {name: change})[1])
        assert slope == pytest.approx(float(ahead - behind) / 2e-6, rel=1e-4, abs=1e-8), name
        assert np.vdot(gradient[name], change) == pytest.approx(slope, rel=1e-7, abs=1e-12), name

    for awkward in ({"x0": zero["x0"]}, {"x0": zero["x0"], "excitation": zero["excitation"]}):
        assert all(jnp.isfinite(entry).all() for entry in reverse(values | awkward).values())


def test_failed_neighbours_leave_a_shared_gradient_finite_and_unchanged():
    def f(t, x, u, params):
        return params["blow_up"] * x**2 - jnp.sqrt(params["rate"]) * x + u

    plant = dmac.plants.ODE(f, x0=1.0, dt=0.1, params={"blow_up": 0, "rate": 1})
    experiment = dmac.Experiment(plant, dmac.DMAC(C=1, P0=100), reference=1, steps=50)

    @jax.jit
    @jax.value_and_grad
    def total(R, blow_up, rate):
        losses, status = jax.vmap(lambda b, r: loss_of(experiment, {"R": R, "blow_up": b, "rate": r}))(
            blow_up, rate
        )
        return jnp.where(status == 0, losses, 0).sum()

    healthy = total(1.0, jnp.zeros(3), jnp.ones(3))
    mixed = total(1.0, jnp.array([0, 50.0, 0]), jnp.array([1, 1, -1.0]))
    assert healthy[1] != 0
    np.testing.assert_allclose(np.multiply(mixed, 3), healthy, rtol=1e-10)
