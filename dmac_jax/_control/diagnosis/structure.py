"""Causes in what the controller was told of the plant."""

import numpy as np

from .hardware import frozen
from .record import Record
from .regression import SURE, Model, curved, everything, evidence, fit, left_over, past, regular, windows

_LONGEST = 100  # The most that `dead_time` may be.
_SPAN = 4  # Samples over which a delayed input acts.


def scales(record: Record) -> str | None:
    """The set points are out of all proportion to `xi_scale`. A far one may instead be out of reach."""
    if record.misjudged == 1 or (record.misjudged > 1 and record.resting):
        return None
    return (
        f"xi_scale is far too {'small' if record.misjudged > 1 else 'large'}: the set points ask for moves of "
        f"{record.misjudged:.2g} times it. Give roughly how far each measurement will move."
    )


def dead_time(record: Record) -> str | None:
    """Inputs older than the controller remembers fit the record much better, and the newer ones add nothing."""
    s, a, known = record.s[record.near], record.a[record.near], range(record.history.lags + 1)
    (steps, n), m = s.shape, a.shape[1]
    delays = range(len(known), min(_LONGEST - _SPAN + 1, steps // 2))
    if not delays or steps < 30:
        return None
    inputs = past(a, tuple(range(delays.stop + _SPAN)))
    left = np.hstack(left_over(s, inputs, everything(s, min(6, steps // (12 * n) + 1))))
    gram = regular(left.T @ left)

    def cost(*lags: int) -> np.ndarray:
        used = n + (m * np.array(lags)[:, None] + np.arange(m)).ravel()
        theta = np.linalg.solve(gram[np.ix_(used, used)], gram[used, :n])
        return np.log(np.maximum(np.diag(gram)[:n] - (gram[used, :n] * theta).sum(0), 1e-12))

    delay = min(delays, key=lambda delay: cost(*range(delay, delay + _SPAN)).sum())
    old = range(delay, delay + _SPAN)
    gained, missed = (cost(*known) - cost(*old)).max(), (cost(*old) - cost(*known, *old)).max()
    if delay == delays[0] or gained < 0.2 + 30 * m / steps or missed > gained / 15 + 3 * m * len(known) / steps:
        return None
    return (
        f"The input takes about {delay + 1} samples to act, which is more than the controller allows for. "
        f"Set dead_time={delay + _SPAN}."
    )


def spare_sensor(record: Record) -> str | None:
    """Neither the input nor any sensor that it moves helps to predict a sensor."""
    s, a = record.s, record.a
    tracked = np.asarray(record.controller.C).any(0)
    unmoved = [i for i in range(s.shape[1]) if not tracked[i] and i not in record.declared]
    if len(s) < 100 or np.ptp(a, axis=0).max() < 0.2 or record.is_excerpt:
        return None
    # A slow sensor seems to follow the signals that it has itself disturbed, so only quick answers count.
    slow = np.cos(np.pi * np.outer(np.linspace(0, 1, len(s)), np.arange(1, min(len(s) // 30, 60))))
    while unmoved:
        outside = unmoved + record.declared
        own, edges = np.hstack([everything(s[:, outside]), slow]), windows(len(s), s.shape[1] + a.shape[1])
        causes = past(np.hstack([np.delete(s, outside, 1), a]), edges)
        answers = evidence(fit(s[:, unmoved], own), fit(s[:, unmoved], own, causes)) > SURE
        if not answers.any():
            return next(filter(None, (frozen(record, i) for i in unmoved)), None) or (
                f"The input does not move sensor {' or sensor '.join(map(str, unmoved))}, but the controller "
                f"tries to. Pass measured_disturbances={sorted(outside)}."
            )
        unmoved = [i for i, answered in zip(unmoved, answers, strict=True) if not answered]
    return None


def hidden_state(record: Record) -> str | None:
    """A longer memory predicts far better, and the input's effect needs more states than there are sensors."""
    s, a = record.s[record.near], record.a[record.near]
    if record.history.samples > 1 or len(s) < 30:
        return None
    short, signals = np.hstack(record.as_modelled(record.near)), np.hstack([s, a])
    gained = fit(s, short, curved(signals)).variance / fit(s, short, everything(signals)).variance
    # Noise alone lets a longer memory gain a factor of 2. A disturbance lets it gain more, but leaves no misfit.
    horizon = record.history.lags + s.shape[1] + 3
    if gained.max() < 3 or _misfit(Model.simplest(s, a).step_responses(horizon)) < 0.15:
        return None
    return (
        f"The sensors do not show the plant's whole state, as history={record.controller.history} says they do. "
        "Leave history out."
    )


def _misfit(responses: np.ndarray) -> float:
    """The typical share of the impulse responses' last samples that no matrix A, with h⁺ = Ah, accounts for."""
    draws, _, n, _ = responses.shape
    h = np.diff(responses, axis=1, prepend=0)[:, -n - 3 :].mT
    now, following = h[:, :-1].reshape(draws, -1, n), h[:, 1:].reshape(draws, -1, n)
    size = np.linalg.norm(following, axis=2, keepdims=True) + 1e-12
    now, following = now / size, following / size
    return float(np.median(np.sqrt(((following - now @ np.linalg.pinv(now) @ following) ** 2).sum(2).mean(1))))
