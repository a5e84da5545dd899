"""What `margins` returns."""

import dataclasses
from typing import Any, Literal

import numpy as np
from jaxtyping import Complex, Float

from .._arguments.spelling import for_printing
from .._control import Controller, systems
from .loop import Loop

_HALVINGS = 10


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Margins:
    """How far the plant's input may change before the loop turns unstable.

    With several inputs, the first four are the worst over a change of any one input and the same change of all.
    An unstable loop has no `phase`, `delay`, `stability` or `disk`: they are 0. Its `gain` is below 1 and its
    `lower_gain` above 1: each is the nearest factor that would stabilise it, if there is one. With a pole on
    the unit circle, that factor is 1. Where no small signal gets round the loop, all are NaN.

    Attributes:
        gain: The factor by which the plant's gain may grow.
        lower_gain: The factor to which it may shrink. It is 0 for most stable plants.
        phase: The shift of phase that the loop bears, in degrees.
        delay: The further dead time that it bears, in the plant's unit of time.
        stability: The least distance of the loop's response L from −1.
        disk: α of the disk margin. The gains of all inputs may change at once, independently, by any factors
            from (2 − α)/(2 + α) to (2 + α)/(2 − α).
        crossover: The frequency of the phase margin, in radians per unit of time.
        stable: Whether the loop is known to be stable as it stands.
        dt: The sample time. If it is None, time is counted in samples.
        time_unit: What time is counted in, in words.
        notes: What the margins rest on, and any reason to doubt them.
        controller: The controller as it was then, with its learning stopped, for use in an `Experiment`.
    """

    gain: float
    lower_gain: float
    phase: float
    delay: float
    stability: float
    disk: float
    crossover: float
    stable: bool
    dt: float | None
    time_unit: str
    notes: tuple[str, ...]
    controller: Controller
    _loop: Loop

    def to_system(self, library: Literal["scipy", "control"] = "scipy") -> Any:
        """L, the loop broken at the plant's input, for SciPy or python-control. Negative feedback closes it."""
        return systems.as_system(self._loop.A, self._loop.B, self._loop.C, self.dt or True, library)

    def frequency_response(self) -> tuple[Float[np.ndarray, " f"], Complex[np.ndarray, "f m"]]:
        """Frequencies in radians per unit of time, and there L at each input while the others' loops are closed."""
        coarse = self._loop.frequencies[1:]
        frequencies = np.interp(np.arange(4 * len(coarse) - 3) / 4, np.arange(len(coarse)), coarse)
        L = self._at(frequencies)
        for _ in range(_HALVINGS):  # Those frequencies suit the closed loop. L turns quickly at its own poles.
            turns = (np.abs(np.angle(L[1:] * L[:-1].conj())) > 0.3) & (np.abs(L[1:] * L[:-1]) > 1e-8)
            at = 1 + np.flatnonzero(turns.any(1))
            middles = (frequencies[at - 1] + frequencies[at]) / 2
            frequencies, L = np.insert(frequencies, at, middles), np.insert(L, at, self._at(middles), 0)
        return frequencies / (self.dt or 1), L

    def _at(self, frequencies: Float[np.ndarray, " f"]) -> Complex[np.ndarray, "f m"]:
        T = np.einsum("fii->fi", self._loop.closed(frequencies))
        return T / np.where(T == 1, 1e-16, 1 - T)

    def plot(self, axes: Any = None) -> Any:
        """Draw Bode's magnitude and phase, and Nyquist's curve, on three axes, and return them."""
        from .. import plotting

        return plotting.margins(self, axes)

    @for_printing
    def __repr__(self) -> str:
        if np.isnan(self.gain):
            return "\n".join(["Margins: unknown.", *self.notes])
        if not self.stable:
            cures = [
                f"{side} {k:.3g}"
                for side, k in (("below", self.gain), ("above", self.lower_gain))
                if 0 < k < np.inf
            ]
            cure = f" A factor just {' or '.join(cures)} on the plant's gain would cure that." if cures else ""
            state = "on the edge of instability" if self._loop.is_on_the_edge else "unstable"
            return "\n".join([f"Margins: none, since the loop is {state}.{cure}", *self.notes])
        samples = self.delay / (self.dt or 1)
        in_samples = f"{samples:.3g} sample{'s' * (f'{samples:.3g}' != '1')}"
        most = (2 + self.disk) / (2 - self.disk) if self.disk < 2 else np.inf
        rows = {
            "gain": (f"×{self.gain:.3g}", f"{20 * np.log10(self.gain):.1f} dB"),
            "lower gain": (f"×{self.lower_gain:.3g}", f"{20 * np.log10(self.lower_gain or 1):.1f} dB"),
            "phase": (
                f"{self.phase:.1f}°",
                f"at {self.crossover:.3g} rad per {self.time_unit}",
            ),
            "delay": (f"{self.delay:.3g} {self.time_unit}".removesuffix("unit of time"), in_samples)
            if self.dt
            else (in_samples, ""),
            "stability": (f"{self.stability:.3g}", "the least distance from −1"),
            "disk": (f"{self.disk:.3g}", f"all inputs at once bear ×{1 / most:.3g} to ×{most:.3g}"),
        }
        rows |= {name: ("unlimited", "") for name in ("gain", "phase", "delay") if getattr(self, name) == np.inf}
        hidden = {"lower gain": not self.lower_gain, "disk": len(self._loop.C) == 1}
        lines = (
            f"  {name:<11} {value:<9} {more}".rstrip()
            for name, (value, more) in rows.items()
            if not hidden.get(name)
        )
        return "\n".join(["Margins: the loop is stable", *lines, *self.notes])
