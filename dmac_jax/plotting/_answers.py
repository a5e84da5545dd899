"""Figures that each answer one question about a study."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from .._arguments import checks
from .._outcomes import shares
from . import _style as style
from ._studies import label_of, note_unfinished, varied


def sobol(indices: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The result of `sobol_indices` as bars with their intervals, the most important parameter on top."""
    if not isinstance(indices, xr.Dataset) or "total_order" not in indices:
        raise TypeError("indices must be the dataset that dmac.sobol_indices returns.")
    indices, rows = indices.sortby("total_order"), np.arange(indices.sizes["parameter"])
    ax = style.single(ax, (6.5, 1.5 + 0.55 * len(rows)))
    for order, label, shift, color in (
        ("total", "with its interactions", 0.19, style.BLUE),
        ("first", "alone", -0.19, style.ORANGE),
    ):
        ax.barh(rows + shift, indices[f"{order}_order"], 0.36, color=color, label=f"{label} ({order} order)")
        ax.hlines(
            rows + shift, indices[f"{order}_order_low"], indices[f"{order}_order_high"], "black", linewidth=1.2
        )
    ax.set_yticks(rows, [style.label(name) for name in indices.parameter.to_numpy()])
    ax.set_xlabel(f"share of the variance of {style.label(indices.attrs['metric'])}, with 95% interval")
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.grid(False, axis="y")
    style.legend(ax)
    return ax


def comparison(
    study: xr.Dataset, metric: str = "integrated_error", against: Any = None, *, axes: Any = None
) -> np.ndarray:
    """Named controllers or plants side by side: a metric for each seed, its paired difference, and the share
    that tracks.

    Args:
        study: The result of `sweep`, over one dimension. Select from any others with `study.sel`.
        metric: Which metric to compare.
        against: The baseline, as in `summarize`. The default is the last entry.
        axes: Three axes.
    """
    if len(names := varied(study)) != 1:
        raise ValueError(f"A comparison needs a study over one dimension, got {names}. Select with study.sel.")
    checks.choose("metric", metric, shares.metric_names(study))
    entries = study[names[0]].to_numpy().tolist()
    dim, base = shares.baseline(study, {names[0]: entries[-1]} if against is None else against)
    rows, values = np.arange(len(entries)), study[metric].transpose(dim, "seed").to_numpy()
    spread, gap, tracking = axes = style.panels(
        axes, 1, 3, (10, 1.5 + 0.6 * len(rows)), sharey=True, width_ratios=(3, 2, 2)
    )

    for row, each in enumerate(values):
        if len(shown := each[np.isfinite(each)]):
            spread.plot(
                shown[:500],
                row + np.linspace(-0.2, 0.2, len(shown[:500])),
                ".",
                color=style.BLUE,
                alpha=0.4,
                markersize=4,
            )
            spread.vlines(np.median(shown), row - 0.3, row + 0.3, "black")
    if np.isfinite(values).any() and style.spans_decades(values[np.isfinite(values)]):
        spread.set_xscale("log")
    failures = (study.status > 0).sum("seed").to_numpy()
    spread.set_yticks(
        rows,
        [style.text(str(entry)) + f"\n({n} fail)" * bool(n) for entry, n in zip(entries, failures, strict=True)],
    )
    spread.set(xlabel=f"{label_of(study, metric)}: each seed, and the median", ylim=(len(rows) - 0.5, -0.5))

    found, others = shares.differences(study[metric], dim, base, False), rows[rows != entries.index(base)]
    gap.axvline(0, color=style.GREY, linewidth=1)
    _with_interval(gap, others, found["difference"], found["low"], found["high"])
    few = ", ".join(map(str, found["pairs"].to_numpy())) if (found["pairs"] < study.sizes["seed"]).any() else ""
    pairs = f"\n(over {few} of {study.sizes['seed']} seeds)" * bool(few)
    gap.set_xlabel(f"mean difference from {style.text(str(base))},\nwith 95% interval{pairs}")
    _with_interval(tracking, rows, *shares.share(shares.outcomes(study)["tracks"]))
    tracking.set(xlabel="share that tracks,\nwith 95% interval", xlim=(-0.05, 1.05))
    tracking.xaxis.set_major_formatter(PercentFormatter(1))
    note_unfinished(spread, study)
    return axes


def _with_interval(ax: Axes, rows: np.ndarray, value: Any, low: Any, high: Any) -> None:
    ax.hlines(rows, low, high, style.BLUE)
    ax.plot(value, rows, "o", color=style.BLUE, markersize=5)


def crossing(found: Any, ax: Axes | None = None) -> Axes:
    """The share that tracks along the search of `breaking_point`."""
    ax, x = style.single(ax, (6.5, 3.6)), found.study[found.name].to_numpy()
    share, low, high = shares.share(shares.outcomes(found.study)["tracks"])
    ax.fill_between(x, low, high, color=style.BLUE, alpha=0.2, linewidth=0)
    ax.plot(x, share, ".-", color=style.BLUE, label="share, with 95% interval")
    ax.axhline(found.level, color=style.GREY, linestyle="--", linewidth=1, label=f"level {found.level:.0%}")
    if not np.isnan(found.value):
        ax.axvspan(max(found.low, x[0]), min(found.high, x[-1]), color=style.RED, alpha=0.15, linewidth=0)
        ax.axvline(found.value, color=style.RED, linewidth=1, label=f"breaks at {found.value:.4g}")
    ax.set(xlabel=label_of(found.study, found.name), ylabel="share of runs that track", ylim=(-0.04, 1.04))
    ax.set_xscale("log" if style.spans_decades(x) else "linear")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    style.legend(ax)
    return ax
