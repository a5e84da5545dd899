"""Figures of single runs."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._outcomes import faults
from .._outcomes.names import Name
from .._outcomes.record import Record, valid_part
from .._outcomes.status import Status
from . import _style as style

_MOST_PANELS = 4  # For the outputs, and for the inputs.
_MOST_ENTRIES = 50  # Of a model.
_LIMIT = {"color": "black", "linestyle": ":", "linewidth": 1}


def mark_failure(ax: Axes, run: Record, pad: float = 6) -> None:
    if run.status != Status.OK:
        when = f"{run.t[-1]:.4g} {style.text(run.labels.names.time)}".rstrip()
        ax.set_title(
            f"{Status(int(run.status))} at t = {when}", color=style.RED, loc="right", size="medium", pad=pad
        )


def response(run: Record, axes: Any = None) -> np.ndarray:
    """The outputs with their bounds, the inputs with their limits, the error with its tolerance, and the model.

    These take four axes. Where signals differ in their units, or a sensor that is no output has a bound, the
    first two are divided, and the further axes are in their figure. So is the last, for up to three of the
    controller's extras.
    """
    run = valid_part(run)
    names = run.labels.names
    outputs, inputs = _by_unit(names.y, run.y.shape[1]), _by_unit(names.u, run.u.shape[1])
    sensors = _sensors_of_outputs(run)
    watched = [sensor for sensor in _bounded(run) if sensor not in sensors][:_MOST_PANELS]
    rows = max(len(outputs) + len(watched), len(inputs))
    extras = dict(list(run.extras.items())[: _MOST_PANELS - 1])
    if run.theta is None and run.K is not None:  # Without a model, the gain is what has been learned.
        extras = {"gain K": run.K.reshape(len(run.t), -1)} | extras
    below = max(len(extras) + (run.theta is not None), 1)
    layout = {"sharex": True, "height_ratios": (0.3 + 0.7 * rows, 0.5 + 0.5 * below)}
    output, input_, error, model = axes = style.panels(axes, 2, 2, (9, 3 + below + 1.8 * rows), **layout)

    stack = style.split(output, len(outputs) + len(watched))
    for ax, channels in zip(stack, outputs, strict=False):
        _draw(ax, run.t, run.y, channels, "y", names.y, "output")
        references = np.unique(run.r[:, channels], axis=1)
        if references.shape[1] <= style.MOST_LINES:
            ax.plot(run.t, references, "--", color=style.GREY, linewidth=1)[0].set_label("reference")
        for sensor in {sensors[channel] for channel in channels} & {*_bounded(run)}:
            _draw_limits(ax, np.asarray(run.labels.bounds)[:, sensor], "bound")
    for ax, sensor in zip(stack[len(outputs) :], watched, strict=True):
        _draw(ax, run.t, run.xi, [sensor], r"\xi", names.xi, "sensor")
        _draw_limits(ax, np.asarray(run.labels.bounds)[:, sensor], "bound")
    for ax, channels in zip(others := style.split(input_, len(inputs)), inputs, strict=True):
        _draw(ax, run.t, run.u, channels, "u", names.u, "input", drawstyle="steps-post")
        # A controller of the user's may limit only a part of its input.
        if run.labels.limits is not None and not (np.abs(np.clip(run.u, *run.labels.limits) - run.u) > 0).any():
            _draw_limits(ax, run.labels.limits[:, channels], "limit")
    _draw_error(error, run)
    has_model = run.theta is not None or not extras
    inner = style.split(model, has_model + len(extras))
    if has_model:
        _draw_model(model, run)
    for ax, (name, values) in zip(inner[has_model:], extras.items(), strict=True):
        _draw_extra(ax, run.t, name, np.asarray(values, float))

    for ax in (*stack, *others, error, *inner):
        style.legend(ax)
    for ax in (error, inner[-1]):
        ax.set_xlabel(style.with_unit("time", names.time))
    mark_failure(output, run, pad=20)  # Above the legend.
    return axes


def _by_unit(names: tuple[Name, ...], count: int) -> list[list[int]]:
    """The entries of a signal that can share an axis. One without a unit shares with no other that has a name."""
    groups: dict[Any, list[int]] = {}
    for index, name in enumerate(names):
        groups.setdefault(name.unit or index, []).append(index)
    return list(groups.values()) if 0 < len(groups) <= _MOST_PANELS else [list(range(count))]


def _bounded(run: Record) -> list[int]:
    return [] if run.labels.bounds is None else np.flatnonzero(np.isfinite(run.labels.bounds).any(0)).tolist()


def _sensors_of_outputs(run: Record) -> list[int | None]:
    """For each output, the sensor that it is, if it is one."""
    if run.labels.C is None:
        return [None] * run.y.shape[1]
    return [int(row.argmax()) if np.count_nonzero(row) == row.sum() == 1 else None for row in run.labels.C]


def _draw(
    ax: Axes,
    t: Any,
    signal: Any,
    channels: list[int],
    symbol: str,
    names: tuple[Name, ...],
    role: str,
    **options: Any,
) -> None:
    labels = style.entries(symbol, names, signal.shape[1])
    if is_crowd := len(channels) > style.MOST_LINES:
        _draw_range(ax, t, signal[:, channels], f"{len(channels):,} {role}s")
    for channel in () if is_crowd else channels:
        label = labels[channel] if 1 < len(channels) <= len(style.COLORS) else None
        ax.plot(t, signal[:, channel], color=style.color(channel), label=label, linewidth=1.2, **options)
    if len(channels) == 1:
        ax.set_ylabel(labels[channels[0]] if names else f"{role} {labels[channels[0]]}")
    else:
        units = {names[channel].unit for channel in channels} if names else set()
        ax.set_ylabel(style.with_unit(f"{role}s ${symbol}$", units.pop() if len(units) == 1 else ""))


def _draw_range(ax: Axes, t: Any, signal: np.ndarray, label: str) -> None:
    """Many channels as the band that they span, and the one that moves most. Broken sensors are left out."""
    sound = np.delete(signal, list(faults.misleading(signal)), 1)
    ax.fill_between(t, sound.min(1), sound.max(1), color=style.SKY, linewidth=0, label=f"range of {label}")
    ax.plot(t, sound[:, sound.std(0).argmax()], color=style.BLUE, linewidth=0.8, label="the liveliest")


def _draw_limits(ax: Axes, values: np.ndarray, word: str) -> None:
    """Limits that are so far off that they would flatten the signal are only named."""
    low, high = ax.get_ylim()
    values = np.unique(values[np.isfinite(values)])
    far = np.maximum(low - values, values - high) > 5 * (high - low)
    for value in values[~far]:
        ax.axhline(value, **_LIMIT, label=word)
    if far.any():
        ax.plot(
            [], [], **_LIMIT, label=f"{word} at {', '.join(f'{value:g}' for value in values[far][:4])}, out of view"
        )


def _draw_error(ax: Axes, run: Record) -> None:
    """Without the sensors' noise, as in the verdict."""
    size = np.abs((run.y if run.true_y is None else run.true_y) - run.r)
    label = f"largest of {size.shape[1]:,}" if size.shape[1] > style.MOST_LINES else None
    size = size.max(1, keepdims=True) if label else size
    for index, column in enumerate(np.where(size > 0, size, np.nan).T):
        ax.plot(run.t, column, color=style.color(index), linewidth=0.8, label=label)
    if np.any(size > 0):
        ax.set_yscale("log")
    if run.tolerance is not None:
        ax.axhline(float(run.tolerance), color="black", linestyle="--", linewidth=1, label="tolerance")
    ax.set_ylabel(style.with_unit("error $|y - r|$", run.labels.names.unit("final_error")))


def _draw_model(ax: Axes, run: Record) -> None:
    ax.set_ylabel(r"learned model $\Theta$")
    if run.theta is None:
        ax.text(0.5, 0.5, "this controller has no model", ha="center", transform=ax.transAxes)
        ax.set_yticks([])
        return
    n = run.theta.shape[1]
    blocks = [("A", run.theta[..., :n], style.BLUE), ("B", run.theta[..., n:], style.RED)]
    if run.theta.shape[2] != n + run.u.shape[1]:
        blocks = [(r"\Theta", run.theta, style.BLUE)]
    for name, block, color in blocks:
        entries = block.reshape(len(run.t), -1)
        shown = np.argsort(-np.abs(entries[-1]), kind="stable")[:_MOST_ENTRIES]
        lines = ax.plot(run.t, entries[:, np.sort(shown)], color=color, linewidth=1 if n < 4 else 0.6)
        lines[0].set_label(f"{_MOST_ENTRIES} largest " * (len(shown) < entries.shape[1]) + f"entries of ${name}$")


def _draw_extra(ax: Axes, t: Any, name: str, values: np.ndarray) -> None:
    """Of a square matrix, the diagonal."""
    is_square = values.ndim == 3 and values.shape[1] == values.shape[2] > 1
    entries = (np.einsum("tii->ti", values) if is_square else values.reshape(len(t), -1))[:, :_MOST_ENTRIES]
    for index, entry in enumerate(entries.T):
        ax.plot(t, entry, color=style.color(index), linewidth=1)
    if entries.size and style.spans_decades(entries):
        ax.set_yscale("log")
    ax.set_ylabel("diagonal of " * is_square + style.text(name))


def phase_portrait(runs: Iterable[Record], states: tuple[int, int] = (0, 1), *, ax: Axes | None = None) -> Axes:
    """Two states of several runs against each other. Failed runs are drawn in red."""
    ax = style.single(ax, (6, 5))
    for run in map(valid_part, runs):
        path, ok = np.asarray(run.x)[:, states].T, run.status == Status.OK
        color = style.BLUE if ok else style.RED
        ax.plot(*path, color=color, linewidth=0.8, alpha=0.6, label=None if ok else "failed run")
        ax.plot(*path[:, 0], "o", color=style.GREY, markerfacecolor="white", markersize=4, label="start")
        ax.plot(*path[:, -1], "x", color="black", zorder=3, label="end")
        labels = style.entries("x", run.labels.names.x, run.x.shape[1])
        ax.set(xlabel=labels[states[0]], ylabel=labels[states[1]])
    style.legend(ax)
    return ax
