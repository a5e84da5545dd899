"""Figures of runs and studies. Each function accepts matplotlib axes, and returns those it drew on."""

from ._runs import response
from ._studies import heatmap, sensitivity
from ._tuning import tuning

__all__ = ["heatmap", "response", "sensitivity", "tuning"]
