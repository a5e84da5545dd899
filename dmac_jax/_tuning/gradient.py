"""A direction of descent for a loss that is heavy-tailed, and not continuous.

While the model is being learned, a single run can have a gradient of 1e14, and its loss jumps
wherever the learned sign of the plant's gain flips a step earlier or later. No derivative sees
those jumps, so on its own the gradient through the loop can point uphill. Probes do see them: pairs
of runs with the same seed on either side of the current point.
"""

import numpy as np

# A failed run counts like a loss this many spreads above the median.
_FAILURE = 1e6


def clipped_mean(gradients: np.ndarray) -> np.ndarray:
    """The mean of the rows, each first clipped to their median norm."""
    gradients = np.where(np.isfinite(gradients).all(1, keepdims=True), gradients, 0).astype(float)
    norms = np.linalg.norm(gradients.clip(-1e100, 1e100), axis=1, keepdims=True)
    if not norms.any():
        return np.zeros_like(gradients[0])
    median = np.median(norms[norms > 0])
    return (gradients.clip(-1e100, 1e100) * (median / np.maximum(norms, median))).mean(0)


def temper(losses: np.ndarray, failed: np.ndarray, tail: float = 1.0) -> np.ndarray:
    """Losses as they are near their median and on a log scale far from it, with failures worst.

    Only the worst share `tail` counts: the others are raised to where it begins.
    """
    shares = 1 - tail * np.array([1, 0.9, 0.5, 0.1])
    least, low, median, high = np.quantile(losses[~failed], shares) if not failed.all() else np.zeros(4)
    losses = np.maximum(losses, least)
    spread = 3 * (high - low) or abs(median) or 1.0
    return spread * np.arcsinh(np.where(failed, _FAILURE, np.minimum((losses - median) / spread, _FAILURE)))


def corrected(gradient: np.ndarray, offsets: np.ndarray, differences: np.ndarray) -> np.ndarray:
    """The gradient of the smoothed loss, from probes at ±`offsets` and half their `differences`.

    `gradient` is trusted as far as it predicts the differences, and the probes estimate the rest.
    Where the loss is smooth there is no rest, and no noise is added.
    """
    predicted = offsets @ gradient
    trust = max(predicted @ differences / (predicted @ predicted), 0) if predicted.any() else 0
    rest = (differences - trust * predicted) @ offsets / len(offsets)
    return trust * gradient + rest / (np.sum(offsets**2) / len(offsets) / max(offsets.any(0).sum(), 1) or 1)
