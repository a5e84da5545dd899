import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import dmac_jax as dmac
from dmac_jax import DMAC, Experiment, plants

vdp = dmac.examples.van_der_pol()


def circuit(t, x, u, params):
    return (u - x) / (params["R"] * params["size"])


rc = Experiment(plants.ODE(circuit, x0=0, dt=0.1, params={"R": 2, "size": 1}), DMAC(C=1), 1)


def test_replace_finds_short_names_and_leaves_the_original():
    changed = vdp.replace(mu=2, Q=[1, 2, 3], steps=10, x0=[0, 1])
    assert (changed.plant.mu, changed.steps, vdp.plant.mu) == (2, 10, 1)
    np.testing.assert_array_equal(changed.controller.Q, [1, 2, 3])
    np.testing.assert_array_equal(changed.x0, [0, 1])


@pytest.mark.parametrize("name", ["size", "plant.size", "params.size", "plant.params.size"])
def test_replace_reaches_the_params_of_an_ode(name):
    assert rc.replace(**{name: 5}).plant.params == {"R": 2, "size": 5}


def test_ambiguous_name_lists_the_candidates():
    with pytest.raises(ValueError, match=r"plant\.params\.R, controller\.R"):
        rc.replace(R=1)
    assert rc.replace(**{"controller.R": 7}).controller.R == 7


def test_replace_takes_traced_values():
    assert jax.grad(lambda mu: vdp.replace(mu=mu, Q=[mu, 1, 1]).plant.mu ** 2)(3.0) == 6


def test_every_leaf_is_an_array():
    assert all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves([vdp, rc]))


def ode(f, **options):
    return plants.ODE(f, **({"x0": [0, 0], "dt": 0.1} | options))


REFUSED = [
    (lambda: vdp.replace(Q=np.eye(2)), r"Q must be 3×3 \(2 measured states \+ 1 integrator\), got 2×2"),
    (lambda: vdp.replace(R=[1, 2]), r"R must be 1×1"),
    (lambda: vdp.replace(P0=[1, 2]), r"P0 must be 3×3"),
    (lambda: vdp.replace(C=[1, 0, 0]), r"C must be 1×2"),
    (lambda: vdp.replace(theta0=np.eye(2)), r"theta0 must be 2×3"),
    (lambda: vdp.replace(x0=[1, 2, 3]), r"x0 must have one entry per state"),
    (lambda: vdp.replace(reference=[1, 2]), r"reference must be a scalar or"),
    (lambda: vdp.replace(excitation=[1, 2]), r"excitation must be a scalar or"),
    (lambda: vdp.replace(mu=[1, 2]), r"mu must be a scalar"),
    (lambda: vdp.replace(forgetting=0), r"forgetting must be in \(0, 1\], got 0"),
    (lambda: vdp.replace(forgetting=1.01), r"forgetting must be in \(0, 1\]"),
    (lambda: vdp.replace(R=0), r"R must be positive definite"),
    (lambda: vdp.replace(P0=[[1, 2, 0], [2, 1, 0], [0, 0, 1]]), r"P0 must be positive definite"),
    (lambda: vdp.replace(Q=-1), r"Q must be positive semidefinite"),
    (lambda: vdp.replace(Q=np.triu(np.ones((3, 3)))), r"Q must be symmetric"),
    (lambda: vdp.replace(Q=[[1, 0], [1]]), r"Q must be numbers in rows of equal length"),
    (lambda: vdp.replace(mu=np.nan), r"mu must be finite, got nan"),
    (lambda: vdp.replace(mu="big"), r"mu must hold real numbers"),
    (lambda: vdp.replace(dt=0), r"dt must be positive"),
    (lambda: vdp.replace(steps=2.5), r"steps must be an integer"),
    (lambda: vdp.replace(control_direction=2), r"control_direction must be \+1, -1 or None"),
    (lambda: vdp.replace(forgeting=1), r"Unknown parameter 'forgeting'. Did you mean 'forgetting'"),
    (lambda: vdp.replace(mu=1, **{"plant.mu": 2}), r"same parameter"),
    (lambda: vdp.replace(C=np.eye(2)), r"C tracks 2 outputs, but the plant has 1 input"),
    (lambda: vdp.replace(C=None), r"reference must be 0"),
    (lambda: vdp.replace(solver="Euler"), r"Unknown solver"),
    (lambda: plants.Linear([[1, 2]], [1]), r"A must be 1×1"),
    (lambda: plants.Linear(np.eye(2), [1, 2, 3]), r"B must be 2×1"),
    (lambda: plants.Burgers(nodes=50), r"sensors must be among the nodes"),
    (lambda: ode(lambda t, x, u, p: jnp.zeros(3)), r"f\(t, x, u, params\) must return a vector of length 2"),
    (lambda: ode(lambda t, x, u, p: x[:, None]), r"must return a vector of length 2, like x0, got 2×1"),
    (lambda: ode(lambda t, x, u, p: np.sin(x)), r"must be written with jax.numpy"),
    (lambda: ode(lambda t, x, u, p: p["k"] * x), r"failed on a trial call: KeyError: 'k'"),
    (lambda: ode(lambda t, x: x), r"f\(t, x, u, params\) failed on a trial call"),
    (lambda: Experiment(DMAC(), DMAC()), r"plant must be"),
    (lambda: dmac.simulate(vdp, 1.5), r"seed must be an integer"),
    (lambda: dmac.simulate(vdp, -1), r"seed must be from 0"),
]


@pytest.mark.parametrize(("build", "message"), REFUSED, ids=range(len(REFUSED)))
def test_bad_input_is_refused_by_name(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


def test_ordinary_input_is_accepted():
    Q = np.eye(3)
    Q[0, 1] += 1e-15
    experiment = Experiment(plants.Linear([[1, 1], [0, 1]], [0, 1], x0=[[1], [0]]), DMAC([1, 0], Q=Q, R=1), 1, 1e3)
    assert experiment.plant.B.shape == (2, 1)
    assert experiment.controller.C.shape == (1, 2)
    assert experiment.plant.A.dtype == jnp.float64
    assert experiment.steps == 1000
    assert plants.Linear(2, 1).n_states == 1


def test_import_is_light_and_only_turns_on_float64():
    code = (
        "import os, sys, jax; before = dict(os.environ); import dmac_jax;"
        "assert jax.config.jax_enable_x64 and dict(os.environ) == before;"
        "assert not {'matplotlib', 'xarray', 'pandas', 'typer'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
