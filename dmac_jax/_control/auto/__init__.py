"""DMAC for a plant that it has never seen, with a file for each part. `docs/auto-method.md` has the equations."""

from .controller import LONGEST, AutoDMAC, matrices_of, units_of
from .state import AutoState

__all__ = ["LONGEST", "AutoDMAC", "AutoState", "matrices_of", "units_of"]
