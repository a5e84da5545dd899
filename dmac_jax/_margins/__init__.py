"""How far a loop is from instability.

linearisation   JAX differentiates the plant, and the controller with its learning stopped.
slopes          The slope of a staircase, where the user's code rounds.
loop            NumPy joins the two, and gives the loop's response at any frequency.
response        The arithmetic behind that.
measures        The margins of that loop.
result          What the user gets.
"""

from .analysis import margins, of_model, of_runs, over_seeds
from .linearisation import Linearisation, at_end, require_size
from .result import Margins

__all__ = ["Linearisation", "Margins", "at_end", "margins", "of_model", "of_runs", "over_seeds", "require_size"]
