"""The loop, broken at the plant's input, as a linear system in NumPy."""

import dataclasses
import functools

import numpy as np
from jaxtyping import Complex, Float
from scipy import linalg

from . import response
from .linearisation import Linearisation, require_size
from .response import Matrix

Frequencies = Float[np.ndarray, " frequencies"]  # In radians a sample.

_ON_THE_CIRCLE = 1e-9  # A mode that the loop cannot move, such as a conserved mass, stays within this of it.
_GROWS = 1 + 1e-6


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
        output = -np.hstack([from_xi[c:], from_state[c:]])
        return cls(*_trimmed(joined, np.pad(B, ((0, c), (0, 0))), output, len(A)))

    def is_stable(self, gain: float | None = None) -> bool:
        """Whether the closed loop is, perhaps with all inputs multiplied by a `gain`."""
        poles = self._closed.poles if gain is None else np.linalg.eigvals(self.A - gain * self.B @ self.C)
        return bool((np.abs(poles) < 1 + _ON_THE_CIRCLE).all()) and not (gain is None and self.is_on_the_edge)

    @functools.cached_property
    def is_on_the_edge(self) -> bool:
        """Whether no pole is outside the unit circle, but one that the loop can move is on it."""
        poles = self._closed.poles
        on = poles[np.abs(poles) > 1 - _ON_THE_CIRCLE].astype(complex)
        if not on.size or np.abs(on).max() >= 1 + _ON_THE_CIRCLE:
            return False
        near, far = (np.abs(self._closed(on * (1 + gap))).max((1, 2)) for gap in (1e-7, 1e-5))
        return bool((near > 100 + 30 * far).any())

    def closed(self, frequencies: Frequencies) -> Complex[np.ndarray, "frequencies m m"]:
        """T = L(I + L)⁻¹. Unlike L, it stays well conditioned where the loop has integrators."""
        T = self._closed(np.exp(1j * frequencies))
        return np.where(np.isin(frequencies, (0, np.pi))[:, None, None], np.real(T), T)

    @functools.cached_property
    def frequencies(self) -> Frequencies:
        """From 0 to π, and so close together round each pole that no feature of T lies between two."""
        poles = (every := self._closed.poles)[(np.imag(every) >= -1e-9) & (np.abs(every) > 0.5)]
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
    def _closed(self) -> response.Triangular | response.Delayed:
        return response.of(self.A - self.B @ self.C, self.B, self.C)


def answers(A: Matrix, B: Matrix, C: Matrix) -> bool:
    """Whether any path leads from an input of a system to an output."""
    return bool(C[:, _reached(A != 0, B.any(1))].any())


def hidden_growth(parts: Linearisation) -> tuple[float, str] | None:
    """The factor by which a mode of the plant that no controller can hold grows in a sample, and why none can."""
    A, B, C = _sampled(parts)
    B, poles = B.reshape(len(A), -1), np.linalg.eigvals(A)
    for pole in poles[(np.abs(poles) > _GROWS) & (np.imag(poles) >= 0)][:20]:
        for M, ports, why in ((A, B, "the input's reach"), (A.T, C.T, "the sensors' sight")):
            # Hautus's test, with no regard to the units of the inputs or the sensors.
            test = np.hstack([M - pole * np.eye(len(A)), ports / np.maximum(np.abs(ports).max(0), 1e-300)])
            if (sizes := np.linalg.svdvals(test))[-1] < 1e-11 * max(sizes[0], 1):
                return float(abs(pole)), why
    return None


def _sampled(parts: Linearisation) -> tuple[Matrix, Float[np.ndarray, "x paths m"], Matrix]:
    """The plant's A, B and C from sample to sample."""
    A, B, C = (np.asarray(x, float) for x in parts[:3])
    if not parts.is_continuous:
        return A, B, C
    n = len(A)
    held = linalg.expm(float(parts.dt) * np.pad(np.hstack([A, B.reshape(n, -1)]), ((0, B[0].size), (0, 0))))
    return held[:n, :n], held[:n, n:].reshape(B.shape), C


def _plant(parts: Linearisation) -> tuple[Matrix, Matrix, Matrix]:
    """Those, with the inputs that are on their way as further states."""
    (A, B, C), delay = _sampled(parts), np.asarray(parts.delay, float)
    n, _, m = B.shape
    # As in a run, a fraction of a sample mixes the two inputs round it.
    delay = np.where(np.abs(delay - delay.round()) < 1e-6, delay.round(), delay)
    lags = int(np.ceil(delay.max()))
    require_size(n + lags * m, "The plant's state, with its dead time,")
    shares = np.maximum(1 - np.abs(delay - np.arange(lags + 1)[:, None, None]), 0)
    by_age = np.einsum("xpm,apm->xam", B, shares).reshape(n, -1)
    line = np.eye(lags * m, (lags + 1) * m)
    A = np.block([[A, by_age[:, m:]], [np.zeros((lags * m, n)), line[:, m:]]])
    return A, np.vstack([by_age[:, :m], line[:, :m]]), np.pad(C, ((0, 0), (0, lags * m)))


def _trimmed(A: Matrix, B: Matrix, C: Matrix, of_plant: int) -> tuple[Matrix, Matrix, Matrix]:
    """Without the states that nothing in the loop feeds, such as a clock, or that feed nothing in it.

    They are kept if they grow, since the loop is then unstable. A controller may do as it likes in private.
    """
    fed, seen = _reached(A != 0, B.any(1)), _reached(A.T != 0, C.any(0))
    kept = fed & seen
    idle = (fed | seen | (np.arange(len(A)) < of_plant)) & ~kept
    if idle.any() and np.abs(np.linalg.eigvals(A[np.ix_(idle, idle)])).max() > _GROWS:
        kept |= idle
    return A[np.ix_(kept, kept)], B[kept], C[:, kept]


def _reached(edges: np.ndarray, start: np.ndarray) -> np.ndarray:
    reached, newest = start, start
    while newest.any():
        newest = edges[:, newest].any(1) & ~reached
        reached = reached | newest
    return reached
