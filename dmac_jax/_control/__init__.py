"""Controllers, and the parts that they are composed of."""

from .dmac import DMAC
from .interface import Controller, Decision
from .limits import InputLimits
from .lqr import LQR
from .probing import Probing
from .units import OperatingPoint

__all__ = ["DMAC", "LQR", "Controller", "Decision", "InputLimits", "OperatingPoint", "Probing"]
