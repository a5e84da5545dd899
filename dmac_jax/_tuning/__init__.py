"""Gradient descent through the closed loop."""

from .result import Tuned
from .search import tune

__all__ = ["Tuned", "tune"]
