import jax
import jax.numpy as jnp
import numpy as np
import pytest
from simple import idling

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


PARTS = {"limits": dmac.InputLimits(-5, 5), "operating_point": dmac.OperatingPoint(0.1, 0.1, 1.2, 2)}
CONTROLLERS = {
    "AutoDMAC": (dmac.AutoDMAC(1, history=0, **PARTS), ("calm", "forgetting", "excitation", "P0")),
    "DMAC": (dmac.DMAC(1, theta0=[0.8, 0.4], **PARTS), ("R", "integrator_scale")),
    "LQR": (dmac.LQR(1, **PARTS), ("Q", "R")),
    "PID": (dmac.PID(1, Kp=0.5, Ki=0.1, Kd=0.1, Tf=1, **PARTS), ("Kp", "Ki", "Kd", "Tf")),
}


@pytest.mark.filterwarnings("ignore:The run does not track")
@pytest.mark.parametrize("kind", CONTROLLERS)
def test_every_controller_has_both_modes_with_no_jit_around_it(kind):
    controller, names = CONTROLLERS[kind]
    ramp = np.minimum(np.arange(12) / 3, 1)
    start = {name: getattr(controller, name) for name in names} | {"dt": 1.0, "xi_scale": 1.2, "reference": ramp}
    experiment = dmac.Experiment(dmac.plants.Linear(0.9, 0.5, x0=0), controller, ramp, steps=12)

    def loss(factors):
        values = {name: start[name] * factor for name, factor in zip(start, factors, strict=True)}
        metrics = dmac.simulate(experiment.replace(**values)).metrics
        return metrics["integrated_error"] + metrics["overshoot"] / 100

    at = jnp.ones(len(start))
    differences = np.array([(loss(at + step) - loss(at - step)) / 2e-6 for step in 1e-6 * np.eye(len(at))])
    np.testing.assert_allclose(jax.grad(loss)(at), differences, rtol=1e-4, atol=1e-7)
    assert jax.jvp(loss, (at,), (at,))[1] == pytest.approx(differences.sum(), rel=1e-4)


def test_plant_may_close_over_what_is_differentiated():
    def next_state(a):
        plant = dmac.plants.Map(lambda t, x, u, params: a**2 * x, x0=[1])
        return dmac.simulate(idling(plant, steps=2)).x[1, 0]

    assert jax.grad(next_state)(3.0) == 6
