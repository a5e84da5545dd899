"""The pictures of the README and the manual. `burgers_nu.png` is from `dmac reproduce`.

python benchmarks/pictures.py [readme] [gallery] [margins] [probing] [jobs] [beam] [research]
"""

import contextlib
import json
import re
import shutil
import sys
import tempfile
from pathlib import Path

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from conditions import GALLERY

import dmac_jax as dmac

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "img"
PAGES = "index.md", "research.md"


def spread(ax, t, rows, color="#0072B2", label=None):
    ax.fill_between(t, *np.quantile(rows, [0.1, 0.9], 0), color=color, alpha=0.3, lw=0)
    ax.plot(t, np.median(rows, 0), color=color, lw=1, label=label)
    ax.spines[["top", "right"]].set_visible(False)


def research():
    manual = IMAGES.parent
    pages = [re.findall("```python\n(.*?)```", (manual / name).read_text("utf-8"), re.DOTALL) for name in PAGES]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec("\n".join([pages[0][0], *pages[1][:4]]), {})
        shutil.copy("comparison.png", IMAGES / "research.png")


def readme():
    page = (IMAGES.parents[1] / "README.md").read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec(re.findall("```python\n(.*?)```", page, re.DOTALL)[0], example := {})
    run = dmac.simulate(example["experiment"])
    figure, axes = plt.subplot_mosaic("ac;bd", figsize=(10.5, 4.6), layout="constrained", height_ratios=(3, 2))
    angle, drive, *_ = run.plot([axes["a"], axes["b"], *plt.subplots(2)[1]])
    angle.sharex(drive)
    angle.tick_params(labelbottom=False)
    drive.set(xlabel="time (s)", xlim=(0, 4))
    axes["c"].sharex(axes["d"])
    error, _ = dmac.plotting.sensitivity(example["study"], axes=[axes["c"], axes["d"]])
    angle.set_title("One run, from no model", pad=22)
    error.set_title("1,024 runs, each with its own length", pad=22)
    figure.savefig(IMAGES / "readme.png", dpi=85)


def gallery():
    """The 150 samples after each set point. Nothing happens in those between."""
    figure = plt.figure(figsize=(12, 9), layout="constrained")
    for part, (name, build) in zip(figure.subfigures(4, 4).flat, GALLERY.items(), strict=True):
        study = dmac.sweep(build(), seeds=32, keep=["true_y", "r"])
        labels = json.loads(study.signal_names)["y"]
        axes = part.subplots(1, 2, sharey=True)
        for ax, rows in zip(axes, (np.arange(150), np.arange(585, 750)), strict=True):
            for output, (label, color) in enumerate(zip(labels, ("#0072B2", "#D55E00"), strict=False)):
                ax.plot(rows, study.r[0, rows, output], "--", color="#555555", lw=0.8)
                spread(ax, rows, study.true_y.values[:, rows, output], color, label)
            ax.tick_params(labelsize="small")
        axes[1].spines["left"].set_visible(False)
        axes[1].tick_params(left=False)
        part.suptitle(name, size="medium")
        if len(labels) == 1:
            axes[0].set_ylabel(labels[0], size="small")
        else:
            part.legend(
                *axes[0].get_legend_handles_labels(),
                loc="outside lower center",
                ncols=2,
                frameon=False,
                fontsize="small",
            )
    figure.supxlabel(
        "Sample: the start, with no model, and the second set point. "
        "Median and 10% to 90% of 32 seeds, set point dashed.",
        size="medium",
    )
    figure.savefig(IMAGES / "gallery.png", dpi=80)


def margins():
    dmac.margins(GALLERY["inverted_pendulum"]()).plot()[0].figure.savefig(IMAGES / "margins.png", dpi=85)


def probing():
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


def beam():
    ruler = dmac.examples.vibrating_beam().replace(steps=300)
    runs = {
        "A steel ruler with 40 sensors, left alone": dmac.simulate(ruler.without_control()),
        "Under AutoDMAC, from no model": dmac.simulate(ruler),
    }
    figure, axes = plt.subplots(1, 2, figsize=(10.5, 2.6), layout="constrained", sharey=True)
    dmac.plotting.readings(runs, np.arange(1, 41) / 80, axes=axes)
    axes[0].set(xlabel="time (s)", ylabel="from the clamp (m)")
    axes[1].set_ylabel("")
    figure.savefig(IMAGES / "beam.png", dpi=85)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("readme", "gallery", "margins", "probing", "jobs", "beam", "research"):
        globals()[part]()
