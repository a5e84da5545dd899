"""Networks, a controller's own signals, variants of RLS, and schedules of a controller's numbers."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import dmac_jax as dmac

LAG = dmac.plants.Linear(0.9, 0.1, x0=0)
PAPER = dmac.Experiment(LAG, dmac.DMAC([1], excitation=0.1), 1, 40)


class Policy(dmac.Controller):
    net: eqx.nn.MLP

    def init(self, n_measured, n_inputs):
        return ()

    def step(self, state, xi, reference, key):
        error = reference - xi
        return state, dmac.Decision(self.net(jnp.append(xi, error)), extras={"error": error, "size": error @ error})


def network(seed=0):
    return eqx.nn.MLP(2, 1, 8, 1, key=jax.random.key(seed))


NEURAL = dmac.Experiment(LAG, Policy([1], network()), 1, 60)


def test_network_is_tuned(tmp_path):
    tuned = dmac.tune(NEURAL, "net", seeds=1, validation_seeds=1)
    before, after = (dmac.simulate(each).metrics["rms_error"] for each in (NEURAL, tuned.experiment))
    assert after < 0.4 * before
    assert tuned.values["net"] is tuned.experiment.controller.net and "net = <MLP of 33 numbers>" in repr(tuned)
    assert tuned.history.net_value.shape == (101, 33)
    dmac.save(tuned.history, tmp_path / "history.nc")


@pytest.mark.parametrize("layers", [network(), [(np.ones((3, 2)), np.zeros(3)), (np.ones((1, 3)) / 9, 0.0)]])
def test_plant_may_hold_a_network(layers):
    def drag(net, x):
        return net(x) if callable(net) else net[1][0] @ jnp.tanh(net[0][0] @ x + net[0][1]) + net[1][1]

    def f(t, x, u, params):
        return 0.5 * x + drag(params["net"], jnp.append(x, u))

    experiment = dmac.Experiment(dmac.plants.Map(f, x0=[0], params={"net": layers}), dmac.PID([1]), 1, 10)
    assert jax.jit(dmac.simulate)(experiment).x[1] == pytest.approx(drag(layers, jnp.array([0.0, 1])))
    tuned = dmac.tune(experiment, ["net", "Kp"], iterations=12, seeds=1, validation_seeds=1)
    assert tuned.history.validation_loss[tuned.best] < 0.5 * tuned.history.validation_loss[0]


def test_extras_reach_runs_metrics_stores_plots_and_files(tmp_path):
    run = dmac.simulate(NEURAL)
    np.testing.assert_allclose(run.extras["error"], run.r - run.y)
    assert {"error", "size"} <= {ax.get_ylabel() for ax in run.plot()[0].figure.axes}
    options = {"keep": ["error", "size"], "metrics": {"top": lambda run: run.extras["size"].max()}, "seeds": 2}
    dmac.sweep(NEURAL, store=tmp_path / "store", **options)
    study = dmac.load(tmp_path / "store")
    np.testing.assert_allclose(study["error"][1], run.extras["error"])
    np.testing.assert_allclose(study.top, study["size"].max("time"))
    assert dmac.plotting.responses(study, "size").get_ylabel().startswith("size:")
    dmac.save(run, tmp_path / "run.csv", signals=True)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "run.csv")["size"], run.extras["size"])


def test_covariance_is_recorded_only_when_asked_for():
    assert dmac.simulate(PAPER).extras == {}
    run = dmac.simulate(PAPER, keep="P")
    phi, weights = np.c_[run.xi, run.u][:-1], 0.995 ** np.arange(38, -1, -1)
    np.testing.assert_allclose(run.extras["P"][-1], np.linalg.inv(0.995**39 * np.eye(2) + phi.T * weights @ phi))
    study = dmac.sweep(PAPER, seeds=1, keep=["P"], metrics={"last": lambda run: run.extras["P"][-1, 0, 0]})
    np.testing.assert_allclose(study.P[0], run.extras["P"])
    assert study["last"] == study.P[0, -1, 0, 0]
    auto = dmac.examples.cruise().replace(steps=200, reference=21)
    P = dmac.simulate(auto, keep="P").extras["P"]
    np.testing.assert_allclose(P[-1], dmac.OnlineController.after(auto).state.P, rtol=1e-6)


def test_extras_with_a_wrong_name_are_refused():
    class Clashing(Policy):
        def step(self, state, xi, reference, key):
            return state, dmac.Decision(xi, extras={"u": xi})

    with pytest.raises(ValueError, match="uses the name 'u' itself"):
        NEURAL.replace(controller=Clashing([1], network()))
    with pytest.raises(ValueError, match="Did you mean 'error'"):
        dmac.sweep(NEURAL, keep="eror")


def test_rls_is_the_default_estimator_and_takes_over_the_names_of_its_settings(tmp_path):
    own = PAPER.replace(estimator=dmac.RLS()).replace(forgetting=0.9)
    assert own.controller.estimator.forgetting == 0.9
    np.testing.assert_allclose(dmac.simulate(own).u, dmac.simulate(PAPER.replace(forgetting=0.9)).u)
    dmac.save(own.controller, tmp_path / "own.json")
    assert dmac.load(tmp_path / "own.json").estimator.forgetting == 0.9


@pytest.mark.parametrize(
    ("name", "start", "later"), [("R", [[1]], 100), ("forgetting", 0.995, 0.7), ("Q", np.eye(2), 9)]
)
def test_scheduled_number_acts_from_its_sample_on(name, start, later):
    first = np.ravel(start)[0]
    experiment = PAPER.replace(**{name: start})
    run = dmac.simulate(experiment.replace(schedule={name: lambda t: jnp.where(t < 20, first, later)}))
    online = dmac.OnlineController.after(experiment.replace(steps=20))
    saved = online.__getstate__()
    online.__setstate__(saved._replace(controller=experiment.replace(**{name: later}).controller))
    np.testing.assert_allclose([online.update(xi, 1) for xi in run.xi[20:]], run.u[20:], rtol=1e-6)


def test_margins_and_the_online_controller_have_the_last_scheduled_gain():
    experiment = dmac.Experiment(LAG, dmac.PID([1]), 1, 10, schedule={"Kp": np.arange(1.0, 11)})
    assert dmac.margins(experiment).gain == pytest.approx(1.9)
    assert dmac.OnlineController.after(experiment).update(0, 1) == 10


@pytest.mark.parametrize(
    ("controller", "schedule", "message"),
    [
        (dmac.LQR([1]), {"R": 2}, "does not use R once it has started"),
        (dmac.DMAC([1]), {"P0": 2}, "does not use P0"),
        (dmac.DMAC([1]), {"u_max": 2}, "Give it a starting value"),
        (dmac.DMAC([1]), {"forgetting": np.linspace(0.9, 1.1, 40)}, "forgetting must"),
    ],
)
def test_schedule_that_cannot_act_is_refused(controller, schedule, message):
    with pytest.raises(ValueError, match=message):
        PAPER.replace(controller=controller, schedule=schedule)
