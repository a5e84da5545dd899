"""From a recording, as users save it, to numbers."""

from .columns import Options
from .log import Log
from .reading import Wanted, read_log
from .stamps import FORMATS as TIME_FORMATS

__all__ = ["TIME_FORMATS", "Log", "Options", "Wanted", "read_log"]
