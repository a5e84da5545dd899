"""AutoDMAC on the paper's plants, its speed, and the figures of its page.

python benchmarks/auto.py [paper] [speed] [online] [figures]
"""

import sys
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from conditions import GALLERY
from plain_jax import doubling
from timing import side_by_side

import dmac_jax as dmac
from dmac_jax._control.auto import design

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "img"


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


def spread(ax, t, rows, color="#0072B2", label=None):
    ax.fill_between(t, *np.quantile(rows, [0.1, 0.9], 0), color=color, alpha=0.3, lw=0)
    ax.plot(t, np.median(rows, 0), color=color, lw=1, label=label)
    ax.spines[["top", "right"]].set_visible(False)


def figures():
    figure, axes = plt.subplots(4, 4, figsize=(11, 7.5), layout="constrained", sharex=True)
    for ax, (name, build) in zip(axes.flat, GALLERY.items(), strict=True):
        study = dmac.sweep(build(), seeds=32, keep=["true_y", "r"])
        for output in range(study.sizes["output"]):
            ax.plot(study.r[0, :, output], "--", color="#555555", lw=0.8)
            spread(ax, np.arange(1200), study.true_y.values[..., output])
        ax.set_title(name, size="medium")
    figure.supxlabel("sample", size="medium")
    figure.supylabel(
        "output in the plant's units: median and 10% to 90% of 32 seeds, set point dashed", size="medium"
    )
    figure.savefig(IMAGES / "gallery.png", dpi=80)

    flipping = GALLERY["motor_speed"]().replace(
        reference=1, steps=600, schedule={"motor_constant": lambda t: jnp.where(t < 15, 0.01, -0.01)}
    )
    study = dmac.sweep(flipping, seeds=32, keep=["true_y", "v"])
    figure, (top, bottom) = plt.subplots(2, 1, figsize=(7, 4.2), layout="constrained", sharex=True)
    spread(top, study.time, study.true_y.values[..., 0])
    spread(bottom, study.time, abs(study.v.values[..., 0]) / 24)
    top.set(
        ylabel="speed (rad/s)", title="The motor's gain changes sign at 15 s: median and 10% to 90% of 32 seeds"
    )
    top.title.set_size("medium")
    bottom.set(yscale="log", ylim=(1e-5, 0.2), xlabel="time (s)", ylabel="probing |v| ÷ u_scale")
    figure.savefig(IMAGES / "probing.png", dpi=90)
    jobs()


def jobs():
    figure, axes = plt.subplots(2, 2, figsize=(10, 5), layout="constrained", sharex="col")
    (speed, position), (error, angle) = axes
    dashed = {"ls": "--", "color": "#555555", "lw": 0.9}
    car = GALLERY["cruise"]().replace(reference=lambda t: 22 + 2 * jnp.sin(2 * jnp.pi * t / 60), steps=400)
    study = dmac.sweep(car, seeds=32, keep=["true_y", "r"]).isel(output=0)
    spread(speed, study.time, study.true_y, label="speed")
    speed.plot(study.time, study.r[0], **dashed, label="reference")
    spread(error, study.time, study.true_y - study.r)
    speed.set(title="A car follows a sine", ylabel="speed (m/s)", ylim=(19, 25.5))
    error.set(ylabel="error (m/s)", xlabel="time (s)", ylim=(-0.5, 0.5))

    for label, color, most in (("no bound", "#D55E00", np.inf), ("bounded", "#0072B2", 0.12)):
        tilt = np.array([np.inf, np.inf, most, np.inf])
        study = dmac.sweep(GALLERY["cart_pole"]().replace(xi_min=-tilt, xi_max=tilt), seeds=32, keep=["x", "r"])
        study = study.isel(time=slice(570, 850))
        spread(position, study.time, study.x[..., 0], color, label)
        spread(angle, study.time, study.x[..., 2], color)
    position.plot(study.time, study.r[0], **dashed, label="set point")
    angle.axhline(0.12, color="k", ls=":", lw=1, label="bound")
    angle.axhline(-0.12, color="k", ls=":", lw=1)
    position.set(title="A cart moves, with a bound on its pole's angle", ylabel="position (m)")
    angle.set(ylabel="angle (rad)", xlabel="time (s)")
    speed.legend(frameon=False, ncols=2, loc="upper right")
    position.legend(frameon=False, loc="upper right")
    angle.legend(frameon=False, loc="lower right")
    figure.supxlabel("median and 10% to 90% of 32 seeds", size="medium")
    figure.savefig(IMAGES / "jobs.png", dpi=90)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("paper", "speed", "online", "figures"):
        globals()[part]()
