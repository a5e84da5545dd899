"""What `modes` returns."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Complex, Float

from .._arguments.spelling import for_printing
from .._outcomes import faults
from .._outcomes.names import Names
from . import spectrum

_MOST_ROWS, _LEAST_SHARE = 10, 5e-4  # Of the printed table.


@dataclasses.dataclass(frozen=True, repr=False)
class Modes:
    """The modes of a linear model, from the largest share to the least. A complex pair is one mode.

    Attributes:
        eigenvalues: In discrete time. Of a pair, the one above the real axis.
        shapes: How each mode shows in the sensors, as a column whose largest entry is 1.
        shares: How much of the readings' variance each explains, beyond what the larger ones do.
        dt: The sample time. With None, time is counted in samples.
        broken_sensors: What is wrong with each sensor that is broken, by its index.
        names: Those of the signals, and the unit of time.
    """

    eigenvalues: Complex[np.ndarray, " modes"]
    shapes: Complex[np.ndarray, "n modes"]
    shares: Float[np.ndarray, " modes"]
    dt: float | None
    broken_sensors: dict[int, str]
    names: Names

    @property
    def table(self) -> pd.DataFrame:
        """For each mode: `frequency` in cycles per unit of time, `damping` ratio, `time_constant` and `share`.

        A mode that only decays has a frequency of 0 and a damping of 1. One that grows has both of the middle two
        negative.
        """
        size, angle = np.maximum(np.abs(self.eigenvalues), 1e-300), np.abs(np.angle(self.eigenvalues))
        columns = {
            "frequency": angle / (2 * np.pi * (self.dt or 1)),
            "damping": -np.log(size) / np.maximum(np.hypot(np.log(size), angle), 1e-300),
            "time_constant": spectrum.time_constants(self.eigenvalues, self.dt),
            "share": self.shares,
        }
        return pd.DataFrame(columns, pd.RangeIndex(1, len(size) + 1, name="mode"))

    def plot(self, axes: Any = None, *, grid: tuple[int, int] | None = None) -> Any:
        """Draw the eigenvalues, and the shapes of up to four of the largest modes, on five axes. Returns those.

        Args:
            axes: Where to draw.
            grid: The rows and columns of sensors that lie on a grid, row by row. Each shape is then an image.
        """
        from ..plotting._modes import modes

        return modes(self, axes, grid)

    @for_printing
    def __repr__(self) -> str:
        unit = "samples" if self.dt is None else self.names.time
        rate = {"s": " (Hz)", "samples": " (1/sample)", "": ""}.get(unit, f" (1/{unit})")
        shown = self.table.head(_MOST_ROWS).query(f"share >= {_LEAST_SHARE} or mode == 1")
        text = shown.reset_index().to_string(
            index=False,
            header=["mode", f"frequency{rate}", "damping", "time constant" + f" ({unit})" * bool(unit), "share"],
            formatters=[str, "{:.4g}".format, "{:.3g}".format, "{:.3g}".format, "{:.1%}".format],
        )
        lines, hidden = [text], self.shares[len(shown) :]
        lines += [f"Lesser modes: {len(hidden)}, with {hidden.sum():.1%} in all."] * bool(len(hidden))
        lines += [f"Outside the modes: {1 - self.shares.sum():.1%}."] * int(1 - self.shares.sum() >= _LEAST_SHARE)
        lines += [f"Broken: {faults.in_words(self.broken_sensors, self.names.xi)}."] * bool(self.broken_sensors)
        return "\n".join(lines)
