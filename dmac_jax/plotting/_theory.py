"""Figures of the paper's guarantees."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from . import _style as style


def lyapunov_bounds(terms: xr.Dataset, axes: Any = None) -> np.ndarray:
    """|T₁| to |T₄| against their bounds, on four axes, from `theory.lyapunov_terms`."""
    axes = style.panels(axes, 2, 2, (9, 5.5), sharex=True)
    for ax, term in zip(axes, terms.term.to_numpy(), strict=True):
        at = terms.sel(term=term)
        ax.semilogy(at.step, at.bounds.where(at.bounds > 0), color=style.RED, linewidth=0.7, label="bound")
        ax.semilogy(at.step, np.abs(at.terms.where(at.terms != 0)), color=style.BLUE, linewidth=0.7, label="term")
        start = terms.attrs["valid_from"]
        ax.axvline(start, color=style.GREY, linestyle=":", label=f"bounds valid from step {start}")
        ax.set_ylabel(f"$|T_{term}|$")
    for ax in axes[2:]:
        ax.set_xlabel("step")
    style.legend(axes[0])
    return axes


def convergence(groups: Mapping[str, Sequence[xr.Dataset]], axes: Any = None) -> np.ndarray:
    """The state's norm and the errors in Θ and K, on three axes, as median and 10% to 90% band.

    Args:
        groups: For each label, the `theory.lyapunov_terms` of some runs.
        axes: Three axes.
    """
    names = {"state_norm": r"state $\|\xi\|$", "model_error": r"model error $\|\tilde\Theta\|_F$"}
    names["gain_error"] = r"gain error $\|\tilde K\|_2$"
    axes = style.panels(axes, 1, 3, (12, 3.8))
    for ax, (name, text) in zip(axes, names.items(), strict=True):
        for index, (label, group) in enumerate(groups.items()):
            values = xr.concat([terms[name] for terms in group], "run", join="outer")
            style.band(ax, values.step, values.to_numpy(), style.color(index), label)
        ax.set(xlabel="step", ylabel=text, yscale="log")
    style.legend(axes[0])
    return axes
