"""The likeliest linear model of some scaled signals. It knows nothing of logs, units or controllers."""

from .choice import Choice, Rival, by_least_squares, chosen, drawn, lead_over_the_past, liveliest
from .joint import Joint
from .likelihood import triangle
from .pool import Freedom
from .records import Records

__all__ = [
    "Choice",
    "Freedom",
    "Joint",
    "Records",
    "Rival",
    "by_least_squares",
    "chosen",
    "drawn",
    "lead_over_the_past",
    "liveliest",
    "triangle",
]
