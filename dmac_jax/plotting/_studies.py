"""Figures of studies. Failed runs are always shown."""

import math
import warnings
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import PercentFormatter

from .._arguments import checks
from .._outcomes.labelling import names_along, unit_of
from .._outcomes.shares import finished, metric_names, outcomes
from .._outcomes.shares import share as share_of
from .._outcomes.signals import SIGNALS
from .._outcomes.status import NOT_RUN
from . import _style as style


def varied(study: xr.Dataset) -> list[str]:
    return [str(dim) for dim in outcomes(study)["tracks"].dims if dim != "seed"]


def label_of(study: xr.Dataset, name: str) -> str:
    """That of a metric or a parameter."""
    return style.with_unit(style.label(name), unit_of(study, name))


def quantiles(study: xr.Dataset, metric: str, band: tuple[float, float]) -> np.ndarray:
    """The lower, middle and upper quantile over the finished seeds. A failed run ranks as the worst."""
    ranked = study[metric].where(~(study.status > 0), np.inf)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN")
        return ranked.quantile([band[0], 0.5, band[1]], "seed", method="higher").to_numpy()


def failing(study: xr.Dataset) -> xr.DataArray:
    return share_of((study.status > 0).where(finished(study)))[0]


def note_unfinished(ax: Axes, study: xr.Dataset) -> None:
    if missing := int((study.status == NOT_RUN).sum()):
        ax.set_title(
            f"{missing:,} of {study.status.size:,} runs are unfinished, and left out", loc="left", size="small"
        )


def draw_spread(ax: Axes, study: xr.Dataset, signal: str, color: Any, label: str, channel: int = 0) -> None:
    """A signal's median and 10% to 90% band over the seeds of one case. The label counts failures."""
    ok, values = study.status == 0, study[signal].to_numpy().reshape(*study.status.shape, study.sizes["time"], -1)
    if failures := int((study.status > 0).sum()):
        label += f" ({failures} of {int(finished(study).sum())} fail)"
    style.band(ax, study.time, values[ok.to_numpy()][..., channel], color, label)


def cases(study: xr.Dataset, names: list[str]) -> dict[str, xr.Dataset]:
    """The part of a study for each combination of these parameters, by its label."""

    def label(name: str, value: Any) -> str:
        unit = style.text(f" {unit_of(study, name)}".rstrip())
        return style.text(value) if isinstance(value, str) else f"{style.label(name)} = {value:g}{unit}"

    parts = (study.isel(dict(zip(names, at, strict=True))) for at in np.ndindex(*(study.sizes[n] for n in names)))
    return {", ".join(label(name, part[name].item()) for name in names): part for part in parts}


def responses(study: xr.Dataset, signal: str = "y", channel: int = 0, *, ax: Axes | None = None) -> Axes:
    """A kept signal over time for each case of a study, as median and 10% to 90% band over seeds.

    Failed runs are left out of the bands, and counted in the legend. A matrix counts its channels row by row.
    """
    if signal not in study.data_vars or "time" not in study[signal].dims:
        raise ValueError(f"The study holds no signal {signal!r}. Run sweep with keep=[{signal!r}].")
    shape = study[signal].shape[study.status.ndim + 1 :]
    channel = checks.integer("channel", -math.prod(shape), math.prod(shape) - 1)(channel) % math.prod(shape)
    ax, groups = style.single(ax), cases(study, varied(study))
    count = len(groups)
    colors = style.COLORS[:count] if count <= 3 else colormaps["viridis"](np.linspace(0, 0.85, count))
    for color, (label, part) in zip(colors, groups.items(), strict=True):
        draw_spread(ax, part, signal, color, label or "median", channel)
    if len(SIGNALS.get(signal, ())) == 1:
        symbol, names = signal.replace("true_", "").replace("xi", r"\xi"), names_along(study, SIGNALS[signal][0])
        label = style.entries(symbol, names, shape[0])[channel]
    else:
        label = style.text(signal) + str(list(map(int, np.unravel_index(channel, shape or 1)))) * bool(shape)
    ax.set(xlabel=style.with_unit("time", unit_of(study, "time")), ylabel=f"{label}: median, 10% to 90%")
    note_unfinished(ax, study)
    style.legend(ax)
    return ax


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
    lost = failing(study).fillna(0).to_numpy()
    if metric == "tracks":
        values, norm, title = (
            share,
            Normalize(0, 1),
            "share of runs that track" + " (95% interval)" * (max(share.shape) <= 6),
        )
    else:
        values, title = quantiles(study, metric, (0, 1))[1], f"median {label_of(study, metric)}"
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
        axis.set_label_text(label_of(study, name))
    ax.grid(False)
    note_unfinished(ax, study)
    return ax


def liveliest(study: xr.Dataset, signal: str, most: int = 4) -> list[int]:
    """The channels of a kept signal, or of a crowd of them the few that move most."""
    values = study[signal].to_numpy()
    if values.shape[-1] <= style.MOST_LINES:
        return list(range(values.shape[-1]))
    return sorted(np.argsort(-np.median(values.std(-2).reshape(-1, values.shape[-1]), 0))[:most].tolist())
