"""The figure of a model that was fitted to a log."""

from typing import Any

import numpy as np

from . import _style as style


def held_out(fit: Any, axes: Any = None, flat: bool = False) -> np.ndarray:
    """Each measured state beside its free simulation on the held-out end of the log, above the inputs."""
    if fit.samples is None or fit.held_out_error is None:
        raise ValueError("This fit has no held-out simulation to show. The log must be longer.")
    xi, u, _ = fit.samples
    shown = range(xi.shape[1])
    if len(shown) > 8:  # From the best to the worst, by the error's share of each sensor's own range.
        known = np.flatnonzero(np.isfinite(fit.held_out_error))
        span = np.fmax.reduce(xi[:, known]) - np.fmin.reduce(xi[:, known])
        ranked = known[np.argsort(fit.held_out_error[known] / np.where(span > 0, span, np.inf))]
        shown = ranked[np.unique(np.linspace(0, len(ranked) - 1, 4).astype(int))]
    n, m, t = len(shown), u.shape[1], np.arange(len(xi)) * (fit.dt or 1)
    ratios = [1] * n + [0.75 * m] * bool(m)
    axes = style.panels(axes, len(ratios), 1, (7.5, 1.9 * n + 0.5 + 1.4 * m), sharex=True, height_ratios=ratios)
    start = t[np.isfinite(fit.simulated).any(1).argmax()]
    shaded = "not fitted to, but too flat to tell" if flat else "not fitted to"
    for i, ax in zip(shown, axes, strict=False):
        is_fed_in = i in fit.measured_disturbances
        label = "measured disturbance, fed to the model" if is_fed_in else "measured"
        ax.plot(t, xi[:, i], color=style.GREY, linewidth=1, label=label)
        low, high = ax.get_ylim()
        if not is_fed_in:
            label = f"simulated, RMS error {fit.held_out_error[i]:.2g}"
            ax.plot(t, fit.simulated[:, i], color=style.RED, label=label)
        # A model that runs away must not flatten the data.
        ax.set(ylim=np.clip(ax.get_ylim(), 2 * low - high, 2 * high - low), ylabel=style.text(fit.names[i]))
        ax.axvspan(start, t[-1], color=style.ORANGE, alpha=0.12, linewidth=0, label=shaded)
        style.legend(ax)
    stack = style.split(axes[n], m) if m else []  # Inputs seldom share a unit.
    for ax, values, name in zip(stack, u.T, fit.names[xi.shape[1] :], strict=True):
        ax.plot(t, values, color=style.BLUE, linewidth=1, drawstyle="steps-post")
        ax.set_ylabel(style.text(name))
    [*axes, *stack][-1].set_xlabel("time" if fit.dt else "sample")
    return axes
