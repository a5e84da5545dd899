"""The few modes that a log of many sensors holds, by its singular value decomposition."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import linalg

from .._arguments import checks
from .._outcomes import faults

if TYPE_CHECKING:
    from .fit import Fit

Matrix = Float[np.ndarray, "rows columns"]

MOST_FOUND = 50  # Modes that "auto" takes.
_ROUND_OFF = 3e-7  # Squares lose the singular values below this share of the largest.
_REFILLS = 8


class Snapshots(NamedTuple):
    """readings ≈ centre + amplitudes @ shapesᵀ. A shape has a mean square of 1, so amplitudes are RMS readings."""

    centre: Float[np.ndarray, " n"]
    shapes: Float[np.ndarray, "n k"]  # The row of a broken sensor is zero.
    amplitudes: Float[np.ndarray, "rows k"]  # NaN in a row with too few readings.
    broken: dict[int, str]


def decomposed(readings: Matrix, count: int | None, is_centred: bool) -> Snapshots:
    """So many modes, or with None those that stand out from the noise."""
    n, rows = readings.shape[1], faults.is_sample(readings)
    if rows.sum() < 3:
        raise ValueError("The log has fewer than three rows in which most sensors give a number.")
    data = readings if rows.all() else readings[rows]
    broken = faults.misleading(data)
    broken |= dict.fromkeys(np.flatnonzero(np.isnan(data).mean(0) > 0.5).tolist(), "seldom or never gives a number")
    sound = ~np.isin(np.arange(n), list(broken))
    if (count or 1) > sound.sum():
        but = f", since {faults.in_words(broken)}" * bool(broken)
        raise ValueError(
            f"modes is {count}, but {checks.count(int(sound.sum()), 'sensor')} can show no more than that{but}."
        )

    data = data[:, sound]
    holes = np.isnan(data)
    for column in np.flatnonzero(holes.any(0)):  # A first guess, which the modes then improve.
        known = np.flatnonzero(~holes[:, column])
        data[:, column] = np.interp(np.arange(len(data)), known, data[known, column])
    if holes.any():
        count = _fill(data, holes, count, is_centred)
    mean = data.mean(0) * is_centred
    data -= mean
    shapes = _leading(data, count)

    whole, amplitudes = np.zeros((n, shapes.shape[1])), np.full((len(readings), shapes.shape[1]), np.nan)
    whole[sound], amplitudes[rows] = shapes * np.sqrt(n), data @ shapes / np.sqrt(n)
    centre = np.interp(np.arange(n), np.flatnonzero(sound), mean)
    return Snapshots(centre, whole, amplitudes, broken)


def _fill(data: Matrix, holes: np.ndarray, count: int | None, is_centred: bool) -> int:
    """Fill the holes of the data in place, from its leading modes. Returns the count of those.

    A poor filling looks like more modes. So an unknown count grows from one, until it explains all that stands out.
    """
    rank = count or 1
    while True:
        shapes = None
        for _ in range(_REFILLS):
            centred = data - (mean := data.mean(0) * is_centred)
            shapes = _leading(centred, rank, among=shapes)
            np.copyto(data, mean + centred @ shapes @ shapes.T, where=holes)
        if count or _above_the_noise(_gram(data - data.mean(0) * is_centred), max(data.shape)) <= rank:
            return rank
        rank += 1


def _gram(data: Matrix) -> Matrix:
    return data.T @ data if len(data) >= data.shape[1] else data @ data.T


def _leading(data: Matrix, count: int | None, among: Matrix | None = None) -> Matrix:
    """The leading right singular vectors, from the smaller Gram matrix, or by one refinement of those `among`."""
    if among is None:
        gram = _gram(data)
        count = count or _above_the_noise(gram, max(data.shape))
        among = linalg.eigh(gram, subset_by_index=(max(len(gram) - count, 0), len(gram) - 1))[1]
        course = data @ among if len(data) >= data.shape[1] else among
    else:
        course = data @ among
    _, values, shapes = linalg.svd(linalg.qr(course, mode="economic")[0].T @ data, full_matrices=False)  # pyright: ignore
    if (rank := int((values > _ROUND_OFF / 10 * values[0]).sum())) < (count or 1):
        cure = f"Ask for {rank}, or for 'auto'." if rank else "No sensor ever changes."
        raise ValueError(f"modes is {count}, but the log shows only {checks.count(rank, 'mode')}. {cure}")
    return shapes.T * np.sign(shapes[np.arange(len(shapes)), np.abs(shapes).argmax(1)])


def _above_the_noise(gram: Matrix, long: int) -> int:
    """How many singular values pass the optimal hard threshold of Gavish and Donoho (2014).

    It takes the median for noise. With few sensors that may be a mode's, so the rest is judged again.
    """
    count, values = 0, np.sqrt(np.abs(linalg.eigvalsh(gram)[::-1]))
    while len(rest := values[count:]) > 1:
        ratio = len(rest) / long
        threshold = np.polyval([0.56, -0.95, 1.82, 1.43], ratio) * np.quantile(rest, 0.5, method="lower")
        if not (more := int((rest > max(threshold, _ROUND_OFF * values[0])).sum())):
            break
        count += more
    return int(np.clip(count, 1, MOST_FOUND))


def repaired(fit: "Fit") -> Matrix:
    """A fit's log, in which its modes stand in for broken sensors and for single readings that are missing."""
    assert fit.samples is not None
    if fit.shapes is None:
        return fit.samples.xi
    changes, inverse = fit.samples.xi - fit.xi_offset, np.linalg.pinv(fit.shapes)
    changes[:, list(fit.broken_sensors)] = 0
    holes = np.isnan(changes) & faults.is_sample(fit.samples.xi)[:, None]
    holes[:, list(fit.measured_disturbances)] = False
    changes[holes], rows = 0, holes.any(1)
    for _ in range(_REFILLS):
        changes[rows] = np.where(holes[rows], changes[rows] @ inverse.T @ fit.shapes.T, changes[rows])
    return fit.xi_offset + changes
