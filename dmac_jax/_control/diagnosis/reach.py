"""Causes in what the controller is allowed: the input's limits and rate, and the bounds on the measurements."""

import numpy as np

from .record import TOLERANCE, Record, each
from .regression import Model


def limit(record: Record) -> str | None:
    """The output has come to rest, and every model that fits would take the input further past its limit."""
    late, output = record.late, record.worst
    if not record.resting or record.lost or not record.one_sided or not _at_rest(record.error[late]):
        return None
    before = slice(record.held_until or None)  # A load that came later would spoil the fit.
    gains = record.C @ Model.simplest(record.s[before], record.a[before]).step_responses(100).mean(1)
    cures = np.linalg.pinv(gains) @ (record.r - record.y)[late].mean(0)
    outwards = {"u_min": cures < 0, "u_max": cures > 0}
    blocked = [i for i, (name, _) in record.resting.items() if outwards[name][:, i].all()]
    if record.u.shape[1] - len(blocked) >= len(record.C):
        return None
    which, (name, end) = blocked[0], record.resting[blocked[0]]
    y = record.xi[late].mean(0) @ np.asarray(record.controller.C)[output]
    return (
        f"Input {which} rests on its limit {name} = {end:g}, and output {output} stays at {y:.4g}. The set point "
        f"{record.reference[-1, output]:.4g} is beyond the limits' reach."
    )


def rate(record: Record) -> str | None:
    """An input that is not on a limit moves as fast as it may, most of the time."""
    low, high, most = record.input_limits
    u = record.u[record.near][record.near.stop // 2 :]
    free = (np.minimum(u - low, high - u) > most)[1:]
    slewing = (np.abs(np.diff(u, axis=0)) > 0.9 * most) & free
    share = slewing.sum(0) / np.maximum(free.sum(0), len(u) / 4)
    if share.max() < 0.4:
        return None
    which = int(share.argmax())
    return (
        f"Input {which} moves as fast as u_rate = {most[which]:g} allows in {share[which]:.0%} of the samples. "
        "Raise u_rate, or ask for less."
    )


def set_point_past_bound(record: Record) -> str | None:
    """No measurements within their bounds give the set point."""
    C, (low, high) = np.asarray(record.controller.C, float)[record.worst][record.sensors], _bounds(record)
    ends = np.sort(C * [low[record.sensors], high[record.sensors]], axis=0).sum(1)
    wanted, room = (
        record.reference[len(record) * 9 // 10 :, record.worst],
        TOLERANCE / 2 * record.y_scale[record.worst],
    )
    if ends[0] - room < wanted.min() and wanted.max() < ends[1] + room:
        return None
    below = wanted.min() <= ends[0] - room
    name = "xi_min" if below == (C[0] > 0) else "xi_max"
    return (
        f"The set point {wanted.min() if below else wanted.max():.4g} of output {record.worst} lies past the bound "
        f"{name}, which allows {ends[0 if below else 1]:.4g}. Move one of them."
    )


def bound(record: Record) -> str | None:
    """The output stays short of its set point while a measurement that has moved to its bound rests there."""
    for name, ends in zip(("xi_min", "xi_max"), _bounds(record), strict=True):
        gaps = np.abs(record.xi - ends) / record.xi_scale
        resting = (np.median(gaps[record.late], axis=0) < 2 * TOLERANCE) & (gaps.max(0) > 2 * TOLERANCE)
        resting[record.declared] = False
        if resting.any() and record.one_sided:
            which = int(resting.argmax())
            return (
                f"Sensor {record.labels[which]} rests on its bound {name} = {ends[which]:g}, which keeps output "
                f"{record.worst} from its set point. Move one of them."
            )
    return None


def _bounds(record: Record) -> tuple[np.ndarray, np.ndarray]:
    n = record.xi.shape[1]
    return each(record.controller.xi_min, -np.inf, n), each(record.controller.xi_max, np.inf, n)


def _at_rest(error: np.ndarray) -> bool:
    """Whether most of the error would remain if it went on decaying as it does."""
    first, second, third = (part.mean() for part in np.array_split(error * np.sign(error.mean()), 3))
    decay = np.clip((second - third) / (first - second), 0, 0.9) if first > second else 0
    return bool(third - (second - third) * decay / (1 - decay) > third / 2)
