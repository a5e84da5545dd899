"""A limit on the input's rate, and a new episode for an `OnlineController`."""

import json
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import dmac_jax as dmac
from dmac_jax._files.study import read_study

MODEL, RATE = [[0.9, 0.5]], 0.2
KINDS = {
    "PID": lambda **parts: dmac.PID(1, Kp=1, Ki=0.3, Kd=0.2, sample_time=1, **parts),
    "LQR": lambda **parts: dmac.LQR(C=[1], theta0=MODEL, **parts),
    "DMAC": lambda **parts: dmac.DMAC(C=[1], theta0=MODEL, P0=1e-9, forgetting=1, excitation=1e-7, **parts),
}
each_kind = pytest.mark.parametrize("kind", KINDS)


def made(kind, rate=RATE):
    limits = dmac.InputLimits(0, 100, u_rate=rate)
    return KINDS[kind](limits=limits, operating_point=dmac.OperatingPoint(50, 10))


def drive(online, reference, samples, x=50.0):
    """The outputs and the inputs of x⁺ = 0.9x + 0.5u, whose gain is 5."""
    rows = []
    for _ in range(samples):
        u = online.update(x, reference)[0]
        rows.append((x := 0.9 * x + 0.5 * u, u))
    return np.transpose(rows)


def test_clip_obeys_the_rate_unless_a_bound_forbids():
    limits, wanted = dmac.InputLimits(0, 10, u_rate=[1, 2, 1, np.inf]), np.array([9.0, 0, 20, 7])
    np.testing.assert_array_equal(limits.clip(wanted, np.array([5.0, 5, 15, 0])), [6, 3, 10, 7])
    np.testing.assert_array_equal(limits.clip(wanted), [9, 0, 10, 7])


@pytest.mark.parametrize(
    ("rate", "message"), [(0, "u_rate must be positive"), (np.nan, "positive"), ([1, 1], "u_rate.*one entry per")]
)
def test_bad_rate_is_refused(rate, message):
    with pytest.raises(ValueError, match=message):
        made("PID", rate).init(1, 1)


def test_subclass_keeps_its_own_clip_and_its_own_u_rate():
    class Rounded(dmac.InputLimits):
        u_rate: str = "mine"

        def clip(self, u):
            return jnp.round(super().clip(u))

    pid = dmac.PID(1, sample_time=1, limits=Rounded(0, 9))
    assert pid.step(pid.init(1, 1), jnp.zeros(1), jnp.full(1, 4.2), jax.random.key(0))[1].u == 4


@each_kind
def test_input_slews_from_rest_and_nothing_winds_up(kind):
    online = dmac.OnlineController(made(kind))
    y, u = drive(online, 150, 400)
    assert np.abs(np.diff(u, prepend=10)).max() == pytest.approx(RATE)
    assert y[-1] == pytest.approx(150, abs=0.1)
    assert y.max() < 160
    assert online.update(np.nan, 0, applied=70) == 70
    assert online.update(350, 0) == pytest.approx(70, abs=RATE + 1e-9)


@each_kind
@pytest.mark.parametrize("moves", [np.linspace(10, 40, 600), np.full(5, 40)], ids=["creeps", "jumps"])
def test_manual_input_is_taken_over_under_a_rate_limit(kind, moves):
    online = dmac.OnlineController(made(kind))
    for u in moves:
        online.update(5 * u, 5 * u, applied=u)
    assert np.abs(drive(online, 200, 50, x=200)[1] - 40).max() < 2 * RATE


def test_probing_obeys_the_rate_and_the_model_is_learned_from_what_acted(tmp_path):
    (tmp_path / "study.toml").write_text(
        '[plant]\ntype = "Linear"\nA = 0.9\nB = 0.5\nx0 = 0\n[experiment]\nreference = 1\nsteps = 200\n'
        '[controller]\ntype = "DMAC"\nC = 1\nP0 = 1e6\nexcitation = 1\nu_rate = 0.05'
    )
    experiment = read_study(tmp_path / "study.toml").experiment
    assert "InputLimits(u_rate=0.05)" in repr(experiment)
    study = dmac.sweep(experiment, {"u_rate": [0.05, 0.2]}, seeds=2, keep=["u", "theta"])
    np.testing.assert_allclose(abs(study.u.diff("time")).values.max((1, 2, 3)), [0.05, 0.2])
    np.testing.assert_allclose(study.theta.values[:, :, -1] - MODEL, 0, atol=1e-3)


def test_tuning_raises_a_rate_that_holds_the_loop_back():
    experiment = dmac.Experiment(dmac.plants.Linear(0.9, 0.5, x0=50), made("PID"), 150, 100)
    tuned = dmac.tune(experiment, ["u_rate"], iterations=3, seeds=1, validation_seeds=1)
    assert tuned.experiment.controller.limits.u_rate > RATE


@each_kind
@pytest.mark.parametrize("rate", [None, RATE])
def test_restart_forgets_the_signals_and_gives_no_bump(kind, rate, tmp_path):
    used, new = (dmac.OnlineController(made(kind, rate)) for _ in range(2))
    drive(used, 400, 20)
    used.restart(30)
    new.restart(30)
    assert used.update(np.nan, 170) == 30
    used.save(tmp_path / "state.json")
    expected = drive(new, 170, 30, x=120)
    assert expected[1, 0] == pytest.approx(30, abs=2e-3)
    for online in (dmac.OnlineController.load(tmp_path / "state.json"), pickle.loads(pickle.dumps(used)), used):
        np.testing.assert_allclose(drive(online, 170, 30, x=120), expected, atol=0.05)


def test_restart_keeps_the_model_and_learns_nothing_from_the_jump():
    online = dmac.OnlineController(made("DMAC", None))
    drive(online, 60, 20)
    before = online.state
    online.restart()
    assert online.update(500, 60) == pytest.approx(10, abs=2e-3)
    np.testing.assert_array_equal(online.state.theta, before.theta)
    np.testing.assert_array_equal(online.state.P, before.P)
    with pytest.raises(ValueError, match="u must be finite"):
        online.restart(np.nan)


def test_checkpoint_with_four_entries_for_the_actuator_carries_on(tmp_path):
    online, path = dmac.OnlineController(made("PID", None)), tmp_path / "state.json"
    drive(online, 60, 5)
    online.save(path)
    data = json.loads(path.read_text())
    path.write_text(json.dumps(data | {"actuator": data["actuator"][:4]}))
    assert dmac.OnlineController.load(path).update(55, 60) == online.update(55, 60)


class Creeping(dmac.Controller):
    """Its state is the last input and a count of the samples."""

    def init(self, n_measured, n_inputs):
        return jnp.zeros(n_inputs), 0

    def step(self, state, xi, reference, key):
        return (state[0] + 1, state[1] + 1), dmac.Decision(state[0] + 1)

    def on_applied(self, state, u):
        return u, state[1]

    def explain(self, xi, u, reference):
        return [str(u.ravel().tolist())]


class Forgetful(Creeping):
    def on_restart(self, state, u):
        return np.asarray(u), 0


@pytest.mark.parametrize(("kind", "count"), [(Creeping, 4), (Forgetful, 2)])
def test_own_controller_restarts(kind, count):
    online = dmac.OnlineController(kind(1))
    online.update(0, 0), online.update(0, 0)
    online.restart(7)
    assert online.update(0, 0) == 8
    online.update(0, 0, applied=5)
    assert online.state[1] == count
    assert online.explain() == ["[5.0, 6.0]"]
