"""Least squares on the past of a record, from which every test of a cause is built."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

Signal = Float[np.ndarray, "steps channels"]

# The recent past is seen sample by sample and the distant past in ever longer means, so that one model suits
# fast plants and slow ones.
_EDGES = (0, 1, 2, 3, 4, 6, 9, 14, 22, 36, 60)
SURE = 3.0  # An F statistic that chance reaches about once in a thousand times, with ten regressors.


def past(x: Signal, edges: tuple[int, ...]) -> Signal:
    """Row k holds the means of x from k − edges[j + 1] + 1 to k − edges[j]. Before the record, x rests."""
    far = edges[-1]
    sums = np.cumsum(np.vstack([np.zeros((far, x.shape[1])), x - x[0]]), axis=0)
    at = [sums[far - edge : len(sums) - edge] for edge in edges]
    return np.hstack([(at[j] - at[j + 1]) / (edges[j + 1] - edges[j]) + x[0] for j in range(len(edges) - 1)])


def windows(steps: int, channels: int) -> tuple[int, ...]:
    """As much of the past as leaves four samples for each coefficient."""
    return _EDGES[: 1 + max(steps // (4 * (channels + 1)), 1)]


def opening(steps: int, edges: tuple[int, ...]) -> Signal:
    """A constant, and regressors that stand in for whatever came before the record."""
    return np.hstack([np.ones((steps, 1)), 1 - past(np.minimum(np.arange(steps), 1.0)[:, None], edges)])


def everything(x: Signal, most: int = len(_EDGES)) -> Signal:
    """The regressors of a linear model that remembers as much as the record can support, in `most` windows."""
    edges = windows(*x.shape)[: most + 1]
    return np.hstack([past(x, edges), opening(len(x), edges)])


def curved(x: Signal) -> Signal:
    """Squares, products and cubes, so that a plant's curvature is not taken for something else."""
    x = (x - x.mean(0)) / (x.std(0) + 1e-12)
    i, j = np.triu_indices(x.shape[1])
    return np.hstack([x[:, i] * x[:, j] if 8 * len(i) < len(x) else x**2, x**3])


class Fit(NamedTuple):
    theta: Float[np.ndarray, "columns targets"]
    residual: Float[np.ndarray, "rows targets"]
    R: Float[np.ndarray, "columns columns"]  # The root of ΦᵀΦ.

    @property
    def variance(self) -> Float[np.ndarray, " targets"]:
        """Of the residual, allowing for the coefficients that were spent on it."""
        return (self.residual**2).sum(0) / max(len(self.residual) - len(self.theta), 1) + 1e-14


def regular(gram: np.ndarray) -> np.ndarray:
    """ΦᵀΦ with a slight ridge, as a signal that rests gives equal columns."""
    return gram + np.eye(gram.shape[-1]) * (1e-12 * gram + 1e-10)


def fit(target: Signal, *regressors: Signal) -> Fit:
    """Predict each sample of the target from the regressors' row before it."""
    phi, target = np.hstack(regressors)[:-1], target[1:]
    gram = regular(phi.T @ phi)
    theta = np.linalg.solve(gram, phi.T @ target)
    return Fit(theta, target - phi @ theta, np.linalg.cholesky(gram).T)


def left_over(target: Signal, candidates: Signal, known: Signal) -> list[Signal]:
    """The next target and the candidate regressors, less what the known ones explain, for trying many fits."""
    both = np.hstack([target, np.roll(candidates, 1, axis=0)])
    return np.hsplit(fit(both, known).residual, [target.shape[1]])


def evidence(without: Fit, including: Fit) -> Float[np.ndarray, " targets"]:
    """The F statistic of the added regressors, which is near 1 if they explain nothing."""
    gained = (without.residual**2).sum(0) - (including.residual**2).sum(0)
    return gained / max(len(including.theta) - len(without.theta), 1) / including.variance


class Model(NamedTuple):
    """s⁺ = Σⱼ Θⱼ [s; a] of j samples earlier, in several versions that the record allows. The best comes first."""

    theta: Float[np.ndarray, "draws lags n n+m"]
    residual: Float[np.ndarray, "rows n"]

    @classmethod
    def of(cls, s: Signal, a: Signal, most: int = len(_EDGES), draws: int = 9) -> "Model":
        signals = np.hstack([s, a])
        best, widths = fit(s, everything(signals, most)), np.diff(windows(*signals.shape))[:most]
        doubt = np.random.default_rng(0).normal(size=(draws, *best.theta.shape)) * np.sqrt(best.variance)
        doubt[0] = 0
        theta = (best.theta + np.linalg.solve(best.R, doubt))[:, : len(widths) * signals.shape[1]]
        theta = theta.reshape(draws, len(widths), -1, s.shape[1]).mT / widths[:, None, None]
        return cls(np.repeat(theta, widths, axis=1), best.residual)

    @classmethod
    def simplest(cls, s: Signal, a: Signal) -> "Model":
        """With the memory that Schwarz's criterion prefers, which is less in doubt when the input moved little."""

        def criterion(most: int) -> float:
            tried = fit(s, everything(np.hstack([s, a]), most))
            return len(s) * np.log(tried.variance).sum() + np.log(len(s)) * tried.theta.size

        return cls.of(s, a, min(range(1, len(_EDGES)), key=criterion))

    def step_responses(self, horizon: int) -> Float[np.ndarray, "draws horizon n m"]:
        """How s answers a unit step of each input."""
        draws, lags, n, channels = self.theta.shape
        oldest_first, m = self.theta[:, ::-1].transpose(0, 2, 1, 3).reshape(draws, n, -1), channels - n
        x = np.zeros((draws, lags + horizon, channels, m))
        x[:, lags - 1 :, n:] = np.eye(m)
        for k in range(horizon):
            x[:, lags + k, :n] = np.clip(oldest_first @ x[:, k : lags + k].reshape(draws, -1, m), -1e9, 1e9)
        return x[:, lags:, :n]

    def unexplained(self, samples: int) -> Complex[np.ndarray, "frequencies n"]:
        """The spectrum of the part of the last samples of s that the inputs did not cause."""
        _, lags, n, _ = self.theta.shape
        delays = np.exp(-2j * np.pi * np.outer(np.fft.rfftfreq(samples), np.arange(1, lags + 1)))
        dynamics = np.eye(n) - np.tensordot(delays, self.theta[0, :, :, :n], 1)
        return (np.linalg.pinv(dynamics) @ spectrum(self.residual[-samples:])[..., None])[..., 0]


def spectrum(x: Signal, points: int | None = None) -> Complex[np.ndarray, "frequencies channels"]:
    return np.fft.rfft((x - x.mean(0)) * np.hanning(len(x))[:, None], points, axis=0)
