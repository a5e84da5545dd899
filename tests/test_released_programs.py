"""Whole small programs, as users wrote them for the first two releases. They use no name that came later."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.signal

import dmac_jax as dmac

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class Constant(dmac.Controller):
    def init(self, n_measured, n_inputs):
        return ()

    def step(self, state, xi, reference, key):
        return state, dmac.Decision(u=jnp.ones(1))


def adding(*names, controller=None):
    """x⁺ = u times the sum of these parameters, which are 1."""
    plant = dmac.plants.Map(
        lambda t, x, u, params: sum(params.values()) * u, x0=[0], params=dict.fromkeys(names, 1)
    )
    return dmac.Experiment(plant, controller or Constant(C=[1]), steps=2)


@pytest.mark.parametrize("name", ["delay", "plant.delay", "plant.params.delay"])
def test_parameter_named_delay_is_the_users(name):
    experiment = adding("delay")
    assert dmac.simulate(experiment.replace(**{name: 3})).x[1] == 3
    np.testing.assert_array_equal(dmac.sweep(experiment, {name: [2, 5]}, seeds=1).final_error[:, 0], [2, 5])


def test_no_later_field_takes_the_name_of_a_parameter():
    first = """f x0 dt n_inputs params measure C Q R integrator_scale limits operating_point forgetting P0 theta0
    excitation covariance_limit control_direction K0 probing u_min u_max xi_offset u_offset xi_scale u_scale
    waveform excitation_decay warmup_steps warmup_excitation plant controller reference steps sensor_noise
    process_noise disturbance schedule tolerance divergence_limit"""
    classes = dmac.plants.Map, dmac.DMAC, dmac.InputLimits, dmac.OperatingPoint, dmac.Probing, dmac.Experiment
    later = {field.name for cls in classes for field in dataclasses.fields(cls)} - set(first.split()) | {"delay"}
    experiment = adding(*later, controller=dmac.DMAC(C=[1]))
    for prefix in ("", "plant."):
        changed = experiment.replace(**{prefix + name: 3 for name in later})
        assert changed.plant.params == dict.fromkeys(later, 3)


@pytest.mark.parametrize("name", ["rise_time", "true_final_error", "runs"])
def test_sweep_over_a_parameter_with_the_name_of_a_later_result(name, tmp_path):
    study = dmac.sweep(adding(name), {name: [0.01, 5]}, seeds=2)
    dmac.save(study, tmp_path / "study.nc")
    study = dmac.load(tmp_path / "study.nc")
    assert study.final_error.sel({name: 5, "seed": 0}) == 5
    if name != "runs":
        assert dmac.summarize(study).tracks.to_dict() == {0.01: 1, 5: 0}


class Talkative(Constant):
    """Its own methods and fields have names that later became optional methods."""

    on_missing: str = eqx.field(default="hold", static=True)

    def explain(self):
        return "Always 1."

    def at_rest(self, xi):
        return abs(xi) < 1e-3

    def for_plant(self):
        return "boiler"

    def on_applied(self):
        print("Applied.")

    @property
    def weight_sizes(self):
        return [1]


def test_controller_with_methods_of_its_own():
    experiment = adding("gain", controller=Talkative(C=[1]))
    assert dmac.simulate(experiment).x[1] == 1
    assert dmac.sweep(experiment, {"gain": [2, [3]]}, seeds=1).final_error[1] == 3
    online = dmac.OnlineController(experiment.controller)
    assert [online.update(xi, 0, applied=0.5) for xi in (0, np.nan)] == [1, 0.5]
    assert experiment.controller.explain() == "Always 1."


def test_subclasses_with_fields_of_their_own():
    class Slow(dmac.plants.Map):
        delay: float = eqx.field(default=3.0, kw_only=True)

    class Labelled(dmac.DMAC):
        estimator: str = eqx.field(default="least squares", static=True)

        def at_rest(self):
            return False

    controller = Labelled(C=[1], K0=[[0, 0]], excitation=1)
    run = dmac.simulate(dmac.Experiment(Slow(lambda t, x, u, params: u, x0=[0]), controller, steps=2))
    assert run.x[1] == run.u[0] != 0


class Integral(dmac.Controller):
    def init(self, n_measured, n_inputs):
        return 0

    def step(self, state, xi, reference, key):
        state = state + 0.25 * (reference - xi)[0]
        return state, dmac.Decision(u=jnp.array([state]))


def test_init_may_return_a_plain_zero():
    run = dmac.simulate(dmac.Experiment(dmac.plants.Linear(0, 0, x0=0), Integral(C=[1]), 1, steps=3))
    np.testing.assert_array_equal(run.u[:, 0], [0.25, 0.5, 0.75])


class Designed(dmac.Controller):
    A: jax.Array

    def init(self, n_measured, n_inputs):
        A, B = np.asarray(self.A), np.eye(1)
        X = scipy.linalg.solve_discrete_are(A, B, 1, 1)
        return {"K": np.linalg.solve(1 + X, X @ A), "calls": 0.0}

    def step(self, state, xi, reference, key):
        return state | {"calls": state["calls"] + 1}, dmac.Decision(u=-(state["K"] @ xi)[0])


def test_online_init_may_design_with_scipy_and_u_may_be_a_scalar(tmp_path):
    controller = Designed(C=None, A=jnp.ones((1, 1)))
    online = dmac.OnlineController(controller, 1)
    assert online.update(1) == pytest.approx(-(np.sqrt(5) - 1) / 2)
    online.save(tmp_path / "state.json")
    assert dmac.OnlineController.load(tmp_path / "state.json", controller).state["calls"] == 1


class LogFilter(dmac.Controller):
    """Its input lags its state by a sample, so a bad state does not show at once."""

    def init(self, n_measured, n_inputs):
        return jnp.zeros(1)

    def step(self, state, xi, reference, key):
        return (state + jnp.log(xi)) / 2, dmac.Decision(u=state)


@pytest.mark.filterwarnings("ignore:.*not finite")
@pytest.mark.parametrize("reading", [-0.01, 0])
def test_one_impossible_reading_does_not_stay_in_the_state(reading):
    online = dmac.OnlineController(LogFilter(C=[1]))
    np.testing.assert_allclose([online.update(xi, 0)[0] for xi in (np.e, reading, np.e, np.e)], [0, 0, 0.5, 0.75])


def test_loop_until_convergence_ends_in_a_run_that_diverges():
    def f(t, x, u, params):
        def newton(root):
            return (root + (1 + x**2) / root) / 2

        root = jax.lax.while_loop(lambda root: ~(jnp.abs(newton(root) / root - 1) < 1e-9).all(), newton, 1 + 0 * x)
        return params["a"] * root

    plant = dmac.plants.Map(f, x0=[1], params={"a": 0.5})
    study = dmac.sweep(dmac.Experiment(plant, Constant(C=[1]), steps=30), {"a": [0.5, 10]}, seeds=1)
    np.testing.assert_array_equal(study.status[:, 0], [0, 1])


def test_plant_with_a_callback_compiles_once():
    settings, compiled = {"a": 0.5}, []

    def f(t, x, u, params):
        jax.debug.callback(lambda x: None, x)
        return jax.pure_callback(lambda x: settings["a"] * np.asarray(x), x, x, vmap_method="sequential")

    def listen(event, *_, **__):
        compiled.extend([event] * ("jaxpr_to_mlir" in event))

    experiment = dmac.Experiment(dmac.plants.Map(f, x0=[1]), Constant(C=[1]), steps=2)
    assert dmac.simulate(experiment).x[1] == 0.5
    settings["a"] = 0.25
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        assert dmac.simulate(experiment).x[1] == 0.25
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert not compiled


class Trim(dmac.Controller):
    """Its limits bound only a correction."""

    limits: dmac.InputLimits

    def init(self, n_measured, n_inputs):
        return ()

    def step(self, state, xi, reference, key):
        return state, dmac.Decision(60 + self.limits.clip(reference - xi))


class Biased(dmac.PID):
    def step(self, state, xi, reference, key):
        state, decision = super().step(state, xi, reference, key)
        return state, dmac.Decision(60 + decision.u)


TEN = dmac.InputLimits(-10, 10)


@pytest.mark.parametrize("controller", [Trim([1], TEN), Biased([1], limits=TEN, sample_time=1)])
def test_limits_on_a_part_of_the_input_leave_a_held_input_alone(controller):
    online = dmac.OnlineController(controller)
    assert [online.update(xi, 2) for xi in (0, np.nan, np.nan)] == [62, 62, 62]
    assert online.update(np.nan, 2, applied=65) == 65


def test_limits_on_a_part_of_the_input_are_not_said_to_be_reached():
    experiment = dmac.Experiment(dmac.plants.Linear(0.5, 0.01, x0=0), Trim([1], TEN), 1.2, 50)
    assert "rests on a limit" not in repr(dmac.margins(experiment))


def test_metrics_of_a_plant_with_units_are_all_numbers(tmp_path):
    dmac.save(dmac.sweep(dmac.examples.cruise(), {"mass": [1500, 1600]}, seeds=2), path := tmp_path / "cars.csv")
    assert np.loadtxt(path, delimiter=",", skiprows=1, encoding="utf-8-sig").shape == (4, 14)
    assert pd.read_csv(path).groupby("mass").mean().shape == (2, 13)


SLOW = scipy.signal.lti([1], [1e4, 200, 1])


@pytest.mark.parametrize(
    ("of_plant", "of_experiment", "named"),
    [
        ({"x0": [1, 1]}, {}, "x0"),
        ({"measure": "state"}, {}, "measure"),
        ({}, {"x0": [1, 1]}, "x0"),
        ({}, {"process_noise": 0.1}, "process_noise"),
    ],
)
def test_setting_that_rests_on_changed_states_of_a_transfer_function_warns(of_plant, of_experiment, named):
    with pytest.warns(UserWarning, match=f"companion form.* the meaning of {named}") as caught:
        plant = dmac.plants.from_system(SLOW, dt=0.001, **of_plant)
        dmac.Experiment(plant, Constant(np.ones(plant.n_measured)), **of_experiment)
    assert caught[0].filename == __file__


def test_transfer_function_at_rest_or_in_its_companion_form_does_not_warn():
    for system, x0 in ((SLOW, [0, 0]), (scipy.signal.lti([1], [1, 2, 1]), [1, 1])):
        run = dmac.simulate(
            dmac.Experiment(dmac.plants.from_system(system, dt=0.001, x0=x0), Constant([1]), steps=2)
        )
        assert run.y[0] == x0[0]
