"""Figures of runs and studies. Each function accepts matplotlib axes, and returns those it drew on."""

from ._answers import comparison, sobol
from ._fields import field, readings
from ._margins import margins
from ._runs import phase_portrait, response
from ._sensitivity import sensitivity
from ._studies import heatmap, responses
from ._theory import convergence, lyapunov_bounds
from ._tuning import tuning

__all__ = [
    "comparison",
    "convergence",
    "field",
    "heatmap",
    "lyapunov_bounds",
    "margins",
    "phase_portrait",
    "readings",
    "response",
    "responses",
    "sensitivity",
    "sobol",
    "tuning",
]
