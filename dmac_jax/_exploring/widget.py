"""The widget of `explore`."""

import html
import math
from collections.abc import Mapping
from typing import Any

import ipywidgets as widgets
import numpy as np

from .._arguments import checks, parameters
from .._loop.experiment import Experiment, labels_of, require_experiment
from .._outcomes import shares
from .._studies import sweep
from ..plotting._live import LiveResponses

_DECADES = 2  # On each side of a positive start.
_NOTCHES = 200


def _slider(experiment: Experiment, name: str, path: parameters.Path, ends: Any) -> tuple[Any, np.ndarray | None]:
    """A slider, and the array that it multiplies if the parameter is one."""
    start = parameters.continuous_value(experiment, name, path, "put on a slider")
    kind, array = parameters.range_of(experiment, path), start if start.size > 1 else None
    value = 1.0 if array is not None else float(start.item())
    logarithmic = array is not None or (kind == "positive" and value > 0)
    if ends is not None:
        ends = np.asarray(checks.numbers(f"The range of {name}", 1)(ends))
        if ends.shape != (2,) or not ends[0] <= value <= ends[1] or ends[0] == ends[1]:
            raise ValueError(
                f"The range of {name} must be (low, high) around its value {value:g}, got {ends.tolist()}."
            )
        (low, high), logarithmic = ends.tolist(), logarithmic and ends[0] > 0
    elif logarithmic:
        low, high = value / 10**_DECADES, value * 10**_DECADES
    elif kind == "fraction":
        low, high = max(min(0.9, 2 * value - 1), value / 2), 1.0
    else:
        # A number of the plant's, such as a mass, seldom makes sense at 0.
        near, far = value / 10 * (path[0] == "plant"), 3 * value
        low, high = sorted((near, far)) if value else (-1.0 * (kind == "linear"), 1.0)
    low, start, high = np.log10([low, value, high]) if logarithmic else (low, value, high)
    # The browser moves a slider to its nearest notch, so the start must be one.
    step = (high - low) / _NOTCHES
    step = (start - low) / max(round((start - low) / step), 1) or step
    slider = (widgets.FloatLogSlider if logarithmic else widgets.FloatSlider)(
        value=value,
        min=low,
        max=high,
        step=step,
        description=name + " ×" * (array is not None),
        readout_format=".4g" if logarithmic else f".{max(1 - math.floor(math.log10(step)), 0)}f",
        style={"description_width": "9em"},
        layout={"width": "32em"},
    )
    return slider, array


class Explorer(widgets.VBox):
    def __init__(self, experiment: Experiment, names: Any, seeds: int) -> None:
        require_experiment(experiment)
        ranges = dict(names) if isinstance(names, Mapping) else dict.fromkeys(checks.names("names", names))
        paths = parameters.resolve_all(experiment, checks.names("names", list(ranges)))
        made = {
            name: _slider(experiment, name, path, ranges[name]) for name, path in zip(ranges, paths, strict=True)
        }
        self.sliders = {name: slider for name, (slider, _) in made.items()}
        self._arrays = {name: array for name, (_, array) in made.items()}
        self._start, self._seeds = experiment, checks.integer("seeds", most=4096)(seeds)
        self._homes = {name: slider.value for name, slider in self.sliders.items()}
        self._figure: LiveResponses | None = None
        self.picture, self.message = (
            widgets.Image(format="png", layout={"max_width": "100%", "width": "800px"}),
            widgets.HTML(),
        )
        self._show()
        for slider in self.sliders.values():
            slider.observe(self._moved, "value")
        super().__init__(
            [widgets.Box(list(self.sliders.values()), layout={"flex_flow": "row wrap"}), self.picture, self.message]
        )

    def _show(self) -> None:
        moved = {name: slider.value for name, slider in self.sliders.items() if not self._is_home(name)}
        values = {
            name: value * (1 if self._arrays[name] is None else self._arrays[name]) for name, value in moved.items()
        }
        experiment = self._start.replace(**{name: checks.as_array(value) for name, value in values.items()})
        self.study = sweep(experiment, seeds=self._seeds, keep=("y", "r", "u"), progress=False)
        self._figure = self._figure or LiveResponses(self.study, labels_of(experiment).limits)
        self.experiment, self.picture.value = experiment, self._figure.png(self.study)
        tracks, failed = int(shares.outcomes(self.study)["tracks"].sum()), int((self.study.status > 0).sum())
        low, high = shares.interval(tracks, self._seeds)
        self.message.value = (
            f"{tracks} of {self._seeds} seeds track (95% interval {low:.0%} to {high:.0%})"
            + f"; {failed} fail, and are not drawn" * bool(failed)
        )

    def _is_home(self, name: str) -> bool:
        """Whether a slider is at its start, but for the round-off that a browser adds."""
        slider, home = self.sliders[name], self._homes[name]
        scale = home if isinstance(slider, widgets.FloatLogSlider) else slider.max - slider.min
        return abs(slider.value - home) <= 1e-9 * scale

    def _moved(self, _: Any) -> None:
        try:
            self._show()
        except ValueError as error:
            self.message.value = f"<b>Not shown:</b> {html.escape(str(error))}"
