"""Signals in unbroken records, and the one recursion that every model runs over them."""

from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from . import lapack

Polynomial = Float[np.ndarray, "lags p p"]  # In the delay operator q⁻¹. Its first coefficient is I.
Stack = Float[np.ndarray, "count rows p"]  # Several signals, each shaped like the readings.

_MOST_IN_BAND = 4_000_000  # Numbers. A longer log is run piece by piece.


class Records:
    """Readings y, of which any may be NaN, and inputs u. A new record begins at each of the rows `starts`."""

    def __init__(
        self, y: Float[np.ndarray, "rows p"], u: Float[np.ndarray, "rows m"], starts: Int[np.ndarray, " records"]
    ) -> None:
        self.y, self.u, self.starts = y, u, starts
        self.lengths = np.diff(starts, append=len(y))
        self.first = np.repeat(starts, self.lengths)  # Of each row's record.
        self.age = np.arange(len(y)) - self.first
        self.holes = np.isnan(y)
        self.has_holes = bool(self.holes.any())
        self.known = np.where(self.holes, 0, y) if self.has_holes else y

    def where(self, kept: Bool[np.ndarray, " rows"]) -> "Records":
        """These rows alone. A record ends where rows are left out."""
        begins = (self.age == 0) | ~np.roll(kept, 1)
        return Records(self.y[kept], self.u[kept], np.flatnonzero(begins[kept]))

    def reading(self, y: Float[np.ndarray, "rows other"]) -> "Records":
        return Records(y, self.u, self.starts)

    def earlier(self, signal: Float[np.ndarray, " rows"], lags: range) -> Float[np.ndarray, "lags rows"]:
        """The signal at each of these lags. Before a record began, it has that record's first value."""
        if len(self.starts) > 1 or not lags:
            return signal[np.maximum(np.arange(len(signal)) - np.array(lags, int)[:, None], self.first)]
        padded = np.concatenate([np.full(lags[-1], signal[0]), signal])
        return sliding_window_view(padded, len(signal))[lags[-1] - lags[0] :: -1]

    @property
    def usual_length(self) -> float:
        """That of the record in which a row is, on average."""
        return float(self.lengths @ self.lengths / len(self.y))

    @cached_property
    def bridged(self) -> "Records":
        """With straight lines across the holes."""
        if not self.has_holes:
            return self
        rows = np.arange(len(self.y))
        known = ~self.holes | self.holes.all(0)
        columns = [np.interp(rows, rows[each], y[each]) for y, each in zip(self.known.T, known.T, strict=True)]
        return self.reading(np.column_stack(columns))

    @cached_property
    def alike(self) -> list[slice | Int[np.ndarray, "records rows"]]:
        """The rows of the records, in groups of one length, so that each group is one array."""
        if len(self.starts) == 1:
            return [slice(None)]
        return [self.starts[self.lengths == length, None] + np.arange(length) for length in np.unique(self.lengths)]


def applied(polynomial: Polynomial, signal: Float[np.ndarray, "rows p"]) -> Float[np.ndarray, "rows p"]:
    """The polynomial times the signal, which is zero before its first row."""
    if signal.shape[1] == 1 and len(signal):
        return np.convolve(signal[:, 0], polynomial.ravel())[: len(signal), None]
    total = signal.copy()
    for lag in range(1, len(polynomial)):
        total[lag:] += signal[:-lag] @ polynomial[lag].T
    return total


class Recursion:
    """Solves A(q) y − C(q) e = w row by row: for the error e where y is known, and for −y where it is not.

    That is a banded triangular system, so LAPACK runs it with no loop in Python, for many w at once. With no
    holes it gives the errors of prediction, and with nothing but holes a free run.
    """

    def __init__(self, A: Polynomial, C: Polynomial, records: Records) -> None:
        self._records, self._depth = records, max(len(A) * records.has_holes, len(C))
        self._at_readings = _band_rows(C, self._depth)
        self._at_holes = _band_rows(A, self._depth) if records.has_holes else None
        self._piece = max(_MOST_IN_BAND // self._at_readings.size, 2 * self._depth)
        self._first_band = self._band(0, 0) if self._depth > 1 else None

    def __call__(self, drives: Stack) -> Stack:
        """The solution for each drive, in its place."""
        for start in range(0, drives.shape[1] if self._depth > 1 and drives.size else 0, self._piece):
            lead = self._depth if start else 0
            part = drives[:, start - lead : start + self._piece]
            band = self._band(start, lead) if start else self._first_band
            solved = lapack.dtbtrs(band, part.reshape(len(part), -1).T, "U", "T", "U", overwrite_b=True)[0]
            if not np.may_share_memory(solved, part):
                part[:] = solved.T.reshape(part.shape)
        return drives

    def _band(self, start: int, lead: int) -> Float[np.ndarray, "width numbers"]:
        """Of the piece that begins at this row. So many rows before it are solved already, and stay."""
        records, rows, (p, width) = self._records, slice(start - lead, start + self._piece), self._at_readings.shape
        age = records.age[rows]
        band = np.empty((len(age), p, width))
        band[:] = self._at_readings
        if self._at_holes is not None:
            is_hole = sliding_window_view(np.append(np.zeros(width - 1, bool), records.holes[rows]), width)
            np.copyto(band, self._at_holes, where=is_hole.reshape(band.shape))
        if len(records.starts) > 1:  # No row depends on an earlier record.
            young = np.flatnonzero(age < self._depth)
            band[young] *= np.arange(width) >= width - 1 - (age[young, None] * p + np.arange(p))[..., None]
        band[:lead] = 0
        return band.reshape(-1, width).T


def _band_rows(polynomial: Polynomial, depth: int) -> Float[np.ndarray, "p width"]:
    """For each sensor, its coefficients on the unknowns that lead up to its own."""
    p = polynomial.shape[1]
    oldest_first = np.zeros((p, (depth + 1) * p))
    oldest_first[:, -len(polynomial) * p :] = polynomial[::-1].transpose(1, 0, 2).reshape(p, -1)
    return np.array([row[i + 1 : i + 1 + depth * p] for i, row in enumerate(oldest_first)])


def impulses(records: Records, count: int) -> Stack:
    """A unit drive for each sensor in each of the first rows of every record. They span its unknown first state."""
    rows, p = records.y.shape
    found = np.full((count, p, rows, p), 1e-100)  # Responses that died out would be subnormal numbers, and slow.
    young = np.flatnonzero(records.age < count)[:, None]
    found[records.age[young], np.arange(p), young, np.arange(p)] = 1
    return found.reshape(count * p, rows, p)


class Span:
    """Least squares on a few signals, with coefficients of its own in each record."""

    def __init__(self, signals: Stack, records: Records) -> None:
        self._parts = [(rows, *_orthonormal(_by_record(signals, rows))) for rows in records.alike if len(signals)]

    def remove(self, signals: Stack) -> Stack:
        """What the span leaves of each signal, in its place."""
        for rows, basis, _ in self._parts:
            _subtract(signals, rows, _by_record(signals, rows) @ basis @ basis.mT)
        return signals

    def correct(self, signal: Stack, judged: Stack, unjudged: Stack) -> None:
        """Subtract from `signal` that mix of `unjudged` which, as a mix of the span, comes nearest to `judged`."""
        for rows, basis, inverse in self._parts:
            _subtract(signal, rows, _by_record(judged, rows) @ basis @ inverse @ _by_record(unjudged, rows))


def _orthonormal(signals: Float[np.ndarray, "records count numbers"]) -> tuple[np.ndarray, np.ndarray]:
    """A basis of each record's signals, in columns, and the mix of them that each column is, in rows."""
    if len(signals) == 1 and (R := quick_triangle(signals[0], 1e-5)) is not None:
        mix = lapack.dtrtri(R)[0].T[None]
        return (mix @ signals).mT, mix
    basis, sizes, mix = np.linalg.svd(signals.mT, full_matrices=False)
    is_felt = sizes > 1e-12 * sizes[:, :1] + 1e-50
    return basis * is_felt[:, None], mix * (is_felt / np.where(is_felt, sizes, 1))[..., None]


def quick_triangle(
    columns: Float[np.ndarray, "count numbers"], least: float
) -> Float[np.ndarray, "count count"] | None:
    """R of their QR decomposition from their products, which lose half the digits.

    None if a column has less than this share of its square apart from the earlier ones.
    """
    R, failed = lapack.dpotrf(gram := columns @ columns.T)
    return None if failed or (R.diagonal() ** 2 <= least * gram.diagonal() + 1e-100).any() else R


def _by_record(signals: Stack, rows: slice | np.ndarray) -> Float[np.ndarray, "records count numbers"]:
    if isinstance(rows, slice):
        return signals.reshape(1, len(signals), -1)
    return signals[:, rows].reshape(len(signals), len(rows), -1).swapaxes(0, 1)


def _subtract(signals: Stack, rows: slice | np.ndarray, parts: Float[np.ndarray, "records count numbers"]) -> None:
    shape = signals.shape if isinstance(rows, slice) else (len(signals), *rows.shape, -1)
    signals[:, rows] -= parts.swapaxes(0, 1).reshape(shape)
