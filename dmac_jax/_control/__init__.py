"""Controllers, and the parts that they are composed of."""

from .dmac import DMAC
from .interface import Controller, Decision

__all__ = ["DMAC", "Controller", "Decision"]
