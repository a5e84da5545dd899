"""An `OnlineController` as C, or as an FMU, from the same lowering that the lanes use."""

from .files import export

__all__ = ["export"]
