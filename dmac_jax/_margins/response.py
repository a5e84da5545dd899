"""Two ways to find C(zI − A)⁻¹B at many points z. Each also gives the poles."""

import numpy as np
from jaxtyping import Complex, Float
from scipy import linalg

Matrix = Float[np.ndarray, "rows columns"]
Points = Complex[np.ndarray, " points"]
Responses = Complex[np.ndarray, "points m m"]

_ASIDE = 1e-13  # A point that is exactly a pole is moved so far.
_NUMBERS = 2**20  # That are worked on at a time.


def of(A: Matrix, B: Matrix, C: Matrix) -> "Triangular | Delayed":
    """Whichever costs less for each point."""
    if len(A):
        A, (scale, _) = linalg.matrix_balance(A, permute=False, separate=True)
        B, C = B / scale[:, None], C * scale
    source, lag, factor = _copies(A, B)
    is_mostly_delay = len(A) > 30 and (lag == 0).sum() ** 3 < len(A) ** 2
    return Delayed(A, B, C, source, lag, factor) if is_mostly_delay else Triangular(A, B, C)


class Triangular:
    """Back substitution in Schur's form."""

    def __init__(self, A: Matrix, B: Matrix, C: Matrix) -> None:
        self._U, Z = linalg.schur(A, "complex") if len(A) else (A, A)  # pyright: ignore
        self._B, self._C, self.poles = Z.conj().T @ B, C @ Z, np.diag(self._U)

    def __call__(self, z: Points) -> Responses:
        U, B, gaps = self._U, self._B, z - self.poles[:, None]
        gaps = np.where(gaps == 0, _ASIDE, gaps)
        X = np.empty((len(U), B.shape[1], len(z)), complex)
        flat = X.reshape(len(U), B.shape[1] * len(z))
        for i in reversed(range(len(U))):
            X[i] = (B[i, :, None] + (U[i, i + 1 :] @ flat[i + 1 :]).reshape(X.shape[1:])) / gaps[i]
        return (self._C @ flat).reshape(len(self._C), *X.shape[1:]).transpose(2, 0, 1)


class Delayed:
    """Each state that only holds an earlier value of another is replaced by a power of z, which leaves a few."""

    def __init__(
        self, A: Matrix, B: Matrix, C: Matrix, source: np.ndarray, lag: np.ndarray, factor: np.ndarray
    ) -> None:
        own = lag == 0
        rows = np.vstack([A[own], C]) * factor
        used = np.flatnonzero(rows.any(0))
        self._lags, by_lag = np.unique(lag[used], return_inverse=True)
        self._terms = np.zeros((len(self._lags), len(rows), own.sum()))  # Of [A; C], as a polynomial in 1/z.
        for i, power, column in zip(used, by_lag, np.cumsum(own)[source[used]] - 1, strict=True):
            self._terms[power, :, column] += rows[:, i]
        self._B, self.poles = B[own], np.linalg.eigvals(A)

    def __call__(self, z: Points) -> Responses:
        parts = 1 + len(z) * (len(self._lags) + len(self._B) ** 2) // _NUMBERS
        return np.concatenate([self._at(part * (1 + _ASIDE)) for part in np.array_split(z, parts)])

    def _at(self, z: Points) -> Responses:
        powers = np.exp(-np.outer(np.log(z), self._lags))
        A, C = np.split(np.tensordot(powers, self._terms, 1), [n := len(self._B)], 1)
        return C @ np.linalg.solve(z[:, None, None] * np.eye(n) - A, self._B[None])


def _copies(A: Matrix, B: Matrix) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each state as a factor times a source, so many samples earlier. One with a lag of 0 is its own source."""
    source, lag, factor = np.arange(len(A)), np.zeros(len(A), int), np.ones(len(A))
    waiting, parent = ((A != 0).sum(1) == 1) & ~B.any(1), (A != 0) @ source
    while (ready := np.flatnonzero(waiting)[~waiting[parent[waiting]]]).size:
        above, waiting[ready] = parent[ready], False
        source[ready], lag[ready], factor[ready] = source[above], lag[above] + 1, factor[above] * A[ready, above]
    return source, lag, factor
