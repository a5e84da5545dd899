"""The program of one run as C99, which is also C++, and needs nothing but `math.h`."""

from .printer import GAVE_UP, Printer
from .spelling import Spelling

__all__ = ["GAVE_UP", "Printer", "Spelling"]
