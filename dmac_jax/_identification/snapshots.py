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
_MOST_PROBED = 300  # Rows that tell each sensor's noise.
_CLEANEST = 1e-6  # The least noise, as a share of the largest spread.
_UNEVEN = 3.0  # The ratio of noises that calls for weights.


class Basis(NamedTuple):
    """readings ≈ centre + amplitudes @ shapesᵀ. A shape has a mean square of 1, so amplitudes are RMS readings."""

    centre: Float[np.ndarray, " n"]
    shapes: Float[np.ndarray, "n k"]  # The row of a broken sensor is zero,
    weights: Float[np.ndarray, " n"]  # and so is its weight. The others even out the sensors' noise.
    broken: dict[int, str]

    @property
    def inverse(self) -> Float[np.ndarray, "k n"]:
        lengths = np.linalg.norm(weighed := self.shapes * self.weights[:, None], axis=0)
        return np.linalg.pinv(weighed / lengths) * self.weights / lengths[:, None]

    def amplitudes(self, readings: Matrix) -> Float[np.ndarray, "rows k"]:
        """NaN in a row with too few readings. In any other, the modes stand in for those that are missing."""
        changes, inverse = readings - self.centre, self.inverse
        changes[:, self.weights == 0] = 0
        counts = (holes := np.isnan(changes)).sum(1)
        changes[holes], is_gap = 0, 2 * counts >= np.count_nonzero(self.weights)
        rows = (counts > 0) & ~is_gap
        for _ in range(_REFILLS * 2 * rows.any()):
            changes[rows] = np.where(holes[rows], changes[rows] @ inverse.T @ self.shapes.T, changes[rows])
        return np.where(is_gap[:, None], np.nan, changes @ inverse.T)


def decomposed(readings: Matrix, count: int | None, is_centred: bool, weighs: bool) -> Basis:
    """So many modes, or with None those that stand out from the noise."""
    n, is_read = readings.shape[1], ~np.isnan(readings)
    is_live = 2 * is_read.sum(0) > is_read.sum(0).max()  # A mask may hide most of a grid.
    rows = 2 * is_read.sum(1, where=is_live) > is_live.sum()
    if rows.sum() < 3:
        raise ValueError("The log has fewer than three rows in which most sensors give a number.")
    data, live = readings if rows.all() else readings[rows], np.flatnonzero(is_live)
    broken = {int(live[i]): why for i, why in faults.misleading(data if is_live.all() else data[:, live]).items()}
    broken |= dict.fromkeys(np.flatnonzero(~is_live).tolist(), "seldom or never gives a number")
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
    weights = np.zeros(n)
    weights[sound] = own = _weights(data, holes) if weighs else np.ones(1)
    data *= own
    if holes.any():
        count = _fill(data, holes, count, is_centred)
    mean = data.mean(0) * is_centred
    data -= mean
    leading = _leading(data, count) / own[:, None]

    shapes = np.zeros((n, leading.shape[1]))
    shapes[sound] = leading * np.sqrt(n) / np.linalg.norm(leading, axis=0)
    return Basis(np.interp(np.arange(n), np.flatnonzero(sound), mean / own), shapes, weights, broken)


def _weights(data: Matrix, holes: np.ndarray) -> Float[np.ndarray, " n"]:
    """One over each sensor's noise, so that units do not matter. Where that is much alike, they are all 1.

    A sensor's noise is what the modes of the others cannot tell of it.
    """
    # At random, since evenly spaced rows may alias a mode.
    rows = np.random.default_rng(0).permutation(len(data))[:_MOST_PROBED]
    data, holes = data[rows] - data[rows].mean(0), holes[rows]
    noise = spread = np.maximum(data.std(0), 1e-300)
    if min(data.shape) < 3 or not (moves := data.any(0)).any():
        return np.ones(len(spread))
    least = np.minimum(_CLEANEST * spread.max(), spread / 100)
    for _ in range(2):
        scaled = data / noise
        shapes = _leading(scaled, _fill(scaled, holes, None, False) if holes.any() else None)
        left = (scaled - scaled @ shapes @ shapes.T).std(0) / np.maximum(1 - (shapes**2).sum(1), 1e-9)
        noise = np.clip(noise * left, least, spread)
    is_even = noise[moves].max() < _UNEVEN * noise[moves].min()
    return np.where(moves & ~is_even, np.median(noise[moves]) / noise, 1)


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
        vectors = np.asarray(linalg.eigh(gram, subset_by_index=(max(len(gram) - count, 0), len(gram) - 1))[1])
        course = data @ vectors if len(data) >= data.shape[1] else vectors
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
    xi, field = fit.samples.xi, fit._field
    if fit.shapes is None or (not fit.broken_sensors and not np.isnan(xi).any()):
        return xi
    shapes = fit.shapes[field, : fit.shapes.shape[1] - len(fit.measured_disturbances)]
    plain = Basis(fit.xi_offset[field], shapes, np.sign(np.abs(shapes).sum(1)), {})
    basis = fit.estimate.basis if fit.estimate and fit.estimate.basis else plain
    readings, xi = xi[:, field], xi.copy()
    modal = basis.centre + basis.amplitudes(readings) @ shapes.T
    xi[:, field] = np.where(np.isnan(readings) | (basis.weights == 0), modal, readings)
    return xi
