"""The paper's guarantees as measurements, for your own runs.

Functions that compare with the true model need a `plants.Linear`, as the theory does.
"""

from ._closed_loop import gain_sensitivity, integral_action_possible, lyapunov_terms
from ._estimator import batch_fit, closed_form, estimator_checks, persistence

__all__ = [
    "batch_fit",
    "closed_form",
    "estimator_checks",
    "gain_sensitivity",
    "integral_action_possible",
    "lyapunov_terms",
    "persistence",
]
