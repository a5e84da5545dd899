"""The loop, broken at the plant's input, as a linear system in NumPy."""

import dataclasses
import functools

import numpy as np
from jaxtyping import Complex, Float
from scipy import linalg

from .linearisation import Linearisation, require_size

Matrix = Float[np.ndarray, "rows columns"]
Frequencies = Float[np.ndarray, " frequencies"]  # In radians a sample.

_ON_THE_CIRCLE = 1e-9  # A mode that the loop cannot move, such as a conserved mass, stays within this of it.


@dataclasses.dataclass(frozen=True)
class Loop:
    """L(z) = C(zI − A)⁻¹B, which is closed by negative feedback."""

    A: Matrix
    B: Matrix
    C: Matrix

    @classmethod
    def of(cls, parts: Linearisation) -> "Loop":
        (A, B, C), law = _plant(parts), np.asarray(parts.controller, float)
        c = law.shape[1] - len(C)
        from_state, from_xi = law[:, :c], law[:, c:] @ C
        joined = np.block([[A, np.zeros((len(A), c))], [from_xi[:c], from_state[:c]]])
        return cls(*_trimmed(joined, np.pad(B, ((0, c), (0, 0))), -np.hstack([from_xi[c:], from_state[c:]])))

    def is_stable(self, gain: float | None = None) -> bool:
        """Whether the closed loop is, perhaps with all inputs multiplied by a `gain`."""
        poles = self._poles if gain is None else np.linalg.eigvals(self.A - gain * self.B @ self.C)
        return bool((np.abs(poles) < 1 + _ON_THE_CIRCLE).all())

    def closed(self, frequencies: Frequencies) -> Complex[np.ndarray, "frequencies m m"]:
        """T = L(I + L)⁻¹. Unlike L, it stays well conditioned where the loop has integrators."""
        U, B, C = self._triangular
        # A mode on the unit circle is stepped round.
        gaps = np.exp(1j * frequencies) - self._poles[:, None]
        gaps = np.where(gaps == 0, _ON_THE_CIRCLE, gaps)
        X = np.empty((len(U), B.shape[1], len(frequencies)), complex)
        flat = X.reshape(len(U), B.shape[1] * len(frequencies))
        for i in reversed(range(len(U))):
            X[i] = (B[i, :, None] + (U[i, i + 1 :] @ flat[i + 1 :]).reshape(X.shape[1:])) / gaps[i]
        T = (C @ flat).reshape(len(C), *X.shape[1:]).transpose(2, 0, 1)
        return np.where(np.isin(frequencies, (0, np.pi))[:, None, None], np.real(T), T)

    @functools.cached_property
    def frequencies(self) -> Frequencies:
        """From 0 to π, and so close together round each pole that no feature of T lies between two."""
        poles = self._poles[(np.imag(self._poles) >= -1e-9) & (np.abs(self._poles) > 0.5)]
        widths, angles = np.abs(np.log(np.abs(poles))), np.abs(np.angle(poles))
        moving = widths > _ON_THE_CIRCLE
        slowest = np.hypot(widths, angles)[moving].min(initial=1)
        near = angles[moving, None] + widths[moving, None] * np.array([-8, -4, -2, -1, -0.5, 0, 0.5, 1, 2, 4, 8])
        spread = (
            np.geomspace(slowest / 100, np.pi, 128, endpoint=False),
            np.linspace(0, np.pi, 64 + 4 * len(self.A)),
        )
        return np.unique(np.concatenate([*spread, near[(near > slowest / 100) & (near < np.pi)]]))

    @functools.cached_property
    def _triangular(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The closed loop in Schur's form."""
        if not len(self.A):
            return self.A, self.B, self.C
        balanced, (scale, _) = linalg.matrix_balance(self.A - self.B @ self.C, permute=False, separate=True)
        U, Z = linalg.schur(balanced, "complex")  # pyright: ignore
        return U, Z.conj().T @ (self.B / scale[:, None]), (self.C * scale) @ Z

    @property
    def _poles(self) -> np.ndarray:
        return np.diag(self._triangular[0])


def _plant(parts: Linearisation) -> tuple[Matrix, Matrix, Matrix]:
    """A, B and C from sample to sample, with the inputs that are on their way as further states."""
    A, B, C, delay = (np.asarray(x, float) for x in parts[:4])
    n, paths, m = B.shape
    if parts.is_continuous:
        held = linalg.expm(float(parts.dt) * np.pad(np.hstack([A, B.reshape(n, -1)]), ((0, paths * m), (0, 0))))
        A, B = held[:n, :n], held[:n, n:].reshape(B.shape)
    # As in a run, a fraction of a sample mixes the two inputs round it.
    delay = np.where(np.abs(delay - delay.round()) < 1e-6, delay.round(), delay)
    lags = int(np.ceil(delay.max()))
    require_size(n + lags * m, "The plant's state, with its dead time,")
    shares = np.maximum(1 - np.abs(delay - np.arange(lags + 1)[:, None, None]), 0)
    by_age = np.einsum("xpm,apm->xam", B, shares).reshape(n, -1)
    line = np.eye(lags * m, (lags + 1) * m)
    A = np.block([[A, by_age[:, m:]], [np.zeros((lags * m, n)), line[:, m:]]])
    return A, np.vstack([by_age[:, :m], line[:, :m]]), np.pad(C, ((0, 0), (0, lags * m)))


def _trimmed(A: Matrix, B: Matrix, C: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """Without the states that nothing in the loop feeds, such as a clock, or that feed nothing in it.

    A mode that grows is kept if the input reaches it, since the loop is then unstable.
    """
    fed, seen = _reached(A != 0, B.any(1)), _reached(A.T != 0, C.any(0))
    unseen = fed & ~seen
    grows = unseen.any() and np.abs(np.linalg.eigvals(A[np.ix_(unseen, unseen)])).max() > 1 + 1e-6
    kept = fed if grows else fed & seen
    return A[np.ix_(kept, kept)], B[kept], C[:, kept]


def _reached(edges: np.ndarray, start: np.ndarray) -> np.ndarray:
    reached, newest = start, start
    while newest.any():
        newest = edges[:, newest].any(1) & ~reached
        reached = reached | newest
    return reached
