"""Many runs of one experiment, as one compiled kernel."""

from .summary import summarize
from .sweep import sweep

__all__ = ["summarize", "sweep"]
