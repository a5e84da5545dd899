"""A metric against one parameter. Failed runs are always shown."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, NullLocator, PercentFormatter, StrMethodFormatter

from .._arguments import checks
from .._outcomes.shares import metric_names, outcomes
from .._outcomes.shares import share as share_of
from . import _style as style
from ._studies import cases, failing, label_of, note_unfinished, quantiles, varied


def _positions(ax: Axes, values: np.ndarray) -> np.ndarray:
    """Where values go on the x axis: on their own scale if that spaces them well, else evenly."""
    if values.dtype.kind in "UO":
        ax.set_xticks(np.arange(len(values)), map(style.text, values))
        return np.arange(len(values))
    log = style.spans_decades(values) and np.isfinite(values).all()
    scaled = np.log(values) if log else values
    if np.isfinite(scaled).all() and (len(values) > 12 or np.all(np.diff(scaled) >= np.ptp(scaled) / 14)):
        ax.set_xscale("log" if log else "linear")
        positions = values
    else:
        positions = np.arange(len(values))
    # Labels as long as those of drawn values would overlap on their own scale.
    if len(values) <= 12 and (positions is not values or sum(len(f"{value:g}") for value in values) <= 44):
        ax.set_xticks(positions, [f"{value:g}" for value in values])
        ax.xaxis.set_minor_locator(NullLocator())
    return positions


def _round_ticks(ax: Axes, values: np.ndarray) -> np.ndarray:
    """An x axis for the bins of a drawn parameter, whose centres are no round numbers."""
    if values.min() > 0 and values.max() > 8 * values.min():
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if values.max() < 1000 * values.min() else (1,)))
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
    return values


def _binned(study: xr.Dataset, parameter: str) -> xr.Dataset:
    """A study with a drawn parameter as a dimension: up to eight equally full bins, each at its median."""
    study = study.sortby(parameter)
    parts = np.array_split(np.arange(study.sizes["seed"]), int(np.clip(study.sizes["seed"] // 16, 1, 8)))
    centres = [float(f"{np.median(study[parameter][rows]):.3g}") for rows in parts]
    bare = study[["status", *metric_names(study)]].drop_vars(
        [n for n, x in study.coords.items() if "seed" in x.dims]
    )
    bins = [bare.isel(seed=rows[: len(parts[-1])]) for rows in parts]
    joined = xr.concat(bins, parameter, data_vars="all", combine_attrs="override")
    return joined.assign_coords({parameter: (parameter, centres, study[parameter].attrs)})


def _row_for_failures(ax: Axes) -> float:
    """Add a strip above the data, to which the quantiles that are failed runs reach. Returns its height."""
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(np.array(ax.get_ylim()))
    bottom, edge, middle, top = scale.inverted().transform(low + (high - low) * np.array([0, 1.04, 1.11, 1.18]))
    ax.axhspan(edge, top, color="#F0F0F0", linewidth=0, zorder=0.6)
    ax.set_yticks([tick for tick in ax.get_yticks() if bottom <= tick < edge])
    ax.set_yticks([tick for tick in ax.get_yticks(minor=True) if bottom <= tick < edge], minor=True)
    ax.annotate(
        "fail",
        (0, middle),
        (-7, 0),
        xycoords=("axes fraction", "data"),
        textcoords="offset points",
        ha="right",
        va="center",
    )
    ax.set_ylim(bottom, top)
    return float(middle)


def sensitivity(
    study: xr.Dataset,
    parameter: str | None = None,
    metric: str = "final_error",
    *,
    band: tuple[float, float] = (0.1, 0.9),
    axes: Any = None,
) -> np.ndarray:
    """A metric against one parameter, above the shares of runs that track and that fail.

    The line is the median over seeds, and the band lies between two quantiles. A failed run ranks
    as the worst, so where many fail, the band reaches a row "fail" above the numbers.

    Args:
        study: The result of `sweep`. Each combination of its other parameters gets its own colour.
        parameter: What goes on the x axis. The default is the first that the study varies. One that
            was drawn from a distribution is sorted into bins.
        metric: Which metric to show.
        band: The two quantiles.
        axes: Two axes, for the metric and for the shares.
    """
    names, drawn = (
        varied(study),
        [str(name) for name, x in study.coords.items() if x.dims == ("seed",) and name != "seed"],
    )
    if is_drawn := parameter in drawn or bool(drawn and not names):
        study = _binned(study, parameter := checks.choose("parameter", parameter or drawn[0], drawn))
    if not (names := varied(study)):
        raise ValueError("This study varies only the seed. Give sweep a grid to see a sensitivity.")
    if parameter in study.coords and study[parameter].dims == ("case",) and parameter != "case":
        study = study.swap_dims(case=parameter)
        names = varied(study)
    parameter = checks.choose("parameter", parameter or names[0], names)
    checks.choose("metric", metric, metric_names(study))
    study, others = study.sortby(parameter), [name for name in names if name != parameter]
    top, bottom = axes = style.panels(axes, 2, 1, (6.5, 5.2), sharex=True, height_ratios=(2, 1))
    x, _ = ((_round_ticks if is_drawn else _positions)(ax, study[parameter].to_numpy()) for ax in axes)

    groups = cases(study, others)

    def size(index: int) -> float:
        """Markers shrink from one colour to the next, so that equal values all stay visible."""
        return 3.5 + 4 * (len(groups) - 1 - index) / max(len(groups) - 1, 1)

    curves = [quantiles(part, metric, band) for part in groups.values()]
    shown = np.concatenate(curves, axis=None)
    shown = shown[np.isfinite(shown)]
    if has_tolerance := metric in ("final_error", "true_final_error") and "tolerance" not in study.coords:
        shown = np.append(shown, study.attrs["tolerance"])
    if shown.size and shown.min() > 0 and shown.max() > 10 * shown.min():
        top.set_yscale("log")
    for index, (name, (_, median, _)) in enumerate(zip(groups, curves, strict=True)):
        top.plot(x, median, "o-", color=style.color(index), markersize=size(index), label=name or "median")
    if has_tolerance:
        top.axhline(study.attrs["tolerance"], color="black", linestyle="--", linewidth=1, label="tolerance")
    top.update_datalim([(x[0], value) for value in shown])
    top.autoscale_view()
    ceiling = _row_for_failures(top) if np.isinf(np.asarray(curves)).any() else top.get_ylim()[1]

    for index, (part, (low, median, high)) in enumerate(zip(groups.values(), curves, strict=True)):
        color, any_ok = style.color(index), np.isfinite(low)
        top.fill_between(x, low, np.minimum(high, ceiling), any_ok, color=color, alpha=0.18, lw=0)
        top.vlines(x[any_ok], low[any_ok], np.minimum(high, ceiling)[any_ok], color, alpha=0.4, linewidth=1)
        lost = np.isinf(median)
        if lost.any():
            top.plot(x[lost], np.full(lost.sum(), ceiling), "x", color=color, markersize=2 + size(index))
            top.plot([], [], "x", color=style.GREY, label="half or more fail")
        share, least, most = share_of(outcomes(part)["tracks"])
        bottom.vlines(x, least, most, color, linewidth=1)
        bottom.plot(x, share, "o-", color=color, markersize=size(index))
        bottom.plot(x, failing(part), "x--", color=color if others else style.RED, lw=1, ms=2 + size(index))

    top.set_ylabel(f"{label_of(study, metric)}\n(median, {band[0]:.0%} to {band[1]:.0%})")
    top.tick_params(labelbottom=False)
    note_unfinished(top, study)
    style.legend(top)
    bottom.set(xlabel=label_of(study, str(parameter)), ylabel="share of runs", ylim=(-0.08, 1.08))
    bottom.yaxis.set_major_formatter(PercentFormatter(1))
    keys = [
        Line2D(
            [],
            [],
            marker="o",
            markersize=4,
            color=style.GREY if others else style.BLUE,
            label="track, with 95% interval",
        ),
        Line2D(
            [],
            [],
            marker="x",
            ls="--",
            lw=1,
            color=style.GREY if others else style.RED,
            label="diverge or fail",
        ),
    ]
    style.legend(bottom, handles=keys)
    return axes
