"""Sliders and a live plot, in Jupyter."""

from collections.abc import Iterable, Mapping
from typing import Any

from .._loop.experiment import Experiment

__all__ = ["explore"]


def explore(
    experiment: Experiment, names: str | Iterable[str] | Mapping[str, tuple[float, float]], *, seeds: int = 32
) -> Any:
    """A slider for each parameter, above the output and the input over many seeds. Nothing compiles on a move.

    The starting curves stay for comparison, and the axes keep their ranges unless a curve leaves them.

    Args:
        experiment: Where to start.
        names: The parameters, as in `Experiment.replace`, or a dict from them to their ranges. Positive
            ones get a logarithmic slider. That of an array multiplies all of it.
        seeds: The runs behind the band.

    Returns:
        A widget to display. Its `experiment` and `study` are those that it now shows, and `sliders` has the
        sliders by name.
    """
    try:
        import ipywidgets  # noqa: F401
    except ImportError:
        raise ImportError(
            'explore needs ipywidgets: pip install ipywidgets, or ".[notebooks]" in the dmac_jax folder.'
        ) from None
    from .widget import Explorer

    return Explorer(experiment, names, seeds)
