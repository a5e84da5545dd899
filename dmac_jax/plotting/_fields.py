"""Pictures of many sensors, or many states, at once."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator

from .._arguments import checks
from .._outcomes import faults
from .._outcomes.names import shared_unit
from .._outcomes.record import Record, valid_part
from . import _style as style
from ._runs import mark_failure

_MOMENTS = (0.03, 0.1, 0.3, 1.0)  # Of a run, at which a grid is shown. Most change comes early.


def field(run: Record, positions: Any = None, *, ax: Axes | None = None) -> Axes:
    """The whole state over time as an image, for a discretised PDE with nodes at `positions`."""
    run, ax = valid_part(run), style.single(ax, (8, 4))
    nodes = np.arange(run.x.shape[1]) if positions is None else np.asarray(positions)
    # A brief transient must not take up the whole colour scale.
    limit = np.quantile(np.abs(run.x), 0.998) or 1
    mesh = ax.pcolormesh(run.t, nodes, run.x.T, cmap="RdBu_r", vmin=-limit, vmax=limit, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="state", extend="both")
    ax.set(
        xlabel=style.with_unit("time", run.labels.names.time), ylabel="node" if positions is None else "position"
    )
    mark_failure(ax, run)
    return ax


def readings(
    runs: Record | Mapping[str, Record], positions: Any = None, *, grid: Any = None, axes: Any = None
) -> np.ndarray:
    """What all the sensors read over time, for one run or for several on one colour scale. Broken ones are grey.

    ```python
    beam = dmac.examples.vibrating_beam()
    dmac.plotting.readings({"left alone": dmac.simulate(beam.without_control()), "calmed": dmac.simulate(beam)})
    ```

    Args:
        runs: A run, or several by their titles.
        positions: Where the sensors lie along a line.
        grid: The rows and columns of sensors that lie on a grid, row by row. Each run is then four images in time.
        axes: One for each run, or with `grid` four.
    """
    named = {
        str(title): valid_part(run) for title, run in (runs if isinstance(runs, Mapping) else {"": runs}).items()
    }
    if not named:
        raise ValueError("runs is empty.")
    if grid is not None and positions is not None:
        raise ValueError("Give positions for sensors along a line, or grid, but not both.")
    values = [_sound(run) for run in named.values()]
    look, rows = _colours(values), len(named)
    if grid is None:
        axes = style.panels(axes, rows, 1, (8, 1 + 2 * rows), sharex=True)
        drawn = [_over_time(*each, positions, look) for each in zip(axes, named.items(), values, strict=True)]
    else:
        images = [as_images(each, grid) for each in values]
        axes = style.panels(axes, rows, len(_MOMENTS), (10, 0.4 + 2.3 * rows), sharex=True, sharey=True)
        drawn = [
            _at_moments(*each, look) for each in zip(axes.reshape(rows, -1), named.items(), images, strict=True)
        ]
    for ax in axes:
        ax.grid(False)
        ax.set_facecolor("#BBBBBB")
    names = next(iter(named.values())).labels.names
    axes[-1].set_xlabel(style.with_unit("time", names.time) if grid is None else "column")
    axes[0].figure.colorbar(drawn[0], ax=list(axes), label=style.with_unit("reading", shared_unit(names.xi)))
    return axes


def as_images(values: np.ndarray, grid: Any) -> np.ndarray:
    """Each row of values on that grid."""
    if np.shape(grid) != (2,):
        raise ValueError(f"grid must be the numbers of rows and of columns, such as (12, 12), got {grid!r}.")
    rows, columns = map(checks.integer("grid"), grid)
    if rows * columns != values.shape[1]:
        raise ValueError(
            f"A grid of {rows} × {columns} has {rows * columns:,} places, for {values.shape[1]:,} sensors."
        )
    return values.reshape(-1, rows, columns)


def sensor_axis(axis: Axis) -> None:
    axis.set_label_text("sensor")
    axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _sound(run: Record) -> np.ndarray:
    xi = np.asarray(run.xi)
    return np.where(np.isin(np.arange(xi.shape[1]), list(faults.misleading(xi))), np.nan, xi)


def _colours(values: list[np.ndarray]) -> dict[str, Any]:
    """Two colours for a field that takes both signs. A brief transient must not take up the whole scale."""
    ends = np.array([np.quantile(each[np.isfinite(each)], [0.001, 0.999]) for each in values])
    low, high = ends.min(), ends.max()
    if min(-low, high) > 0.1 * max(-low, high):
        return {"cmap": "RdBu_r", "vmin": -max(-low, high), "vmax": max(-low, high)}
    return {"cmap": "inferno", "vmin": low, "vmax": high}


def _over_time(ax: Axes, titled: tuple[str, Record], values: np.ndarray, positions: Any, look: dict) -> Any:
    (title, run), n = titled, values.shape[1]
    places = np.arange(n) if positions is None else np.asarray(checks.real("positions", positions, 1))
    checks.require_shape("positions", places, (n,), "one for each sensor")
    order = np.argsort(places)
    mesh = ax.pcolormesh(run.t, places[order], values.T[order], rasterized=True, **look)
    sensor_axis(ax.yaxis) if positions is None else ax.set_ylabel("position")
    ax.set_title(style.text(title), loc="left", size="medium")
    mark_failure(ax, run)
    return mesh


def _at_moments(axes: np.ndarray, titled: tuple[str, Record], images: np.ndarray, look: dict) -> Any:
    (title, run), drawn = titled, []
    for ax, moment in zip(axes, _MOMENTS, strict=True):
        drawn.append(ax.imshow(images[k := round(moment * (len(images) - 1))], **look))
        ax.set_title(f"t = {run.t[k]:.4g} {style.text(run.labels.names.time)}".rstrip(), size="small", loc="left")
        ax.locator_params(integer=True, nbins=5)
        ax.set_xlabel("column")
    axes[0].set_ylabel(f"{style.text(title)}\nrow".lstrip())
    mark_failure(axes[-1], run)
    return drawn[0]
