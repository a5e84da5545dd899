"""Stability margins, against closed forms, python-control, eigenvalues and simulation."""

import dataclasses

import control
import jax.numpy as jnp
import numpy as np
import pytest
from simple import Proportional

import dmac_jax as dmac
from dmac_jax._cli import main
from dmac_jax._margins.loop import Loop
from dmac_jax._margins.measures import measures

LAG = dmac.Experiment(dmac.plants.Linear(A=0.5, B=1, dt=0.2), dmac.PID([1], Kp=1), steps=100)


def four(found):
    return found.gain, found.phase, found.delay, found.stability


@pytest.mark.parametrize("controller", [LAG.controller, Proportional([1], jnp.ones(()))], ids=["PID", "own"])
def test_first_order_lag_has_its_closed_form(controller):
    found = dmac.margins(LAG.replace(controller=controller))
    np.testing.assert_allclose(four(found), [1.5, np.degrees(np.arccos(0.25)), 0.2, 1 / 3], rtol=1e-6)
    assert found.stable and found.lower_gain == 0 and "75.5°" in repr(found)
    assert control.evalfr(found.to_system("control"), 2j) == pytest.approx(1 / (2j - 0.5))
    assert found.to_system().dt == 0.2


def test_unstable_plant_has_a_lower_gain_margin_and_an_unstable_loop_has_none():
    """The pole is 1.2 − Kp."""
    found, weak, strong = (dmac.margins(LAG.replace(A=1.2, Kp=Kp)) for Kp in (0.5, 0.1, 4))
    assert (found.lower_gain, found.gain) == pytest.approx((0.4, 4.4))
    assert (weak.lower_gain, strong.gain) == pytest.approx((2, 0.55))
    for each in (weak, strong):
        assert not each.stable and each.phase == each.delay == each.stability == 0 and "unstable" in repr(each)
    assert "The run failed" in repr(strong)


def test_continuous_plant_with_dead_time_agrees_with_python_control():
    plant = dmac.plants.ODE(lambda t, x, u, p: (x[1], u[0] - x[0] - 1.4 * x[1]), x0=[0, 0], dt=0.1, delay=0.3)
    found = dmac.margins(dmac.Experiment(plant, dmac.PID([1, 0], Kp=1.5, Ki=0.6, Kd=0.4, Tf=0.2), 1, 300))
    z = control.tf([1, 0], 1, 0.1)
    L = (
        control.c2d(control.tf(1, [1, 1.4, 1]), 0.1)
        / z**3
        * (1.5 + 0.06 / (z - 1) + 0.4 * (z - 1) / (0.3 * z - 0.2))
    )
    gain, phase, stability, _, crossover, _ = control.stability_margins(
        control.frd(L, np.geomspace(0.01, 31, 3000))
    )
    np.testing.assert_allclose(four(found), [gain, phase, np.radians(phase) / crossover, stability], rtol=1e-4)
    assert found.disk == pytest.approx(control.disk_margins(L, np.geomspace(0.01, 31, 3000))[0], rel=1e-4)


def radius(A):
    return abs(np.linalg.eigvals(A)).max()


@pytest.mark.parametrize("inputs", [1, 2, 3])
def test_random_loops_turn_unstable_just_beyond_their_margins(inputs):
    random = np.random.default_rng(inputs)
    for _ in range(25):
        n = random.integers(2, 9)
        F, B, C = (random.normal(size=shape) for shape in ((n, n), (n, inputs), (inputs, n)))
        F *= (1 - 10 ** random.uniform(-3, -0.3)) / radius(F)
        found, ways = measures(Loop(F + B @ C, B, C)), [*np.eye(inputs), np.ones(inputs)]

        def worst(factors, F=F, B=B, C=C, ways=ways):
            return max(radius(F - B * (k - 1) * way @ C) for k in factors for way in ways)

        turn, upper = np.exp(1j * np.radians(min(found.phase, 180))), min(found.gain, 1e3)
        assert (
            worst(np.linspace(found.lower_gain, upper, 30)[1:-1]) < 1
            and worst(turn ** np.linspace(0, 0.999, 20)) < 1
        )
        for margin, edge in ((found.gain, found.gain), (found.lower_gain, found.lower_gain), (found.phase, turn)):
            assert margin in (0, np.inf) or worst([edge]) == pytest.approx(1, abs=1e-5)
        changes = 0.999 * min(found.disk, 2) * np.exp(2j * np.pi * random.random((100, inputs)))
        assert max(radius(F - B * (2 * d / (2 - d)) @ C) for d in changes) < 1


def test_disk_margin_exposes_the_spinning_satellite():
    """Doyle's example, from Zhou, Doyle and Glover. Each loop alone bears almost anything, both only 10%."""
    plant = control.ss([[0, 10], [-10, 0]], np.eye(2), [[1, 10], [-10, 1]], 0)
    experiment = dmac.Experiment(
        dmac.plants.from_system(plant, dt=1e-4, measure="outputs"), dmac.PID(np.eye(2)), steps=5
    )
    found = dmac.margins(experiment)
    assert found.disk == pytest.approx(0.0997, abs=5e-4) and found.gain > 100 and "disk" in repr(found)
    assert found.plot().shape == (3,)


def swinging(t, x, u, p):
    return x[1], 4 * jnp.sin(x[0]) - 0.1 * x[1] + p["gain"] * u[0]


PARTS = {"limits": dmac.InputLimits(-10, 10), "operating_point": dmac.OperatingPoint(xi_scale=[0.3, 1], u_scale=10)}
LEARNERS = {
    "AutoDMAC": dmac.AutoDMAC([1, 0], history=0, **PARTS),
    "DMAC": dmac.DMAC([1, 0], P0=1e6, integrator_scale=0.3, **PARTS),
    "LQR": dmac.LQR([1, 0], integrator_scale=0.3, **PARTS),
}


def pendulum(kind):
    plant = dmac.plants.ODE(swinging, x0=[0.001, 0], dt=0.02, params={"gain": 1})
    return dmac.Experiment(plant, LEARNERS[kind], steps=500)


@pytest.mark.parametrize("kind", LEARNERS)
def test_frozen_loop_breaks_in_simulation_at_its_margins(kind):
    found = dmac.margins(experiment := pendulum(kind))
    frozen = experiment.replace(controller=found.controller, steps=4000, delay=0, tolerance=0.001)
    # Too much gain makes the input alternate, which the angle hardly shows. Without limits, that run diverges.
    frozen = frozen.replace(u_min=-np.inf, u_max=np.inf) if kind != "AutoDMAC" else frozen
    for name, start, end, margin in (
        ("gain", 1, 30, found.gain),
        ("gain", 1, 0.01, found.lower_gain),
        ("delay", 0, 0.3, found.delay),
    ):
        edge = dmac.breaking_point(frozen, name, (start, end), 0.5, seeds=8).value
        # A run mixes two samples for a fraction of a delay, which also costs a little gain.
        assert edge == pytest.approx(margin, rel=0.15 if name == "delay" else 0.02), name


@pytest.mark.parametrize("kind", LEARNERS)
def test_online_margins_rest_on_the_model_and_say_so(kind):
    online = dmac.OnlineController.after(experiment := pendulum(kind))
    np.testing.assert_allclose(four(online.margins()), four(dmac.margins(experiment)), rtol=0.05)
    assert "the controller's own model" in repr(online.margins())


def test_online_margins_need_a_model():
    with pytest.raises(TypeError, match="PID has no model"):
        dmac.OnlineController(dataclasses.replace(LAG.controller, sample_time=1)).margins()
    with pytest.raises(ValueError, match="not yet learned"):
        dmac.OnlineController(LEARNERS["DMAC"]).margins()


def test_input_on_its_limit_is_pointed_out_and_does_not_open_the_loop():
    found = dmac.margins(LAG.replace(limits=dmac.InputLimits(-1, 1), reference=10))
    assert found.gain == pytest.approx(1.5) and "rests on a limit" in repr(found) and "away from" in repr(found)


def test_plant_without_a_derivative_is_named():
    plant = dmac.plants.Map(lambda t, x, u, p: jnp.sqrt(abs(x)) + u, x0=[0])
    with pytest.raises(ValueError, match="The plant has no finite derivative"):
        dmac.margins(LAG.replace(plant=plant))


def test_margins_are_metrics_of_a_study_that_resumes(tmp_path):
    for _ in range(2):
        study = dmac.sweep(
            LAG, {"Kp": [0.5, 1, 3]}, seeds=2, metrics=["gain_margin", "delay_margin"], store=tmp_path
        )
        np.testing.assert_allclose(dmac.summarize(study).gain_margin, [3, 1.5, np.nan])
    mixed = dmac.sweep(LAG, seeds=1, metrics={"room": "stability_margin", "top": lambda run: run.y.max()})
    assert mixed.room.item() == pytest.approx(1 / 3) and "top" in mixed
    with pytest.raises(ValueError, match="phase_margin"):
        dmac.sweep(LAG, metrics={"room": "phase"})


def squared_error(run):
    return jnp.mean((run.y - run.r) ** 2)


def test_tune_warns_of_a_thin_margin_and_can_be_told_to_keep_one():
    """The loss falls with Kp until near 1.5, and the gain margin is 1.5/Kp."""
    start, options = LAG.replace(Kp=0.2, reference=1, x0=[0]), {"iterations": 16, "seeds": 2, "validation_seeds": 2}
    free = dmac.tune(start, "Kp", squared_error, **options)
    assert free.margins.before.gain == pytest.approx(7.5)
    assert "×7.5 → ×1." in repr(free) and "Warning: tuning has made the gain margin" in repr(free)
    assert "least_margins={'gain': 1.5" in repr(free)

    for Kp in (0.2, 1.4):
        kept = dmac.tune(start.replace(Kp=Kp), "Kp", squared_error, **options, least_margins={"gain": 2})
        assert 0.74 < kept.values["Kp"] <= 0.75 and "Warning" not in repr(kept)
    with pytest.warns(UserWarning, match="No iterate had the least_margins"):
        dmac.tune(start, "Kp", squared_error, **options, bounds={"Kp": (0.1, 1)}, least_margins={"gain": 100})
    with pytest.raises(ValueError, match="a factor, not decibels"):
        dmac.tune(start, "Kp", least_margins={"gain": 0.5})


def test_commands_print_margins(tmp_path, capsys):
    study = tmp_path / "lag.toml"
    study.write_text(
        '[plant]\ntype = "Linear"\nA = 0.5\nB = 1\ndt = 0.2\n'
        '[controller]\ntype = "PID"\nC = [1]\n[experiment]\nsteps = 100\n'
    )
    assert main(["margins", str(study), "--figure", str(tmp_path / "bode.png")]) == 0
    assert main(["sweep", str(study), "--seeds", "2", "--metric", "phase_margin"]) == 0
    assert capsys.readouterr().out.count("75.5") == 2
