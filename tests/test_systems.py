"""Transfer functions, nonlinear systems and sampled systems that become plants by `from_system`."""

from fractions import Fraction

import control
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, signal, special, stats
from simple import idling

import dmac_jax as dmac
from dmac_jax import plants

s, z, K = control.tf("s"), control.tf("z"), np.arange(400)


def stepped(plant, steps=400):
    """The states and the outputs after a unit step in each input, with axes (time, entry, input)."""
    A, B, sensing = (np.asarray(each) for each in (plant.A, plant.B, plant.sensing))
    held = np.eye(plant.n_inputs)[: plant.n_states - len(A)] * (1 if plant.held_scale is None else plant.held_scale)
    x, states = 0 * B, []
    for _ in range(steps):
        states.append(np.vstack([x, held]))
        x = A @ x + B
    return np.array(states), sensing @ np.array(states)


def assert_steps_like(system, dt, expected, order):
    """The plant has this order and this step response, and no state far larger or smaller than its output."""
    plant = plants.from_system(system, dt=dt)
    (x, y), peak = stepped(plant, len(expected)), np.abs(expected).max()
    assert len(plant.A) == order
    np.testing.assert_allclose(y[:, 0, 0], expected, rtol=0, atol=1e-9 * peak)
    np.testing.assert_array_less(np.abs(np.log10(np.abs(x).max(0) / peak)), 2)


def notch(hertz):
    w = 2 * np.pi * hertz
    return (s**2 + 0.02 * w * s + w**2) / (s**2 + 1.4 * w * s + w**2)


@pytest.mark.parametrize("system", [notch(800) * notch(2000), (s / 6e4 + 1) ** 3 / (s / 1e4 + 1) ** 4])
def test_fast_zeros_are_kept(system):
    in_samples = [each[0][0] * 2e-5 ** -np.arange(len(each[0][0]))[::-1] for each in (system.num, system.den)]
    assert_steps_like(system, 2e-5, signal.step(in_samples, T=1.0 * K)[1], 4)


@pytest.mark.parametrize(
    ("rate", "gain", "order"), [(1e9, 1, 4), (1e-9, 1, 4), (1, 1e-30, 2), (1, 1e30, 4), (3, 1, 24)]
)
def test_repeated_lag_at_any_rate_and_gain(rate, gain, order):
    system = signal.ZerosPolesGain([], [-rate] * order, gain * rate**order)
    assert_steps_like(system, 0.1 / rate, gain * special.gammainc(order, 0.1 * K), order)


def test_very_fast_poles_leave_the_slow_ones_exact():
    system = signal.ZerosPolesGain([], [-1e12 + 1e12j, -1e12 - 1e12j, 1j, -1j], 2e24)
    assert_steps_like(system, 0.1, 1 - np.cos(0.1 * K), 4)


def test_chain_of_integrators():
    assert_steps_like(1e8 / s**3, 1e-3, 1e8 * (1e-3 * K) ** 3 / 6, 3)


def test_slow_poles_do_not_make_a_quick_move_look_like_divergence():
    x, y = stepped(plants.from_system(1e-27 / (s + 1e-9) ** 3, dt=1), 10)
    assert np.abs(x).max() < 10 * y.max()


def test_repeated_discrete_poles_are_those_given():
    system = signal.ZerosPolesGain([], [0.99] * 10, 0.01**10, dt=1)
    assert_steps_like(system, 1, stats.binom.sf(9, np.arange(2000), 0.01), 10)


def test_clustered_discrete_poles_are_those_of_the_coefficients():
    below, y = np.poly([0.97] * 7), [Fraction(0)] * 7
    for _ in range(200):
        y.append(Fraction(0.03**7) - sum(Fraction(a) * past for a, past in zip(below[1:], y[:-8:-1], strict=True)))
    assert_steps_like(control.tf(0.03**7, below, 1), 1, np.array(y, float), 7)


@pytest.mark.parametrize(
    "design", [signal.butter(16, 0.02, output="zpk"), signal.ellip(10, 1, 80, 0.05, output="zpk")]
)
def test_filter_of_high_order(design):
    expected = signal.sosfilt(signal.zpk2sos(*design), np.ones(400))
    assert_steps_like(signal.ZerosPolesGain(*design, dt=1), 1, expected, len(design[1]))


def test_long_moving_average_with_a_tiny_gain():
    taps = 1e-9 * signal.firwin(51, 0.23)
    assert_steps_like(control.tf(taps, [1] + [0] * 50, 1), 1, signal.lfilter(taps, 1, np.ones(100)), 50)


@pytest.mark.parametrize("factor", [s, s - 0.3, (s - 0.7) ** 3, s**2 - 0.2 * s + 3.3, (s + 1) ** 2, s - 1.001])
def test_common_factor_is_cancelled(factor):
    assert_steps_like(factor / (factor * (s + 1)), 0.1, 1 - np.exp(-0.1 * K), 1)


def test_discrete_factor_is_cancelled_but_a_near_miss_is_not():
    assert_steps_like(0.1 * (z - 1.01) ** 2 / ((z - 1.01) ** 2 * (z - 0.9)), 1, 1 - 0.9**K, 1)
    assert len(plants.from_system((s - 1 - 1e-9) / (s**2 - 1), dt=0.1).A) == 2


def matrix(*rows):
    return control.combine_tf([[entry + 0 * s for entry in row] for row in rows])


def assert_responds_like(system, order, model=None):
    plant = plants.from_system(system, dt=0.1)
    assert len(plant.A) == order
    y = stepped(plant, 30)[1]
    for i, j in np.ndindex(y.shape[1:]):
        entry = (model or system)[i, j]
        expected = control.step_response(entry, 0.1 * K[:30]).outputs if entry(1j) else 0
        np.testing.assert_allclose(y[:, i, j], expected, rtol=0, atol=1e-8 * np.abs(expected).max() + 1e-300)


@pytest.mark.parametrize(
    ("rows", "order"),
    [
        ([[1 / (s**2 - 9.81)], [s / (s**2 - 9.81)]], 2),
        ([[1 / (s**2 - 9.81), 1e-9 * s / (s**2 - 9.81)]], 2),
        ([[1 / (s - 0.3) ** 3], [1e12 / ((s - 0.3) * (s + 2))], [(s + 1) / (s - 0.3)]], 4),
        ([[1 / (s**2 * (s + 1)), 1 / (s * (s + 1e6))]], 4),
        ([[1 / (s - 1), 2 / (s - 1)], [3 / (s - 1), 6 / (s - 1)]], 1),
        ([[1 / (s - 1), 2 / (s - 1)], [3 / (s - 1), 6.000001 / (s - 1)]], 2),
        ([[1 / (s - 1), 0], [0, 1e-12 / (s - 1)]], 2),
        ([[1 / (s - 1), 1 / ((s - 1) * (s + 2))], [0, 1 / (s + 2)]], 2),
        ([[1 / (s - 1)], [1 / (s - 1.000001)]], 2),
    ],
)
def test_entries_share_their_poles(rows, order):
    assert_responds_like(matrix(*rows), order)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_transfer_matrix_of_a_state_space_model_has_its_order(dt):
    rng = np.random.default_rng(0)
    turn = linalg.qr(rng.normal(size=(4, 4)))[0]
    A = turn @ linalg.block_diag([[0.5, 2], [-2, 0.5]], 0, -3) @ turn.T
    model = control.ss(A, rng.normal(size=(4, 2)), rng.normal(size=(3, 4)), 0)
    assert_responds_like(control.ss2tf(model.sample(dt) if dt else model), 4, model)


@pytest.mark.parametrize(
    ("system", "dt", "pid", "steps"),
    [
        (matrix([1 / (s**2 - 9.81)], [s / (s**2 - 9.81)]), 0.01, {"C": [1, 0], "Kp": 60, "Ki": 60, "Kd": 12}, 2000),
        (control.tf(1e-12, np.poly([0.99] * 6), 1), 1, {"C": [1], "Kp": 0.3, "Ki": 1e-3}, 8000),
        (1e-9 * (s + 2) / (s + 1), 0.1, {"C": [1], "Kp": 1e8, "Ki": 5e8}, 300),
    ],
    ids=["pendulum", "six lags", "tiny feedthrough"],
)
def test_pid_tracks_with_process_noise(system, dt, pid, steps):
    plant = plants.from_system(system, dt=dt)
    run = dmac.simulate(dmac.Experiment(plant, dmac.PID(**pid), 1, steps, process_noise=1e-6))
    assert run.metrics["final_error"] < 0.01


def test_ordinary_transfer_function_is_in_companion_form():
    plant, (A, B, C, _) = plants.from_system((s + 1) / (s**2 + s + 1), dt=0.1), signal.tf2ss([1, 1], [1, 1, 1])
    np.testing.assert_array_equal(plant.continuous, np.hstack([A, B]))
    np.testing.assert_array_equal(plant.sensing, C)


@pytest.mark.parametrize("x0", [[1, 2], lambda key: jnp.array([1, 2])])
def test_x0_may_give_each_entry_its_own_states(x0):
    with pytest.warns(UserWarning, match="minimal realisation has 1 state"):
        plant = plants.from_system(matrix([1 / (s + 1)], [1 / (s + 1)]), dt=1, x0=x0)
    np.testing.assert_allclose(plant.observe(plant.start(jax.random.key(0))), [1, 2])


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (control.tf(1, [1, np.nan]), "NaN"),
        (signal.ZerosPolesGain([], [-1 + 1j, -1 - 2j], 1), "conjugate pairs"),
        (signal.ZerosPolesGain([1, 2], [-1], 1), "improper"),
    ],
)
def test_impossible_transfer_function_is_refused(system, message):
    with pytest.raises(ValueError, match=message):
        plants.from_system(system, dt=1)


def with_output(output, **options):
    system = control.nlsys(lambda t, x, u, p: x + u, output, states=1, inputs=1, params={"k": 0.0}, dt=1)
    return plants.from_system(system, **options)


@pytest.mark.parametrize(
    ("output", "cause"),
    [
        (lambda t, x, u, p: x + (10 if t > 2 else 0), "jnp.where in place of `if`"),
        (lambda t, x, u, p: x + np.arange(9)[int(t)], "with jax.numpy"),
        (lambda t, x, u, p: x + p["k"] * (u > 5), "depend on u,"),
        (lambda t, x, u, p: jnp.nan_to_num(jnp.concatenate([x, u])[1:]), "depend on u,"),
    ],
)
def test_output_that_cannot_be_measured_is_refused_for_its_cause(output, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        with_output(output)
    assert with_output(output, measure="state").fully_measured


def test_output_may_depend_on_the_time():
    plant = with_output(lambda t, x, u, p: x + jnp.where(t > 1, 10, 0))
    np.testing.assert_array_equal(dmac.simulate(idling(plant)).y[:, 0], [0, 0, 10])


@pytest.mark.parametrize(
    "output",
    [
        lambda t, x, u, p: jnp.sqrt(0.5 - x),
        lambda t, x, u, p: jax.jit(lambda: (jnp.sqrt(0.5 - x), jnp.sin(t) * u))()[0],
        lambda t, x, u, p: jnp.sqrt((0.5 - jnp.concatenate([x, u]))[0]),
        lambda t, x, u, p: jnp.sqrt(jnp.array([t, 0.5 - x[0]])[1]),
    ],
)
def test_output_of_the_state_alone_is_accepted_though_undefined_elsewhere(output):
    np.testing.assert_allclose(with_output(output).observe(jnp.array([0.25])), [0.5])


def lag(**task):
    return idling(plants.from_system(1 / (s + 1), dt=1, x0=[1]), disturbance=1, **task)


def test_continuous_matrices_are_refused_in_a_schedule():
    with pytest.raises(ValueError, match="schedule the sampled A and B"):
        lag(schedule={"continuous": [[-2, 1]]})


def test_sampled_matrices_can_be_scheduled():
    run = dmac.simulate(lag(schedule={"A": [0.5, 0.25, 0], "B": [1, 2, 0]}))
    np.testing.assert_allclose(run.y[:, 0], [1, 1.5, 2.375])


def test_sampled_matrix_and_what_it_follows_from_cannot_both_be_varied():
    experiment = idling(dmac.plants.from_system(control.ss(-1, 1, 1, 0), dt=0.1, x0=[1]))
    with pytest.raises(ValueError, match="A follows from dt"):
        dmac.tune(experiment, "A", grid={"dt": [0.1, 1]})
    with pytest.raises(ValueError, match="A follows from dt"):
        dmac.sweep(experiment, {"A": [0.5], "dt": stats.uniform(1, 1)})
    with pytest.raises(ValueError, match="A follows from continuous"):
        dmac.sweep(experiment, {"A": {"half": 0.5}, "continuous": [[[-2, 1]]]})


def test_schedule_reaches_what_is_measured():
    gains = np.array([1, 2, 3])
    np.testing.assert_allclose(dmac.simulate(lag(schedule={"sensing": gains})).y[:, 0], gains)
    scaled = idling(with_output(lambda t, x, u, p: p["k"] * x, x0=[1]), schedule={"k": gains})
    np.testing.assert_allclose(dmac.simulate(scaled).y[:, 0], gains)


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("continuous", [[-2, 0]], np.exp(-2)),
        ("A", [[0]], 1 - np.exp(-1)),
        ("B", [[0]], np.exp(-1)),
        ("sensing", [[3]], 3),
    ],
)
def test_each_matrix_of_a_sampled_system_can_be_replaced(name, value, expected):
    plant = lag().replace(**{name: value}).plant
    assert plant.observe(plant.transition(0, jnp.ones(1), jnp.ones(1))) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"continuous": [[-1]]}, r"must be \[A B\]"),
        ({"continuous": [[-1, 1]], "B": 2}, "B follows from continuous"),
        ({"sensing": [[1, 2, 3]]}, "sensing must be C"),
        ({"held_scale": 2}, "no feedthrough"),
    ],
)
def test_matrices_that_do_not_fit_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        lag().replace(**changes)
