"""Figures of studies. Failed runs are always shown."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator, PercentFormatter

from .._arguments import checks
from .._outcomes.shares import finished, metric_names, outcomes
from .._outcomes.shares import share as share_of
from .._outcomes.status import NOT_RUN
from . import _style as style


def varied(study: xr.Dataset) -> list[str]:
    return [str(dim) for dim in outcomes(study)["tracks"].dims if dim != "seed"]


def quantiles(study: xr.Dataset, metric: str, band: tuple[float, float]) -> np.ndarray:
    """The lower, middle and upper quantile over the finished seeds. A failed run ranks as the worst."""
    ranked = study[metric].where(~(study.status > 0), np.inf)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN")
        return ranked.quantile([band[0], 0.5, band[1]], "seed", method="higher").to_numpy()


def _failing(study: xr.Dataset) -> xr.DataArray:
    return share_of((study.status > 0).where(finished(study)))[0]


def note_unfinished(ax: Axes, study: xr.Dataset) -> None:
    if missing := int((study.status == NOT_RUN).sum()):
        ax.set_title(
            f"{missing:,} of {study.status.size:,} runs are unfinished, and left out", loc="left", size="small"
        )


def draw_spread(ax: Axes, study: xr.Dataset, signal: str, color: Any, label: str, channel: int = 0) -> None:
    """A signal's median and 10% to 90% band over the seeds of one case. The label counts failures."""
    ok = study.status == 0
    if failures := int((study.status > 0).sum()):
        label += f" ({failures} of {int(finished(study).sum())} fail)"
    style.band(ax, study.time, study[signal].to_numpy()[ok.to_numpy()][..., channel], color, label)


def _groups(study: xr.Dataset, names: list[str]) -> dict[str, xr.Dataset]:
    """The part of a study for each combination of these parameters, by its label."""

    def label(name: str, value: Any) -> str:
        return style.text(value) if isinstance(value, str) else f"{style.label(name)} = {value:g}"

    parts = (study.isel(dict(zip(names, at, strict=True))) for at in np.ndindex(*(study.sizes[n] for n in names)))
    return {", ".join(label(name, part[name].item()) for name in names): part for part in parts}


def responses(study: xr.Dataset, signal: str = "y", channel: int = 0, *, ax: Axes | None = None) -> Axes:
    """A kept signal over time for each case of a study, as median and 10% to 90% band over seeds.

    Failed runs are left out of the bands, and counted in the legend.
    """
    kept = [str(name) for name, values in study.items() if values.ndim == study.status.ndim + 2]
    if signal not in kept:
        raise ValueError(f"The study holds no vector signal {signal!r}. Run sweep with keep=[{signal!r}].")
    ax, groups = style.single(ax), _groups(study, varied(study))
    colors = colormaps["viridis"](np.linspace(0, 0.9, len(groups)))
    for color, (label, part) in zip(colors, groups.items(), strict=True):
        draw_spread(ax, part, signal, color, label or "median", channel)
    ax.set(xlabel="time", ylabel=f"${signal}$ (median, 10% to 90%)")
    style.legend(ax, loc="best")
    note_unfinished(ax, study)
    return ax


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


def _binned(study: xr.Dataset, parameter: str) -> xr.Dataset:
    """A study with a drawn parameter as a dimension: up to eight equally full bins, each at its median."""
    study = study.sortby(parameter)
    parts = np.array_split(np.arange(study.sizes["seed"]), int(np.clip(study.sizes["seed"] // 16, 1, 8)))
    centres = [float(f"{np.median(study[parameter][rows]):.3g}") for rows in parts]
    bare = study[["status", *metric_names(study)]].drop_vars(
        [n for n, x in study.coords.items() if "seed" in x.dims]
    )
    bins = [bare.isel(seed=rows[: len(parts[-1])]) for rows in parts]
    return xr.concat(bins, parameter, data_vars="all", combine_attrs="override").assign_coords({parameter: centres})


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
    as the worst, so the band leaves the top of the plot where many fail.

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
    if parameter in drawn or (drawn and not names):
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
    x = _positions(top, study[parameter].to_numpy())
    _positions(bottom, study[parameter].to_numpy())

    groups = _groups(study, others)

    def size(index: int) -> float:
        """Markers shrink from one colour to the next, so that equal values all stay visible."""
        return 3.5 + 4 * (len(groups) - 1 - index) / max(len(groups) - 1, 1)

    curves = [quantiles(part, metric, band) for part in groups.values()]
    shown = np.concatenate(curves, axis=None)
    shown = shown[np.isfinite(shown)]
    if shown.size and shown.min() > 0 and shown.max() > 10 * shown.min():
        top.set_yscale("log")
    for index, (name, (_, median, _)) in enumerate(zip(groups, curves, strict=True)):
        top.plot(x, median, "o-", color=style.color(index), markersize=size(index), label=name or "median")
    top.update_datalim([(x[0], value) for value in shown])
    top.autoscale_view()
    top.set_ylim(top.get_ylim())

    for index, (part, (low, median, high)) in enumerate(zip(groups.values(), curves, strict=True)):
        color, ceiling = style.color(index), top.get_ylim()[1]
        top.fill_between(x, np.minimum(low, ceiling), np.minimum(high, ceiling), color=color, alpha=0.18, lw=0)
        lost = np.isinf(median)
        if lost.any():
            top.plot(
                x[lost], np.full(lost.sum(), ceiling), "x", color=color, markersize=2 + size(index), clip_on=False
            )
            top.plot([], [], "x", color=style.GREY, label="half or more fail")
        share, least, most = share_of(outcomes(part)["tracks"])
        bottom.vlines(x, least, most, color, linewidth=1)
        bottom.plot(x, share, "o-", color=color, markersize=size(index))
        bottom.plot(x, _failing(part), "x--", color=color if others else style.RED, lw=1, ms=2 + size(index))

    top.set_ylabel(f"{style.label(metric)}\n(median, {band[0]:.0%} to {band[1]:.0%})")
    top.tick_params(labelbottom=False)
    if others or np.isinf(curves[0][1]).any():
        style.legend(top)
    bottom.set(xlabel=style.label(str(parameter)), ylabel="share of runs", ylim=(-0.08, 1.08))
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
    style.legend(bottom, handles=keys, ncols=2, loc="lower right", bbox_to_anchor=(1, 0.97), borderaxespad=0)
    note_unfinished(top, study)
    return axes


def heatmap(study: xr.Dataset, metric: str = "tracks", *, ax: Axes | None = None) -> Axes:
    """A study over two parameters, with the first on the x axis.

    Args:
        study: The result of `sweep`. Select from any further parameters with `study.sel`.
        metric: `"tracks"` for the share of runs that track, or a metric for its median over seeds.
            Cells in which runs diverge or fail say how many.
        ax: Where to draw.
    """
    if len(names := varied(study)) != 2:
        raise ValueError(f"A heat map needs a study over two parameters, got {names}. Select with study.sel.")
    checks.choose("metric", metric, ["tracks", *metric_names(study)])
    study, ax = study.sortby(names), style.single(ax, (6.5, 4.6))
    share, least, most = (each.to_numpy() for each in share_of(outcomes(study)["tracks"]))
    lost = _failing(study).fillna(0).to_numpy()
    if metric == "tracks":
        values, norm, title = (
            share,
            Normalize(0, 1),
            "share of runs that track" + " (95% interval)" * (max(share.shape) <= 6),
        )
    else:
        values, title = quantiles(study, metric, (0, 1))[1], f"median {style.label(metric)}"
        finite = values[np.isfinite(values)]
        norm = LogNorm() if finite.size and style.spans_decades(finite) else Normalize()

    colors = colormaps["cividis"].with_extremes(bad="#DDDDDD")
    image = ax.imshow(np.ma.masked_invalid(values.T), colors, norm, origin="lower", aspect="auto")
    ax.figure.colorbar(image, ax=ax, label=title, format=PercentFormatter(1) if metric == "tracks" else None)
    roomy = max(values.shape) <= 9
    for (i, j), value in np.ndenumerate(values):
        number = format(value, ".0%" if metric == "tracks" else ".2g") if np.isfinite(value) else ""
        failures = f"\n{lost[i, j]:.0%} fail".replace("\n0%", "\n<1%") if lost[i, j] else ""
        if metric == "tracks" and number and max(values.shape) <= 6:
            number += f"\n({np.floor(100 * least[i, j]):.0f}–{np.ceil(100 * most[i, j]):.0f})"
        text = (number + failures).strip() if roomy else "×" * bool(failures)
        dark = np.isfinite(value) and norm(value) < 0.55
        ax.text(i, j, text, ha="center", va="center", size="small", color="white" if dark else "black")
    if not roomy and lost.any():
        ax.set_title("× some runs diverge or fail", loc="right", size="small")
    for axis, name in zip((ax.xaxis, ax.yaxis), names, strict=True):
        ticks = np.arange(0, study.sizes[name], -(-study.sizes[name] // 9))
        axis.set_ticks(
            ticks,
            [
                style.text(value) if isinstance(value, str) else f"{value:.5g}"
                for value in study[name].to_numpy()[ticks]
            ],
        )
        axis.set_label_text(style.label(name))
    ax.grid(False)
    note_unfinished(ax, study)
    return ax
