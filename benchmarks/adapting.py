"""When adapting pays: controllers that were set up for one plant meet it with up to 16 times more or less inertia.

python benchmarks/adapting.py     prints a table, and draws docs/img/adapting.png

The rivals are tuned for the error that is shown, on seeds other than those that judge them.
AutoDMAC has its defaults. The adaptive controllers start each run with nothing learned.
"""

import matplotlib.pyplot as plt
import numpy as np
from conditions import output_scale, passes
from gallery import parts, tuned_pid
from pictures import IMAGES

import dmac_jax as dmac

PLANTS = {
    "cruise": ("Car", "mass"),
    "heater_with_dead_time": ("Heater with dead time", "time_constant"),
    "ringing_spring": ("Mass on a spring", "mass"),
    "buck_converter": ("Converter", "capacitance"),
}
FACTORS = 2.0 ** np.arange(-4, 4.5, 0.5)
COLORS = {"PID, fastest": "#E69F00", "PID, with a margin": "#D55E00", "RCAC": "#009E73", "AutoDMAC": "#0072B2"}


def tuned_rcac(experiment, parameter):
    """The best of 1,008 settings: of the order, P0, and the target's size, sign and delay.

    The best on the nominal plant alone can be a lucky one, so half and twice its inertia count too.
    """
    targets = [size * np.eye(8)[lag] for size in (-1, -0.1, -0.01, 0.01, 0.1, 1) for lag in range(8)]
    grid = {"order": [1, 2, 4], "P0": np.geomspace(0.01, 1e4, 7), "target": targets}
    grid[parameter] = np.array([0.5, 1, 2]) * float(experiment.plant.params[parameter])
    experiment = experiment.replace(controller=dmac.RCAC(**parts(experiment), target=targets[0]))
    study = dmac.sweep(experiment, grid, seeds=range(1000, 1004), progress=False)
    error = study.integrated_error.fillna(np.inf).mean(["seed", parameter])
    best = study.isel(error.argmin(...))
    return experiment.replace(order=int(best.order), P0=float(best.P0), target=best.target_value.values)


def scores(experiment, parameter, scale):
    """For each factor, the median error of 64 seeds, and the share that hold both set points."""
    values = FACTORS * float(experiment.plant.params[parameter])
    study = dmac.sweep(experiment, {parameter: values}, seeds=64, keep=["true_y", "r"], progress=False)
    errors = (abs(study.true_y - study.r).values / scale).max(-1)
    held = [passes(study.isel({parameter: i}), error).mean() for i, error in enumerate(errors)]
    return np.median(np.where(study.status == 0, errors.sum(-1), np.inf), 1), np.array(held)


def draw(ax, found):
    for name, (error, held) in found.items():
        ax.loglog(FACTORS, error, color=COLORS[name], linewidth=1.3)
        ax.plot(FACTORS[held >= 0.9], error[held >= 0.9], "o", color=COLORS[name], markersize=4, label=name)
        ax.plot(FACTORS[held < 0.9], error[held < 0.9], "x", color=COLORS[name], markersize=5)
    ax.axvline(1, color="#999999", linewidth=0.8, zorder=0)
    ax.set_xticks([1 / 16, 1 / 4, 1, 4, 16], ["1/16", "1/4", "1", "4", "16"])
    ax.tick_params(axis="x", which="minor", bottom=False)
    ax.set_ylim(top=min(ax.get_ylim()[1], 3000))
    ax.spines[["top", "right"]].set_visible(False)


if __name__ == "__main__":
    figure, axes = plt.subplots(1, len(PLANTS), figsize=(11, 3.6), layout="constrained", sharey=True)
    for ax, (name, (title, parameter)) in zip(axes, PLANTS.items(), strict=True):
        auto = getattr(dmac.examples, name)()
        rivals = dict(
            zip(COLORS, (tuned_pid(auto), tuned_pid(auto, 0.5), tuned_rcac(auto, parameter), auto), strict=True)
        )
        found = {label: scores(each, parameter, output_scale(auto)) for label, each in rivals.items()}
        best = np.argmin([np.where(held >= 0.9, error, np.inf) for error, held in found.values()], 0)
        any_holds = np.any([held >= 0.9 for _, held in found.values()], 0)
        for i, (label, (error, held)) in enumerate(found.items()):
            print(
                f"{name:22} {label:19} nominal error {error[FACTORS == 1].item():5.1f}; of {len(FACTORS)} plants "
                f"it holds {(held >= 0.9).sum():2}, and is best on {(any_holds & (best == i)).sum():2}"
            )
        draw(ax, found)
        ax.set(title=title, xlabel=f"{parameter.replace('_', ' ')} ÷ nominal")
    axes[0].set_ylabel("integrated error (median of 64 seeds)")
    axes[0].plot([], [], "x", color="#555555", label="under 90% of runs hold the set points")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    figure.savefig(IMAGES / "adapting.png", dpi=100)
