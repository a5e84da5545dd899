"""Causes outside the loop: a reference or a disturbance that it cannot follow."""

import numpy as np

from .record import Record
from .regression import Signal, curved, evidence, fit, past, spectrum, windows


def fast_reference(record: Record) -> str | None:
    """The reference's recent moves account for the error."""
    half = len(record) // 2
    if (record.changes > half).sum() < 3 or half < 25:
        return None
    moves = np.diff(record.r, axis=0, prepend=record.r[:1])
    # A row of `fit` predicts the next sample, and the reference acts on the error at once.
    recent = past(np.roll(moves, -1, axis=0), windows(half, moves.shape[1]))[half:]
    error = record.error[half:, None]
    bounded = np.abs(error).max() < 2 * np.ptp(record.r, axis=0).max()
    if not bounded or fit(error, recent).variance[0] > 0.4 * (error**2).mean():
        return None
    return (
        f"The error of output {record.worst} follows the reference's moves: the reference moves too fast for this "
        "loop. Slow it down, or lower calm."
    )


def disturbance(record: Record) -> str | None:
    """The loop holds its set point on average, and something that is in none of the signals pushes it about."""
    late, (low, high, _) = slice(len(record) * 6 // 10, None), record.input_limits
    error = record.error[late, None]
    saturated = (np.minimum(record.u - low, high - record.u) < 0.02 * record.u_scale)[late].mean()
    if len(record) < 200 or record.lost or record.one_sided or saturated > 0.2:
        return None
    if error.std() < 3 * record.y_noise[record.worst] or np.abs(error).max() > 2:
        return None
    if _share_unexplained(record, error) < 0.7 and _outside_tone(record, error) < 80:
        return None
    return (
        f"Something other than the input pushes output {record.worst} about: an unmeasured disturbance, too fast "
        "to reject. Give it a sensor, or lower calm."
    )


def _share_unexplained(record: Record, error: Signal) -> float:
    """The share of the error's power that the inputs did not cause."""
    power = np.abs(spectrum(error)[2:, 0]) ** 2
    alien = np.abs(record.model.unexplained(len(error))[2:] @ record.C[record.worst]) ** 2
    return float(np.minimum(alien, power).sum() / (power.sum() + 1e-30))


def _outside_tone(record: Record, error: Signal) -> float:
    """The evidence that the error's main frequency comes from outside. A long memory takes it for the plant's."""
    points = 32 * len(error)
    phase = 2 * np.pi * np.abs(spectrum(error, points)).argmax() / points * np.arange(len(record))[:, None]
    known = *record.as_modelled(record.near), curved(np.hstack([record.s, record.a]))
    return float(evidence(fit(record.s, *known), fit(record.s, *known, np.sin(phase), np.cos(phase))).max())
