"""A figure that is redrawn at every move of a slider."""

import io

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._outcomes.labelling import names_along, unit_of
from . import _style as style
from ._studies import liveliest

_SIGNALS = {"y": "output", "u": "input"}
_MOST_ROWS = 4  # Further channels share the last row.
_ROOM = 0.25  # Round the starting curve, as a share of its range.
_FAINT = "#AAAAAA"


class LiveResponses:
    """Outputs and inputs, above the starting curves. The axes are made once, as that is most of the cost."""

    def __init__(self, start: xr.Dataset, limits: np.ndarray | None) -> None:
        rows = min(max(start.sizes[axis] for axis in _SIGNALS.values()), _MOST_ROWS)
        height = 1.2 + 1.8 * rows
        self._figure = Figure((8, height), dpi=100)
        self._canvas = FigureCanvasAgg(self._figure)
        margins = {"left": 0.09, "right": 0.99, "bottom": 0.5 / height, "top": 1 - 0.4 / height, "wspace": 0.27}
        grid = self._figure.add_gridspec(1, 2, **margins)
        self._panels: list[tuple[Axes, str, list[int], np.ndarray]] = []
        for column, (signal, axis) in enumerate(_SIGNALS.items()):
            count = len(shown := liveliest(start, signal, rows))
            axes = style.split(style.single(self._figure.add_subplot(grid[column])), min(count, rows))
            labels = style.entries(signal, names_along(start, axis), start.sizes[axis])
            for row, ax in enumerate(axes):
                channels = shown[row : count if ax is axes[-1] else row + 1]
                ax.set_ylabel(labels[channels[0]] if len(channels) == 1 else f"other {axis}s")
                ax.locator_params(nbins=5)
                home = _view(start, signal, channels, _ROOM)
                if signal == "u" and limits is not None and np.ptp(ends := limits[:, channels]) < 10 * np.ptp(home):
                    home = np.array([ends.min(), ends.max()]) + 0.05 * np.ptp(ends) * np.array([-1, 1])
                self._panels.append((ax, signal, channels, home))
                if (start.status == 0).any():
                    ax.plot(
                        start.time,
                        np.median(_good(start, signal, channels), 0),
                        color=_FAINT,
                        linewidth=2.5,
                        zorder=1,
                    )
            axes[-1].set_xlabel(style.with_unit("time", unit_of(start, "time")))
        self._lasting = {line for ax, *_ in self._panels for line in ax.lines}
        keys = [
            Line2D([], [], color=style.BLUE, label="now: median, and 10% to 90% of seeds"),
            Line2D([], [], color=_FAINT, linewidth=2.5, label="at the start"),
            Line2D([], [], color=style.GREY, linestyle="--", linewidth=1, label="reference"),
        ]
        self._figure.legend(handles=keys, loc="upper center", ncols=3, frameon=False, fontsize="small")

    def png(self, study: xr.Dataset) -> bytes:
        t = study.time.to_numpy()
        for ax, signal, channels, home in self._panels:
            for artist in {*ax.lines, *ax.collections} - self._lasting:
                artist.remove()
            for index, rows in enumerate(np.moveaxis(_good(study, signal, channels), -1, 0)):
                style.band(ax, t, rows, style.color(index), "")
            if signal == "y":
                ax.plot(t, study.r.to_numpy()[0][:, channels], "--", color=style.GREY, linewidth=1)
            ax.set(xlim=(t[0], t[-1] or 1), ylim=_widened(home, _view(study, signal, channels, 0)))
        self._canvas.print_png(picture := io.BytesIO(), pil_kwargs={"compress_level": 1})
        return picture.getvalue()


def _good(study: xr.Dataset, signal: str, channels: list[int]) -> np.ndarray:
    return study[signal].to_numpy()[study.status.to_numpy() == 0][..., channels]


def _view(study: xr.Dataset, signal: str, channels: list[int], room: float) -> np.ndarray:
    """The range of the median and the reference, with some room on each side."""
    rows = _good(study, signal, channels)
    curves = [np.median(rows, 0)] if len(rows) else []
    curves += [study.r.to_numpy()[0][:, channels]] * (signal == "y")
    low, high = (np.min(curves), np.max(curves)) if curves else (0, 0)
    return np.array([low, high]) + room * (high - low or abs(high) or 1) * np.array([-1, 1])


def _widened(home: np.ndarray, needed: np.ndarray) -> tuple[float, float]:
    """The starting view. A side that the curves pass moves out, to 2, 4, 8... times the view's height."""
    beyond = np.maximum((needed - home) * [-1, 1], 0) / np.ptp(home)
    low, high = home + [-1, 1] * (2 ** np.ceil(np.log2(1 + beyond)) - 1) * np.ptp(home)
    return low, high
