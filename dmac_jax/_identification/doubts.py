"""What may make the check of a fit mislead."""

import numpy as np

FLAT = "The last 30% of the log is nearly flat, so held_out_error shows nothing about the model's dynamics."


def about_held_out(u: np.ndarray, target: np.ndarray, simulated: np.ndarray) -> list[str]:
    """A note if the signals hardly move in the rows that were simulated, or in those before them."""
    judged, whole = np.isfinite(simulated).all(1), np.ptp(np.c_[u, target], axis=0)
    if judged.any() and (np.ptp(np.c_[u, simulated][judged], axis=0) <= 0.1 * whole).all():
        return [FLAT]
    if (np.ptp(u[~judged], axis=0) < 0.01 * whole[: u.shape[1]]).any():
        return ["An input moves only in the last 30% of the log, so held_out_error shows nothing about this model."]
    return []
