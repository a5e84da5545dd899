"""Controllers, and the parts that they are composed of."""

from .auto import AutoDMAC
from .dmac import DMAC
from .interface import Controller, Decision
from .limits import InputLimits
from .lqr import LQR
from .pid import PID
from .probing import Probing
from .rcac import RCAC
from .units import OperatingPoint

__all__ = [
    "DMAC",
    "LQR",
    "PID",
    "RCAC",
    "AutoDMAC",
    "Controller",
    "Decision",
    "InputLimits",
    "OperatingPoint",
    "Probing",
]
