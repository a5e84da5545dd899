"""The signals of a run, with the names of their axes after time."""

from collections.abc import Mapping
from typing import Any

SIGNALS = {
    "t": (),
    "x": ("state",),
    "xi": ("measured",),
    "y": ("output",),
    "true_y": ("output",),
    "r": ("output",),
    "u": ("input",),
    "v": ("input",),
    "q": ("integrator",),
    "theta": ("measured", "regressor"),
    "K": ("input", "feedback"),
    "held": (),
}


def axes_of(name: str, signals: Mapping[str, Any], leading: int) -> tuple[str, ...]:
    """Those of one of several signals, after so many leading axes. A controller's extras have numbered ones."""
    if name not in SIGNALS:
        return tuple(f"{name}_axis{axis}" for axis in range(signals[name].ndim - leading))
    # A model of modes has rows of its own, and none for each reading.
    is_reduced = (
        name == "theta" and signals.get("xi") is not None and signals["xi"].shape[-1] != signals[name].shape[-2]
    )
    return ("coordinate", "regressor") if is_reduced else SIGNALS[name]
