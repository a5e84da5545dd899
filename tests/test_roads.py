"""The lanes and the plain road give the same results, and the user can tell which one ran."""

import gc
import signal
import subprocess
import sys
import warnings
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from simple import Idle, idling, python

import dmac_jax as dmac
from dmac_jax import _lanes
from dmac_jax._machine import cache, roads
from dmac_jax._numerics import linalg

vdp = dmac.examples.van_der_pol()


def test_both_roads_give_the_same_study_and_run(monkeypatch):
    experiment = vdp.replace(steps=60, P0=1.0, covariance_limit=None)
    grid = {"mu": [1, 30], "divergence_limit": [1e-3, 1e6]}
    in_lanes = dmac.sweep(experiment, grid, seeds=4, keep=["x", "K", "t"])
    assert dmac.last_road().name == "lanes"
    monkeypatch.setenv("DMAC_ROAD", "plain")
    monkeypatch.setattr(_lanes, "compile", lambda *_: pytest.fail("The plain road was not taken."))
    xr.testing.assert_allclose(dmac.sweep(experiment, grid, seeds=4, keep=["x", "K", "t"]), in_lanes, rtol=1e-7)
    assert str(dmac.last_road()) == "plain: DMAC_ROAD=plain is set"
    assert set(np.unique(in_lanes.status)) == {0, 1}
    np.testing.assert_allclose(dmac.simulate(experiment).x, in_lanes.x[0, 1, 0], atol=1e-9)


@pytest.mark.parametrize("name", ["van_der_pol", "heater_with_dead_time", "burgers"])
def test_run_is_the_same_bit_for_bit_in_any_lane_beside_any_neighbours_on_any_threads(name):
    experiment = getattr(dmac.examples, name)().replace(steps=200)
    alone = dmac.simulate(experiment, 5).metrics
    for seeds, threads in (([5], 1), (range(19), 1), (range(2, 40), 3)):
        # The neighbours fail at once, or take many more solver steps.
        grid = {"divergence_limit": [1e-3, 1e6, 1e6], "rtol": [1e-6, 1e-6, 1e-13], "atol": [1e-8, 1e-8, 1e-14]}
        study = dmac.sweep(experiment, grid, seeds, paired=True, threads=threads).sel(seed=5)
        assert study.status.values.tolist() == [1, 0, 0]
        np.testing.assert_array_equal([study[metric][1] for metric in alone], list(alone.values()))


def test_other_names_values_seeds_and_steps_compile_nothing(compilations):
    dmac.sweep(vdp, {"mu": [1, 2]}, seeds=2), dmac.sweep(vdp, seeds=1, keep="y")
    compilations.clear()
    study = dmac.sweep(vdp.replace(steps=50), {"R": [1, 2, 3], "forgetting": [0.995], "dt": [0.1]}, seeds=70)
    kept = dmac.sweep(vdp, {"Q": [1, 2]}, seeds=3, keep=["u", "y"], chunk_size=2)
    assert not compilations
    assert study.peak_input[0, 0, 0, 2] == pytest.approx(abs(kept.u[0, 2, :50]).max().item())


def on_the_host(x):
    return jax.pure_callback(lambda x: np.sort(x), x, x, vmap_method="sequential")


def by_eigenvalues(x):
    return jnp.linalg.eigvalsh(jnp.diag(x))


def by_complex_numbers(x):
    return jnp.abs(1j * jnp.array([x.min(), x.max()]))


@pytest.mark.parametrize(
    ("function", "reason"), [(on_the_host, "Python"), (by_eigenvalues, "syevd"), (by_complex_numbers, "complex")]
)
def test_function_that_the_lanes_cannot_take_gets_the_plain_road_and_says_why(function, reason, capfd):
    experiment = idling(dmac.plants.Map(lambda t, x, u, params: function(x), x0=[2, 1]))
    np.testing.assert_array_equal(dmac.simulate(experiment).x[1], [1, 2])
    assert reason in dmac.last_road().reason
    assert (dmac.sweep(experiment, seeds=3).final_error == 1).all()
    assert dmac.last_road().name == "plain"
    assert not capfd.readouterr().err


def test_large_job_on_the_plain_road_is_told_so_once(monkeypatch):
    monkeypatch.setattr(roads, "_told", set())
    experiment = idling(dmac.plants.Map(lambda t, x, u, params: by_complex_numbers(x), x0=[2, 1]), steps=10_000)
    with warnings.catch_warnings(record=True, action="always") as told:
        dmac.sweep(experiment, seeds=2)
        assert not told
        dmac.sweep(experiment, seeds=100), dmac.sweep(experiment, seeds=101)
    assert [("slower, because it computes with" in str(each.message), each.filename) for each in told] == [
        (True, __file__)
    ]


def test_fault_in_the_lane_compiler_is_reported_and_the_job_still_runs(monkeypatch):
    monkeypatch.setattr(_lanes, "lower", lambda _: 1 / 0)
    with pytest.warns(RuntimeWarning, match="lane compiler failed.*ZeroDivisionError"):
        assert dmac.simulate(idling(dmac.plants.Map(lambda t, x, u, params: x / 7, x0=[14]))).x[1] == 2


def test_online_controller_takes_either_road(monkeypatch):
    def inputs():
        online = dmac.OnlineController(vdp.controller)
        return dmac.last_road().name, [online.update([np.sin(k), np.cos(k)], 1.0) for k in range(20)]

    (first, in_lanes), _, (second, plain) = inputs(), monkeypatch.setenv("DMAC_ROAD", "plain"), inputs()
    assert (first, second) == ("lanes", "plain")
    np.testing.assert_allclose(in_lanes, plain, rtol=1e-7)


WEIGHTS = [np.random.default_rng(0).normal(size=shape) / 4 for shape in ((32, 3), (32, 32), (2, 32))]


def ordinary(t, x, u, params):
    hidden = jnp.tanh(WEIGHTS[1] @ jax.nn.softplus(WEIGHTS[0] @ jnp.append(x, u)))
    table = jnp.interp(x[0], np.linspace(-2, 2, 50), np.sin(np.arange(50) / 9))
    root = jax.lax.while_loop(
        lambda r: abs(r * r - 2 - x[1] ** 2) > 1e-13, lambda r: (r + (2 + x[1] ** 2) / r) / 2, 1.0
    )
    total = jax.lax.scan(lambda total, w: (total / 2 + w * x[0], None), 0.0, WEIGHTS[2][0])[0]
    drag = jax.lax.cond(x[1] > 0, lambda: x[1] ** 1.5, lambda: -(jnp.abs(x[1]) ** params["power"]))
    force = (WEIGHTS[2] @ hidden - x).at[1].add(jnp.clip(u[0], -1, 1) - drag).at[0].set(x[1] + table * total / root)
    return jnp.linalg.solve(jnp.array([[2, jnp.cos(x[0])], [jnp.cos(x[0]), 1.5]]), force)


@pytest.mark.parametrize(
    "plant",
    [
        dmac.plants.ODE(ordinary, x0=[0.5, -0.5], dt=0.1, params={"power": 1.2}),
        dmac.plants.VanDerPol(mu=50, solver="Kvaerno5"),
    ],
    ids=["users_code", "implicit_solver"],
)
def test_ordinary_code_takes_the_lanes(plant, monkeypatch):
    experiment = dmac.Experiment(plant, dmac.PID([1, 0], Kp=1, Ki=0.1), 1, 40, sensor_noise=0.01)
    options = {"seeds": 9, "metrics": {"typical": lambda run: jnp.median(jnp.cumsum(run.u))}}
    in_lanes = dmac.sweep(experiment, **options)
    assert dmac.last_road().name == "lanes"
    assert (in_lanes.status == 0).all()
    monkeypatch.setenv("DMAC_ROAD", "plain")
    xr.testing.assert_allclose(dmac.sweep(experiment, **options), in_lanes, rtol=1e-7)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("job", ["sweep(experiment, seeds=64)", "simulate(experiment)", "tune(experiment, 'Kp')"])
def test_ctrl_c_ends_a_job_whose_runs_would_never_end(job):
    code = f"""if True:
        import signal, threading, jax, dmac_jax as dmac
        from dmac_jax._lanes.executable import Frame

        signal.signal(signal.SIGINT, signal.default_int_handler)
        run = Frame.run
        Frame.run = lambda self: print("running", flush=True) or run(self)
        endless = lambda t, x, u, params: jax.lax.while_loop(lambda x: x[0] > 0, lambda x: x + 1, x)
        experiment = dmac.Experiment(dmac.plants.Map(endless, x0=[1]), dmac.PID([1], Kp=1), 1)
        dmac.{job}
    """
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            assert b"running" in process.stdout.readline()
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == (0 if "tune" in job else -signal.SIGINT)
        finally:
            process.kill()


def test_code_that_leaves_the_cache_is_freed(monkeypatch):
    engines, compile = [], _lanes.compile

    def watched(*args):
        code = compile(*args)
        engines.append(weakref.ref(code._code._engine))
        return code

    monkeypatch.setattr(_lanes, "compile", watched)
    monkeypatch.setattr(cache, "_KEPT", 1)
    for gain in (0.11, 0.12, 0.13):
        dmac.sweep(idling(dmac.plants.Map(lambda t, x, u, params, gain=gain: gain * x, x0=[1])), seeds=2)
    gc.collect()
    assert [engine() is not None for engine in engines] == [False, False, True]


def test_first_run_imports_nothing_slow():
    code = """if True:
        import sys, jax, numpy as np
        import dmac_jax as dmac

        x = dmac.plants.VanDerPol(mu=0).advance(0, [1, 0], 0)[0]
        np.testing.assert_allclose(x, [np.cos(0.1), -np.sin(0.1)], atol=1e-9)
        assert not {"diffrax", "xarray", "scipy.linalg", "matplotlib"} & set(sys.modules)
    """
    done = python(code)
    assert done.returncode == 0, done.stderr


def test_default_tableau_is_diffraxs():
    import diffrax

    from dmac_jax.plants._tableau import TSIT5, Tableau

    theirs = diffrax.Tsit5.tableau
    assert Tableau.of(theirs.c, theirs.a_lower, theirs.b_sol, theirs.b_error) == TSIT5


def test_own_linear_algebra_matches_scipy():
    import scipy.linalg

    M = np.random.default_rng(0).normal(size=(5, 5)) * (1 - np.eye(5))
    np.testing.assert_allclose(linalg.pivoted_inverse(M), np.linalg.inv(M), atol=1e-12)
    np.testing.assert_allclose(linalg.cholesky(M @ M.T), np.linalg.cholesky(M @ M.T), atol=1e-12)
    for A in (0 * M, M, 30 * (M - M.T), M - np.diag([1e6, 0, 0, 0, 0])):
        np.testing.assert_allclose(linalg.expm(A), scipy.linalg.expm(A), atol=1e-9)


def lag_with(function):
    plant = dmac.plants.ODE(
        lambda t, x, u, params: function(u) - params["rate"] * x, x0=[0], dt=0.5, params={"rate": 1}
    )
    return dmac.Experiment(plant, dmac.DMAC([1], P0=100, Q=[1, 2]), 1, 30)


def only_in_reverse(u):
    function = jax.custom_vjp(jnp.tanh)
    function.defvjp(lambda u: (jnp.tanh(u), u), lambda u, change: (change / jnp.cosh(u) ** 2,))
    return function(u)


def test_tuning_takes_the_lanes_and_the_same_steps_in_either_mode():
    def steps(function):
        options = {"iterations": 3, "seeds": 3, "validation_seeds": 4, "smoothing": 0, "grid": {"rate": [1, 2]}}
        history = dmac.tune(lag_with(function), ["Q", "R"], **options).history
        assert dmac.last_road().name == "lanes"
        return history.Q_value

    forward = steps(jnp.tanh)
    assert abs(forward[-1] - forward[0]).min() > 0.01
    np.testing.assert_allclose(steps(only_in_reverse), forward, rtol=1e-6)


def test_single_precision_takes_the_lanes():
    def errors():
        study = dmac.sweep(dmac.examples.reactor().replace(steps=300), seeds=20)
        assert dmac.last_road().name == "lanes"
        return study.rms_error

    with jax.enable_x64(False):
        single = errors()
    assert single.dtype == np.float32
    assert single.median().item() == pytest.approx(errors().median().item(), rel=0.1)


def test_failed_run_does_not_hang_a_loop_that_would_never_end_on_nan(monkeypatch):
    def root_of(y):
        return jax.lax.while_loop(lambda r: ~(abs(r * r - y) <= 1e-9 * y), lambda r: (r + y / r) / 2, y)

    class Rooting(Idle):
        def step(self, state, xi, reference, key):
            return state, dmac.Decision(u=0 * root_of(1 + xi[0] ** 2)[None])

    def f(t, x, u, params):
        return params["growth"] * x + 0 * root_of(1 + x[0] ** 2 + u[0] ** 2)

    for kind, controller in ((dmac.plants.Map, Rooting([1])), (dmac.plants.ODE, dmac.DMAC([1], R=1e9))):
        experiment = dmac.Experiment(kind(f, x0=[1], dt=1, params={"growth": 0}), controller, 0, 20)
        batch = jax.vmap(lambda growth, given=experiment: dmac.simulate(given.replace(growth=growth)).status)
        assert batch(jnp.array([-0.5, 5])).tolist() == [0, 1]
        for road in ("auto", "plain"):
            monkeypatch.setenv("DMAC_ROAD", road)
            assert dmac.sweep(experiment, {"growth": [-0.5, 5]}, 1, threads=1).status.values.tolist() == [[0], [1]]
