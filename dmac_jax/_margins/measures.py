"""The margins of a loop, all found from T = L(I + L)⁻¹.

With one input, a factor k on it puts a pole on the unit circle where T = 1/(1 − k), so where T is real. And |L| = 1
where the real part of T is ½. With several inputs, each entry on T's diagonal stands so for a change of one input,
and each eigenvalue for the same change of all.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from .loop import Frequencies, Loop
from .response import Responses

_FINE = np.linspace(0, 1, 33)  # An interval is searched by cutting it so, twice over.
_FAR = 1e6  # A factor beyond this either way is round-off in a pole or a zero on the unit circle.
_NOWHERE = -1e9 * (1 + 1j)


class Measures(NamedTuple):
    """As in `Margins`, with time counted in samples."""

    gain: float
    lower_gain: float
    phase: float
    delay: float
    stability: float
    disk: float
    crossover: float


def measures(loop: Loop) -> Measures:
    T = loop.closed(loop.frequencies)
    gains = _critical_gains(loop, T)
    if not loop.is_stable():
        if loop.is_on_the_edge:
            gains = np.union1d(gains[np.abs(gains - 1) > 1e-6], 1)
        down, up = np.r_[gains[gains <= 1][::-1], 0], np.r_[gains[gains >= 1], _FAR]
        return Measures(_stable_from(loop, down, 0), _stable_from(loop, up, np.inf), 0, 0, 0, 0, np.nan)

    frequencies, values = _crossings(loop, T, lambda T: T.real - 0.5)
    lags = np.angle(values / (values - 1))  # Those that would turn L into −1.
    with np.errstate(divide="ignore", invalid="ignore"):
        delay = np.nanmin(lags % (2 * np.pi) / frequencies, initial=np.inf)
    if (np.real(_branches(T[-1:], np.real)) > 0.5).any():  # |L| is above 1 at π, where one sample turns it round.
        delay = min(delay, 1)
    phase, crossover = min(zip(np.degrees(np.abs(lags)), frequencies, strict=True), default=(np.inf, np.nan))
    stability, disk = (_clearance(loop, T, centre) for centre in (1, 0.5))
    upper, lower = gains[gains >= 1].min(initial=np.inf), gains[gains < 1].max(initial=0)
    return Measures(*map(float, (upper, lower, phase, delay, stability, disk, crossover)))


def _critical_gains(loop: Loop, T: Responses) -> Float[np.ndarray, " gains"]:
    """The factors that put a pole on the unit circle, in order."""
    ends = _branches(T[[0, -1]], np.imag).ravel()
    values = np.r_[_crossings(loop, T, np.imag)[1], ends[np.abs(np.imag(ends)) <= 1e-9 * np.abs(ends)]].real
    gains = 1 - 1 / values[values != 0]
    return np.unique(gains[(gains > 1 / _FAR) & (gains < _FAR)])


def _stable_from(loop: Loop, edges: np.ndarray, otherwise: float) -> float:
    """The first of these factors beyond which the loop is stable."""
    pairs = itertools.pairwise(edges[:9])
    return next((float(near) for near, far in pairs if loop.is_stable(min((near + far) / 2, 2 * near))), otherwise)


def _branches(T: Responses, part: Callable) -> Complex[np.ndarray, "frequencies branches"]:
    """T's diagonal, and its eigenvalues in the order that makes this `part` of each continuous."""
    if T.shape[-1] == 1:
        return T[:, 0]
    together = np.linalg.eigvals(T)
    # With more inputs than the loop uses, some are zero but for round-off, which would hide others' crossings.
    together = np.where(np.abs(together) <= 1e-9 * np.abs(together).max(1, keepdims=True), _NOWHERE, together)
    return np.hstack([np.einsum("fii->fi", T), np.take_along_axis(together, part(together).argsort(1), 1)])


def _crossings(loop: Loop, T: Responses, part: Callable) -> tuple[Frequencies, Complex[np.ndarray, " frequencies"]]:
    """Where this `part` of a branch is zero, and the branch's value there."""
    frequencies, values = loop.frequencies, _branches(T, part)
    # A branch that is near zero for the size of its step may cross it twice within that step.
    near = (np.abs(part(values[1:])) < 2 * np.abs(np.diff(values, axis=0))).any(1)
    more = _between(frequencies[np.flatnonzero(near)[:, None] + [0, 1]])[:, 1:-1].ravel()
    order = np.argsort(frequencies := np.r_[frequencies, more])
    frequencies, values = frequencies[order], np.vstack([values, _branches(loop.closed(more), part)])[order]

    edges = _changes(frequencies[None], values[None], part)
    if not len(edges):
        return np.zeros(0), np.zeros(0, complex)
    fine = _between(edges)
    edges = _changes(fine, _branches(loop.closed(fine.ravel()), part).reshape(*fine.shape, -1), part)
    # A large eigenvalue overtakes the small ones as it crosses, so each is followed to its nearest at the far edge.
    left, right = (_branches(loop.closed(side), part) for side in edges.T)
    m = T.shape[-1]
    if m > 1:
        nearest = np.abs(left[:, m:, None] - right[:, None, m:]).argmin(2)
        right[:, m:] = np.take_along_axis(right[:, m:], nearest, 1)
    crosses = ((part(left) > 0) != (part(right) > 0)) & (left != _NOWHERE) & (right != _NOWHERE)
    (low, high), left, right = edges[np.nonzero(crosses)[0]].T, left[crosses], right[crosses]
    share = part(left) / (part(left) - part(right))
    return low + share * (high - low), left + share * (right - left)


def _changes(
    frequencies: Float[np.ndarray, "rows points"],
    values: Complex[np.ndarray, "rows points branches"],
    part: Callable,
) -> Float[np.ndarray, "intervals 2"]:
    """The neighbours in a row between which this `part` of some branch changes its sign."""
    rows, cells = np.nonzero(np.diff(part(values) > 0, axis=1).any(2))
    return frequencies[rows[:, None], cells[:, None] + [0, 1]]


def _between(edges: Float[np.ndarray, "intervals 2"]) -> Float[np.ndarray, "intervals points"]:
    return edges[:, :1] * (1 - _FINE) + edges[:, 1:] * _FINE


def _clearance(loop: Loop, T: Responses, centre: float) -> float:
    """One over the largest size of T − centre·I at any frequency."""
    shift, frequencies = centre * np.eye(T.shape[-1]), loop.frequencies
    sizes = _size(T - shift)
    for _ in range(2):
        edges = frequencies[np.clip(sizes.argmax() + np.array([[-1, 1]]), 0, len(sizes) - 1)]
        frequencies = np.union1d(_between(edges), frequencies[sizes.argmax()])
        sizes = _size(loop.closed(frequencies) - shift)
    return 1 / sizes.max() if sizes.max() else np.inf


def _size(M: Responses) -> Float[np.ndarray, " frequencies"]:
    """The largest singular value, once the inputs are scaled by Osborne's method so that their units do not matter.

    That is the structured singular value for two inputs, and an upper bound on it for more.
    """
    if (m := M.shape[-1]) == 1:
        return np.abs(M[:, 0, 0])
    coupling, scale = np.abs(M) ** 2 * (1 - np.eye(m)) + 1e-60, np.ones(M.shape[:2])
    for i in np.tile(np.arange(m), 1 if m == 2 else 8):
        others = np.arange(m) != i
        inward, outward = coupling[:, others, i] * scale[:, others], coupling[:, i, others] / scale[:, others]
        scale[:, i] = np.sqrt(inward.sum(1) / outward.sum(1))
    return np.linalg.svd(M * np.sqrt(scale[:, :, None] / scale[:, None]), compute_uv=False)[:, 0]
