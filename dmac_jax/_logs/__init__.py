"""From a recording, as users save it, to numbers."""

from .columns import Options, Wanted
from .log import Log
from .reading import read_log
from .stamps import FORMATS as TIME_FORMATS

__all__ = ["TIME_FORMATS", "Log", "Options", "Wanted", "read_log"]
