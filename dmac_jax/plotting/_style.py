"""The look that all figures share. It is applied to each axes, and leaves `rcParams` alone."""

import re
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from .._outcomes.metrics import DESCRIPTIONS, MARGINS, OPTIONAL
from .._outcomes.names import Name

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
COLORS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, "#000000")
GREY = "#555555"
MOST_LINES = 12  # More channels than this are drawn as one band.

_SYMBOLS = {
    "forgetting": "forgetting λ",
    "mu": "μ",
    "nu": "ν",
    "excitation": r"excitation $\bar v$",
    "P0": "$P_0$",
    "R_theta": r"$R_\Theta = P_0^{-1}$",
}


def text(words: str) -> str:
    """A user's words, such that matplotlib shows them as typed: no mathematics, and no hidden legend entry."""
    return "\u200b" * words.startswith("_") + words.replace("$", r"\$")


def label(name: str) -> str:
    return _SYMBOLS.get(name) or (
        name.replace("_", " ") if name in DESCRIPTIONS | OPTIONAL | MARGINS else text(name)
    )


def with_unit(words: str, unit: str) -> str:
    return f"{words} ({text(unit)})" if unit else words


def entries(symbol: str, names: Sequence[Name], count: int) -> list[str]:
    """A label for each entry of a signal: its name and unit, or else its symbol."""
    if len(names) == count:
        return [text(str(name)) for name in names]
    return [f"${symbol}$"] if count == 1 else [f"${symbol}_{{{index + 1}}}$" for index in range(count)]


def color(index: int) -> str:
    return COLORS[index % len(COLORS)]


def panels(axes: Any, rows: int, columns: int, size: tuple[float, float], **options: Any) -> np.ndarray:
    """The given axes as a flat array, or those of a new figure."""
    if axes is None:
        _, axes = plt.subplots(rows, columns, figsize=size, layout="constrained", **options)
    axes = np.ravel(np.array(axes, dtype=object))
    if len(axes) != rows * columns:
        raise ValueError(f"axes must hold {rows * columns} matplotlib axes, got {len(axes)}.")
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="#E6E6E6", linewidth=0.6)
        ax.set_axisbelow(True)
    return axes


def single(ax: Axes | None, size: tuple[float, float] = (6, 4)) -> Axes:
    return panels(ax, 1, 1, size)[0]


def split(ax: Axes, count: int) -> list[Axes]:
    """The axes, and others below it in the place that it had. Axes that are in no grid stand for all of them."""
    if count == 1 or (place := ax.get_subplotspec()) is None:
        return [ax] * count
    numbered = ax.xaxis.get_major_ticks()[0].label1.get_visible()
    rows = place.subgridspec(count, 1)
    ax.set_subplotspec(rows[0])
    stack = [ax, *(single(ax.figure.add_subplot(rows[row], sharex=ax)) for row in range(1, count))]
    for each in stack:
        each.tick_params(labelbottom=numbered and each is stack[-1])
    return stack


def legend(ax: Axes, **options: Any) -> None:
    """A legend with each label once, outside the axes: above, or beside if it is long or they have a title."""
    if "handles" not in options:
        handles, labels = ax.get_legend_handles_labels()
        options["handles"] = list(dict(zip(labels, handles, strict=True)).values())
    if not (lengths := [len(re.sub(r"[$\\{}_]", "", str(each.get_label()))) + 6 for each in options["handles"]]):
        return
    room = 17 * ax.bbox.width / ax.figure.dpi  # In letters.
    columns = len(lengths) if sum(lengths) <= room else max(int(room / max(lengths)), 1)
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1.02), "ncols": columns}
    if len(lengths) > 3 * columns or any(ax.get_title(side) for side in ("left", "center", "right")):
        place = {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "ncols": 1 + len(lengths) // 20}
    look = {"fontsize": "small", "frameon": False, "borderaxespad": 0, "borderpad": 0.2, "columnspacing": 1.2}
    ax.legend(**(look | ({} if "loc" in options else place) | options))


def band(ax: Axes, x: Any, rows: np.ndarray, color: Any, label: str) -> None:
    """The median of the rows, within their 10% to 90% band."""
    low, median, high = np.quantile(rows, [0.1, 0.5, 0.9], 0) if len(rows) else np.full((3, len(x)), np.nan)
    ax.fill_between(x, low, high, color=color, alpha=0.2, linewidth=0)
    ax.plot(x, median, color=color, linewidth=1.2, label=label)


def spans_decades(values: Sequence[float] | np.ndarray) -> bool:
    return bool(np.min(values) > 0 and np.max(values) >= 30 * np.min(values))
