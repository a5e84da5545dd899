"""AutoDMAC on the paper's plants, and its speed.

python benchmarks/auto.py [paper] [speed] [online]
"""

import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
from conditions import GALLERY
from plain_jax import doubling
from timing import side_by_side

import dmac_jax as dmac
from dmac_jax._control.auto import design


def on(experiment, limit, **options):
    parts = {"limits": dmac.InputLimits(-limit, limit), "operating_point": dmac.OperatingPoint(u_scale=limit)}
    return experiment.replace(controller=dmac.AutoDMAC(experiment.controller.C, **parts, **options))


def paper():
    study = dmac.sweep(on(dmac.examples.van_der_pol(), 5, history=0).replace(steps=400), seeds=1024)
    print(
        "Van der Pol, default loss: "
        f"{(study.rms_error**2 + 0.01 * study.control_effort / 40).mean(skipna=False):.4f}"
    )
    for steps, seeds in ((6000, 256), (60_000, 16)):
        study = dmac.sweep(on(dmac.examples.burgers(), 20).replace(steps=steps), seeds=seeds)
        print(
            f"Burgers, {steps:,} steps: {int((study.final_error < 0.05).sum())} of {seeds} track; the "
            f"last settles at t = {study.settling_time.max():.0f}"
        )


def speed():
    """The rival is the same `step` under `vmap` and `scan`, with `@`, cold doubling by `jnp.linalg.solve`,
    and the same plant.
    """
    A, B = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])
    plant = dmac.plants.Map(lambda t, x, u, p: A @ x + B @ u, x0=[0, 0], measure=lambda x: x[0])
    experiment = dmac.Experiment(plant, GALLERY["free_mass"]().controller, 1, 600, sensor_noise=0.002)
    controller, runs = experiment.controller, 128

    def cold(A, B, Q, R, *_):
        X, ok = doubling(A, B @ jnp.linalg.solve(R, B.T), Q)
        return dmac.RiccatiSolution(X, jnp.linalg.solve(R + B.T @ X @ B, B.T @ X @ A), ok, 0)

    def run(key):
        def step(carry, key):
            x, state = carry
            sensor, probing = jax.random.split(key)
            state, decision = controller.step(
                state, x[:1] + 0.002 * jax.random.normal(sensor, (1,)), jnp.ones(1), probing
            )
            return (A @ x + B @ decision.u, state), x[0] - 1

        return jnp.sqrt(
            jnp.mean(jax.lax.scan(step, (jnp.zeros(2), controller.init(1, 1)), jax.random.split(key, 600))[1] ** 2)
        )

    ours, keys = (design.redesign, design.matmul), jax.random.split(jax.random.key(0), runs)
    design.redesign, design.matmul = cold, jnp.matmul
    plain = jax.jit(jax.vmap(run)).lower(keys).compile()
    design.redesign, design.matmul = ours
    contenders = {
        "dmac_jax": lambda: dmac.sweep(experiment, seeds=runs).true_rms_error.values,
        "plain JAX": lambda: plain(keys),
    }
    print("median RMS error:", {name: round(float(np.median(each())), 3) for name, each in contenders.items()})
    times = side_by_side(contenders)
    print(
        f"{times['dmac_jax'] / runs / 600 * 1e6:.1f} µs a step; plain JAX takes "
        f"{times['plain JAX'] / times['dmac_jax']:.1f}× as long"
    )


def online():
    for name in ("cruise", "cart_pole", "distillation"):
        experiment = GALLERY[name]()
        run, times = dmac.simulate(experiment), []
        controller = dmac.OnlineController(experiment.controller, n_inputs=experiment.plant.n_inputs)
        for xi, r in zip(np.asarray(run.xi), np.asarray(run.r), strict=True):
            start = time.perf_counter()
            controller.update(xi, r)
            times.append(1e6 * (time.perf_counter() - start))
        print(
            f"{name}: an update takes {np.median(times):.0f} µs, and {np.quantile(times, 0.99):.0f} µs at "
            "the 99th percentile"
        )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("paper", "speed", "online"):
        globals()[part]()
