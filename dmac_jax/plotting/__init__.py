"""Figures of runs and studies. Each function accepts matplotlib axes, and returns those it drew on."""

from ._runs import response
from ._studies import heatmap, sensitivity

__all__ = ["heatmap", "response", "sensitivity"]
