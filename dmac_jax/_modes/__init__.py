"""The modes of a model that was learned or fitted."""

from .analysis import modes, of_model
from .result import Modes
from .spectrum import eigenvalues, time_constants

__all__ = ["Modes", "eigenvalues", "modes", "of_model", "time_constants"]
