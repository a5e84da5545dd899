"""Two realisations of a transfer matrix, in which each entry has states of its own."""

import warnings
from typing import Any

import numpy as np

from .plane import Plane
from .roots import Polynomial, Roots
from .system import System
from .transfer import Entry, Place, Transfer, polynomials


def companions(system: Any) -> System | None:
    """SciPy's companion form of each entry, balanced, unless its numbers overflow."""
    from scipy import linalg, signal

    def companion(numerator: Polynomial, denominator: Polynomial) -> System:
        if not (size := np.abs(numerator).max() / abs(denominator[0])):
            return System.static(0)
        a, b, c, d = signal.tf2ss(np.trim_zeros(numerator, "f") / size, denominator)
        if len(denominator) == 1:
            return System.static(size * d.item())
        whole, _ = linalg.matrix_balance(np.block([[a, b], [size * c, 0 * d]]), permute=False)
        return System(whole[:-1, :-1], whole[:-1, -1:], whole[-1:, :-1], size * d)

    with warnings.catch_warnings(action="ignore"):  # The caller checks the result.
        try:
            return _side_by_side({place: companion(*pair) for place, pair in polynomials(system).items()})
        except ValueError:
            return None


def cascades(transfer: Transfer) -> System:
    """Each entry as sections of first and second order in series, so that no polynomial is multiplied out."""
    return _side_by_side({place: _cascade(entry, transfer.plane) for place, entry in transfer.entries.items()})


def _side_by_side(blocks: dict[Place, System]) -> System:
    """One system from that of each entry."""
    p, m = np.max(list(blocks), 0) + 1
    n, start = sum(len(block.A) for block in blocks.values()), 0
    A, B, C, D = np.zeros((n, n)), np.zeros((n, m)), np.zeros((p, n)), np.zeros((p, m))
    for (i, j), (a, b, c, d) in blocks.items():
        own = slice(start, start := start + len(a))
        A[own, own], B[own, j], C[i, own], D[i, j] = a, b[:, 0], c[0], d.item()
    return System(A, B, C, D)


def _cascade(entry: Entry, plane: Plane) -> System:
    """The slowest section is at the output, and has the first states."""
    A, B, C, D = System.static(entry.gain)
    sections = _sections(entry, plane)
    # Sections with equal poles are shuffled evenly, since a run of similar zeros would swell the signal.
    order = np.lexsort([0.618 * np.arange(len(sections)) % 1, [-plane.rates(poles).max() for poles, _ in sections]])
    for poles, zeros in (sections[index] for index in order):
        a, b, c, d = _section(poles, zeros)
        A = np.block([[a, b @ C], [np.zeros((len(A), len(a))), A]])
        B, C, D = np.vstack([b @ D, B]), np.hstack([c, d @ C]), d @ D
    return System(A, B, C, D)


def _sections(entry: Entry, plane: Plane) -> list[tuple[Roots, list[complex]]]:
    """The poles, alone or in twos, each with the zeros that are nearest in rate."""

    def distance(zero: complex, poles: Any) -> tuple[float, float]:
        """A pole far faster than its zero comes last: the section's output would be a small difference."""
        decades = np.log10(plane.rates(np.append(poles, zero)) + 1e-30 * plane.sampling)
        faster = decades[:-1] - decades[-1]
        return np.maximum(faster - 1, 0).sum(), np.abs(faster).max()

    singles = [pole for pole in entry.poles if not pole.imag]
    twos, sections = [[pole, pole.conjugate()] for pole in entry.poles if pole.imag > 0], []
    zeros = entry.zeros[np.argsort(plane.rates(entry.zeros))]
    for zero in zeros[np.imag(zeros) > 0]:
        singles.sort(key=lambda pole: distance(zero, pole))
        twos.sort(key=lambda poles: distance(zero, poles))
        if twos and (len(singles) < 2 or distance(zero, twos[0]) <= distance(zero, singles[:2])):
            poles = twos.pop(0)
        else:
            poles, singles = singles[:2], singles[2:]
        sections.append((np.array(poles), [zero, zero.conjugate()]))
    sections += [(np.atleast_1d(poles), []) for poles in twos + singles]
    for zero in zeros[np.imag(zeros) == 0]:
        with_room = (section for section in sections if len(section[1]) < len(section[0]))
        min(with_room, key=lambda section: distance(zero, section[0]))[1].append(zero)
    return sections


def _section(poles: Roots, zeros: list[complex]) -> System:
    A = np.diag(np.real(poles)) + np.eye(len(poles), k=1) - poles[0].imag ** 2 * np.eye(len(poles), k=-1)
    B, C = np.eye(len(A))[:, -1:], np.eye(len(A))[:1]
    for zero in zeros:  # (s − zero) y is another output.
        C = C @ (A - zero * np.eye(len(A)))
    return System(A, B, C.real, np.full((1, 1), float(len(zeros) == len(poles))))
