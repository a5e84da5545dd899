"""DMAC for a plant that it has never seen, with a file for each part. `docs/auto-method.md` has the equations."""

from . import answers, seeding  # They register themselves.
from .controller import LONGEST, SAMPLES_OF_MODES, AutoDMAC, units_of
from .state import AutoState

__all__ = ["LONGEST", "SAMPLES_OF_MODES", "AutoDMAC", "AutoState", "answers", "seeding", "units_of"]
