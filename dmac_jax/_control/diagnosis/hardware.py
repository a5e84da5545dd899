"""Causes in the hardware: a sensor or an actuator that is dead, and noise."""

import numpy as np

from .record import SLOW, Record, noise_of
from .regression import SURE, everything, evidence, fit, past, windows


def stuck_sensor(record: Record) -> str | None:
    """A reading repeats to the last digit while the input moves by as much as the first probing does."""
    return next(filter(None, (frozen(record, i) for i in np.flatnonzero(record.C.any(0)).tolist())), None)


def frozen(record: Record, sensor: int) -> str | None:
    """Whether this sensor is stuck."""
    reading = record.xi[:, sensor]
    since = int(np.flatnonzero(reading != reading[-1]).max(initial=-1)) + 1
    if len(record) - since < max(len(record) // 10, 30) or np.ptp(record.a[since:], axis=0).max() < 0.1:
        return None
    name = record.labels[sensor]
    seen = f"Sensor {name} has read exactly {reading[-1]:g} since sample {since}, while the input moved."
    if np.ptp(record.xi, axis=0).any():
        return f"{seen} It is stuck, or at the end of its range."
    return f"{seen} The sensor is stuck, or the actuator has no effect."


def failed_actuator(record: Record) -> str | None:
    """The model from while the loop worked fits what followed, if the input's effect is taken out of it."""
    end, (own, inputs) = record.held_until, record.as_modelled(slice(None))
    after = slice(end + 5 + record.history.samples, end + 300)
    if not end or not record.one_sided or len(record) < end + 50 or np.ptp(record.a[after], axis=0).max() < 0.1:
        return None
    theta = fit(record.s[:end], own[:end], inputs[:end]).theta
    free, forced = (own @ theta[: own.shape[1]])[after][:-1], (inputs @ theta[own.shape[1] :])[after][:-1]
    rest, forced = record.s[after][1:] - free, forced - forced.mean(0)
    rest -= rest.mean(0)
    if (rest**2).sum() > ((rest - forced) ** 2).sum() / 3:
        return None
    return f"Since about sample {end} the actuator has no effect: check its power and its wiring."


def no_response(record: Record) -> str | None:
    """The input has moved widely, and its past says nothing of the output."""
    s, a = record.s[record.near], record.a[record.near]
    if len(s) < 50 or np.ptp(a, axis=0).max() < 0.5:
        return None
    y = record.y[record.near, [record.worst]]
    inputs = past(a, windows(len(s), s.shape[1] + a.shape[1]))
    if evidence(fit(y, everything(y)), fit(y, everything(y), inputs))[0] > SURE:
        return None
    moves = np.isfinite(record.crossings[record.sensors]).any()
    quickest = np.delete(record.crossings, record.declared).min()
    settled = record.one_sided and not record.lost and record.error[record.late].std() < 0.2
    if (moves and (not settled or record.held_until)) or SLOW <= quickest < np.inf:
        return None  # A loop that holds its output on average does act, and a slow answer is lost in the noise.
    seen = f"Output {record.worst} does not answer the input."
    if evidence(fit(s, everything(s)), fit(s, everything(s), inputs)).max() > 2 * SURE:
        return None if moves else f"{seen} Other sensors do, so its own is stuck."
    if moves:
        return f"{seen} It moves by itself, so the actuator has no effect: check its power and its wiring."
    return f"{seen} The sensor is stuck, or the actuator has no effect: check their power and their wiring."


def noise(record: Record) -> str | None:
    """White noise has been large beside the scale, from the start."""
    moved = np.delete(np.arange(len(record.noise)), record.declared)
    which = moved[record.noise[moved].argmax()]
    size = record.noise[which]
    if len(record) < 50 or size < 0.015 or noise_of(record.s[:40])[which] < size / 2:
        return None
    jerks = np.diff(record.s[len(record) // 2 :, which], 3)
    if jerks[1:] @ jerks[:-1] > -0.69 * jerks @ jerks:  # White noise gives −3/4, and a random walk −2/3.
        return None
    return (
        f"Sensor {record.labels[which]} has noise of {size * record.xi_scale[which]:.2g}, "
        f"which is {size:.0%} of its scale. "
        "Average several readings for each sample, or raise calm."
    )
