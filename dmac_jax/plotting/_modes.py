"""The figure of a model's modes."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from . import _style as style
from ._fields import as_images, sensor_axis

_SHAPES, _LEAST_SHARE = 4, 5e-4


def modes(found: Any, axes: Any = None, grid: Any = None) -> np.ndarray:
    """The eigenvalues, and the shapes of the modes with the largest shares."""
    shapes = found.shapes[:, : np.clip((found.shares >= _LEAST_SHARE).sum(), 1, _SHAPES)].T.copy()
    shapes[:, list(found.broken_sensors)] = np.nan
    images = None if grid is None else as_images(np.real(shapes), grid)
    if axes is None:
        layout: Any = {"figsize": (11, 5), "width_ratios": (1.4, 1, 1), "layout": "constrained"}
        axes = list(plt.subplot_mosaic("e01;e23", **layout)[1].values())
    plane, *others = axes = style.panels(axes, 1, 1 + _SHAPES, (0, 0))
    _draw_eigenvalues(plane, found, len(shapes))

    unit = "samples" if found.dt is None else style.text(found.names.time)
    rate = {"s": "Hz", "samples": "per sample", "": "per unit of time"}.get(unit, f"per {unit}")
    for index, (ax, shape, row) in enumerate(zip(others, shapes, found.table.itertuples(), strict=False)):
        pace = f"{row.frequency:.3g} {rate}" if row.frequency else f"time constant {row.time_constant:.3g} {unit}"
        ax.set_title(f"mode {index + 1}, {row.share:.1%} of the signal\n{pace}", size="small", loc="left")
        if images is not None:
            image = ax.imshow(images[index], "RdBu_r", vmin=-1, vmax=1)
            ax.set(xlabel="column", ylabel="row")
            ax.locator_params(integer=True, nbins=5)
            ax.grid(False)
            if index == len(shapes) - 1:
                ax.figure.colorbar(
                    image, ax=others, label="shape" + ", real part" * bool(np.nanmax(abs(shapes.imag)))
                )
            continue
        ax.plot(shape.real, color=style.color(index))
        if travels := bool(np.nanmax(np.abs(shape.imag)) > 0.1):
            ax.plot(shape.imag, "--", color=style.color(index), linewidth=1)
        ax.set(ylim=(-1.1, 1.1), ylabel="shape" + "\n(dashed: ¼ cycle apart)" * travels)
        sensor_axis(ax.xaxis)
    for ax in others[len(shapes) :]:
        ax.set_axis_off()
    return axes


def _draw_eigenvalues(ax: Axes, found: Any, drawn: int) -> None:
    circle, values = np.exp(1j * np.linspace(0, 2 * np.pi, 361)), found.eigenvalues
    ax.plot(np.real(circle), np.imag(circle), color=style.GREY, linewidth=0.8)
    colors = [style.color(index) if index < drawn else "#999999" for index in range(len(values))]
    for sign in (1, -1):
        ax.scatter(
            np.real(values), sign * np.imag(values), 12 + 200 * found.shares, colors, edgecolors="white", zorder=3
        )
    for index, value in enumerate(values[:drawn]):
        place = {"xytext": (-9, 7 if index % 2 == 0 or value.imag else -14), "textcoords": "offset points"}
        ax.annotate(
            str(index + 1), (value.real, value.imag), color=colors[index], ha="right", weight="bold", **place
        )
    ax.set(xlabel="real part", ylabel="imaginary part", aspect="equal")
    ax.set_title("eigenvalues, sized by share; outside the circle they grow", size="small", loc="left")
    # The eigenvalues of slow modes crowd round 1, so the view is of those that matter.
    shown = values[: max(int((found.shares >= _LEAST_SHARE).sum()), 1)]
    reach = 1.25 * max(np.abs(shown.imag).max(), np.ptp(np.r_[shown.real, 1]) / 2, 0.01)
    middle = (shown.real.min() + max(shown.real.max(), 1)) / 2
    ax.set(xlim=(middle - reach, middle + reach), ylim=(-reach, reach))
