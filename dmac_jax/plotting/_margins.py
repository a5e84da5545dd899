"""Bode's and Nyquist's diagrams of a loop."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from . import _style as style

_GUIDE = {"color": style.GREY, "linewidth": 0.8}


def margins(margins: Any, axes: Any = None) -> np.ndarray:
    """Bode's magnitude and phase, and Nyquist's curve, of what `dmac.margins` returns, on three axes.

    With several inputs, each curve is the loop at one input while the others are closed.
    """
    if axes is None:
        layout = [["magnitude", "nyquist"], ["phase", "nyquist"]]
        named = plt.subplot_mosaic(layout, figsize=(10, 4.8), layout="constrained", width_ratios=[1.3, 1])[1]  # pyright: ignore
        named["magnitude"].sharex(named["phase"])
        axes = [named[name] for name in ("magnitude", "phase", "nyquist")]
    magnitude, phase, nyquist = axes = style.panels(axes, 1, 3, (10, 4))
    frequencies, responses = margins.frequency_response()
    for index, L in enumerate(responses.T):
        line = {"color": style.color(index), "linewidth": 1.3}
        # At a pole on the unit circle, the curve leaves for infinity and comes back from the other side.
        curve = np.insert(L, 1 + np.flatnonzero(_leaps(L)), complex(np.nan, np.nan))
        magnitude.semilogx(frequencies, 20 * np.log10(np.where(np.abs(L) > 1e-5, np.abs(L), np.nan)), **line)
        phase.semilogx(frequencies, _degrees(L), **line)
        nyquist.plot(
            np.real(curve), np.imag(curve), **line, label=f"input {index + 1}" if responses.shape[1] > 1 else "$L$"
        )
        nyquist.plot(np.real(curve), -np.imag(curve), **line, alpha=0.25)

    magnitude.axhline(0, **_GUIDE)
    phase.axhline(-180, **_GUIDE)
    phase.set_ylim(bottom=max(phase.get_ylim()[0], -560))  # A dead time would squeeze the rest.
    phase.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 1.8, 3, 4.5, 9]))
    if np.isfinite(margins.crossover):
        for ax in (magnitude, phase):
            ax.axvline(margins.crossover, linestyle=":", **_GUIDE)
    magnitude.set_ylabel("gain $|L|$ (dB)")
    magnitude.set_title(_headline(margins), size="medium")
    phase.set(ylabel="phase (degrees)", xlabel=f"frequency (rad per {style.text(margins.time_unit)})")
    _mark_nyquist(nyquist, margins)
    return axes


def _leaps(L: np.ndarray) -> np.ndarray:
    return np.real(L[1:] * L[:-1].conj()) < -1


def _degrees(L: np.ndarray) -> np.ndarray:
    """The phase without jumps, and between −360° and 0° where the curve comes nearest to −1."""
    turns = np.angle(L[1:] * L[:-1].conj())
    degrees = np.degrees(np.cumsum([np.angle(L[0]), *(turns - 2 * np.pi * (_leaps(L) & (turns > 0)))]))
    degrees -= 360 * np.ceil(degrees[np.nanargmin(np.abs(1 + L))] / 360 - 1e-3)
    return np.where(np.abs(L) > 1e-5, degrees, np.nan)


def _headline(margins: Any) -> str:
    if not margins.stable:
        return "The margins are unknown" if np.isnan(margins.gain) else "The closed loop is unstable"
    unit = style.text(f" {margins.time_unit}".removesuffix(" unit of time")) + "s" * (margins.dt is None)
    gain = f"×{margins.lower_gain:.3g} to " * bool(margins.lower_gain) + f"×{margins.gain:.3g}"
    return f"Margins: gain {gain}, phase {margins.phase:.0f}°, delay {margins.delay:.3g}".replace("inf", "∞") + unit


def _mark_nyquist(ax: Axes, margins: Any) -> None:
    ax.add_patch(Circle((0, 0), 1, fill=False, linestyle=":", **_GUIDE))
    ax.plot(-1, 0, "+", color="black", markersize=9)
    if margins.stable:
        label = f"stability margin {margins.stability:.2g}"
        ax.add_patch(Circle((-1, 0), margins.stability, color=style.GREEN, alpha=0.15, linewidth=0, label=label))
    # The view is of −1, and of the crossing that gives the lower gain margin if that is near.
    left = min(max(1.2 / margins.lower_gain if margins.lower_gain else 0, 2.5), 6)
    half = (left + 1.5) / 2
    ax.set(
        xlim=(-left, 1.5), ylim=(-half, half), aspect="equal", xlabel="real part of $L$", ylabel="imaginary part"
    )
    style.legend(ax)
