"""What many sensors cost: in a study, in your own loop beside NumPy and Numba, and in a fit beside PyDMD.

python benchmarks/many_sensors.py [study] [online] [identify]
"""

import functools
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import timing

import dmac_jax as dmac

SETTINGS = {
    "forgetting": 0.999,
    "P0": 100.0,
    "Q": 1.0,
    "R": 1.0,
    "integrator_scale": 0.1,
    "covariance_limit": 100.0,
}
AUTO = {"limits": dmac.InputLimits(-5, 5), "operating_point": dmac.OperatingPoint(xi_scale=1), "history": 0}


def rod(sensors, make=dmac.DMAC, **options):
    """A rod with eight modes, which is heated at one place. The sensor at a quarter of its length is tracked."""
    order = np.arange(1, 9)
    rates, shapes = 0.97 ** (order**1.5), np.sin(np.pi * np.outer((np.arange(sensors) + 0.5) / sensors, order))
    heat = (1 - rates) * np.sin(0.3 * np.pi * order) / order
    plant = dmac.plants.Map(lambda t, x, u, p: rates * x + heat * u, x0=np.zeros(8), measure=lambda x: shapes @ x)
    options = (SETTINGS | {"excitation": 0.1} if make is dmac.DMAC else AUTO) | {"modes": 8} | options
    controller = make(np.arange(sensors) == sensors // 4, **options)
    return dmac.Experiment(plant, controller, 1.0, 2000, sensor_noise=0.002), shapes


def study():
    for make in (dmac.DMAC, dmac.AutoDMAC):
        jobs = {n: functools.partial(dmac.sweep, rod(n, make)[0], seeds=8, threads=1) for n in (400, 4096)}
        tracks = [float((job().true_final_error < 0.05).mean()) for job in jobs.values()]
        few, many = (1e6 * each / 8 / 2000 for each in timing.side_by_side(jobs).values())
        print(f"{make.__name__}: {few:.0f} µs a step at 400 sensors, {many:.0f} at 4,096 ({many / few:.1f}×)")
        print(f"  the share of runs that track: {tracks}")
    subprocess.run([sys.executable, __file__, "memory"], check=True)


def memory():
    dmac.sweep(dmac.examples.heated_plate(64), seeds=8)
    print(f"8 runs of the plate with 4,096 pixels: the process peaks at {timing.peak_memory() / 1e9:.2f} GB")


def online():
    import numba_modes
    import numpy_loop

    starts, runs = {}, {}

    def ours(name, experiment):
        def start():
            online = dmac.OnlineController(experiment.controller)
            return lambda xi, v, applied: online.update(xi, 1.0)

        runs[name], starts[name] = dmac.simulate(experiment), start

    def by_numpy(basis):
        own = numpy_loop.Controller(SimpleNamespace(**SETTINGS, sensors=range(9), output=8, direction=0))

        def update(xi, v, applied):
            if own.phi is not None:
                own.phi[-1] = applied
            return own.update(np.append(basis @ xi / len(xi) ** 0.5, xi[250]), v)

        return update

    for n in (16, 1000):
        ours(f"AutoDMAC, {n} sensors", rod(n, dmac.AutoDMAC)[0])
        ours(f"DMAC, {n} sensors", rod(n)[0])
    experiment, shapes = rod(1000)
    ours("DMAC, fixed basis", rod(1000, modes=shapes)[0])
    first, fixed = np.array(experiment.controller.init(1000, 1).sensors.basis.shapes), shapes.T / 500**0.5
    for name, start, like in (
        ("Numba", numba_modes.build(first, 100, 250, SimpleNamespace(**SETTINGS)), "DMAC, 1000 sensors"),
        (
            "Numba, fixed basis",
            numba_modes.build(fixed.copy(), 0, 250, SimpleNamespace(**SETTINGS)),
            "DMAC, fixed basis",
        ),
        ("NumPy and SciPy, fixed basis", lambda: by_numpy(fixed), "DMAC, fixed basis"),
    ):
        starts[name], runs[name] = start, runs[like]

    times = {name: [] for name in starts}
    for _ in range(5):
        for name, start in starts.items():
            update, inputs = start(), []
            xi, v, u = (
                np.array(runs[name].xi),
                *(np.asarray(x)[:, 0].tolist() for x in (runs[name].v, runs[name].u)),
            )
            for row in zip(xi, v, [0.0, *u], strict=False):
                began = time.perf_counter()
                inputs.append(update(*row))
                times[name].append(1e6 * (time.perf_counter() - began))
            if (gap := np.abs(np.ravel(inputs) - u).max()) > 1e-3:
                raise SystemExit(f"{name} does another job: its input is off by {gap:.2g}.")
    for name, each in times.items():
        print(f"{name:30} median {np.median(each):6.1f} µs, 99% {np.quantile(each, 0.99):6.1f} µs")


def identify():
    from pydmd import DMDc

    run = dmac.simulate(rod(2000)[0].replace(steps=5000, excitation=1.0))
    X, u = np.array(run.xi), np.array(run.u)
    jobs = {
        "modes=4": lambda: dmac.identify({"X": X, "u": u}, "X", "u", modes=4),
        "modes='auto'": lambda: dmac.identify({"X": X, "u": u}, "X", "u", modes="auto"),
        "PyDMD's DMDc": lambda: DMDc(svd_rank=4, svd_rank_omega=5).fit(X.T, u[:-1].T),
    }
    for name, seconds in timing.side_by_side(jobs, repeats=3).items():
        print(f"5,000 rows of 2,000 sensors, {name}: {seconds:.1f} s")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("study", "online", "identify"):
        {each.__name__: each for each in (study, memory, online, identify)}[part]()
