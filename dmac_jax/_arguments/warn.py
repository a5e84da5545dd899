"""Warnings that point at the user's own line."""

import inspect
import warnings

# What can lie between the user's line and a warning: this package, and the libraries that call back into it.
_PLUMBING = {"dmac_jax", "equinox", "jax", "dataclasses", "contextlib", "functools"}


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Name the user's line, however many of our functions lie between."""
    frame, level = inspect.currentframe(), 1
    while frame and str(frame.f_globals.get("__name__")).partition(".")[0] in _PLUMBING:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
