"""The discrete algebraic Riccati equation, and its derivatives."""

from .general import dare
from .problem import RiccatiSolution
from .warm import extrapolate, redesign

__all__ = ["RiccatiSolution", "dare", "extrapolate", "redesign"]
