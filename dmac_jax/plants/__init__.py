"""Plants: the paper's three, and `ODE` and `Map` for your own."""

from ._burgers import Burgers
from ._custom import ODE, Map
from ._linear import Linear
from ._systems import from_system
from ._van_der_pol import VanDerPol

__all__ = ["ODE", "Burgers", "Linear", "Map", "VanDerPol", "from_system"]
