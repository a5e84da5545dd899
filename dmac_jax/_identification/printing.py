"""A fit in words."""

from typing import TYPE_CHECKING

import numpy as np

from .._arguments import checks

if TYPE_CHECKING:
    from .fit import Fit

_MOST_SENSORS = 12  # Whose numbers are printed one by one.
_MOST_TIMES = 6


def text(fit: "Fit") -> str:
    n, timing = len(fit.xi_offset), "with no time column" if fit.dt is None else f"{fit.dt:.4g} apart"
    outside = fit.measured_disturbances
    lines = [
        *([fit.verdict.text] if fit.verdict else []),
        *_gain(fit),
        *_dead_times(fit),
        _time_constants(fit),
        *(f"xi[{i}] is {fit.names[i]}, a measured disturbance: not modelled" for i in outside),
        f"clock: {fit.clock or 'none, so each row is taken as the next sample'}",
        f"Fit of order {fit.order} to {fit.pairs:,} pairs of samples {timing}; {fit.gaps:,} left out at gaps",
    ]
    if fit.shapes is not None:
        count = checks.count(fit.shapes.shape[1] - len(outside), "shape")
        lines += [f"{n - len(outside):,} sensors are reduced to {count}, in which these modes move:"]
        lines += [f"  {line}" for line in repr(fit.modes()).splitlines() if not line.startswith("Broken")]
    elif n <= _MOST_SENSORS:
        lines += _matrices(fit)
    for name in ("xi_offset", "u_offset", "rms_error", "held_out_error"):
        if (value := getattr(fit, name)) is not None and len(value):
            lines.append(_shown(name, value) if len(value) <= _MOST_SENSORS else f"{name}: {_range(value)}")
    notes = [note for note in fit.notes if not lines[0].endswith(note[1:])]
    return "\n".join([*lines, f"excitation = {fit.excitation:.3g} (1 is ideal, 0 is none)", *notes])


def time_unit(fit: "Fit") -> str:
    """That of its `dt`, if the log states one."""
    return "s" if fit.clock and "(assumed)" not in fit.clock and "count of" not in fit.clock else ""


def _names(fit: "Fit") -> tuple[str, ...]:
    return fit.names or (
        *(f"xi[{i}]" for i in range(len(fit.xi_offset))),
        *(f"u[{j}]" for j in range(fit.B.shape[1])),
    )


def _gain(fit: "Fit") -> list[str]:
    gain, n, names = fit.gain, len(fit.xi_offset), _names(fit)
    if not gain.size:
        return []
    if np.isinf(gain).any():
        return ["gain: unlimited, since the plant integrates"]

    def interval(i: int, j: int) -> str:
        if fit.estimate is None:
            return ""
        low, high = (bound[i, j] for bound in fit.gain_interval)
        if np.isinf(low) and np.isinf(high):
            return " (the log is too short for an interval)"
        if np.isinf(high - low):
            return f" (90%: beyond {low if np.isfinite(low) else high:.3g}, and the plant may integrate)"
        return f" (90%: {low:.4g} to {high:.4g})"

    def of(j: int) -> str:
        if n > _MOST_SENSORS:
            most = int(np.nanargmax(np.abs(gain[:, j])))
            return f"{_range(gain[:, j])}, and most to {names[most]}{interval(most, j)}"
        return ", ".join(f"{gain[i, j]:.4g} to {names[i]}{interval(i, j)}" for i in fit._field)

    return [f"gain from {name}: {of(j)}" for j, name in enumerate(names[n:])]


def _dead_times(fit: "Fit") -> list[str]:
    n, names, unit = len(fit.xi_offset), _names(fit), time_unit(fit)

    def length(samples: int) -> str:
        return checks.count(samples, "sample") + f" ({f'{samples * (fit.dt or 1):.4g} {unit}'.strip()})" * bool(
            fit.dt
        )

    def of(j: int, late: int) -> str:
        if fit.D[:, j].any():
            return "none, and it acts on the readings of its own row"
        if fit.estimate and not fit.estimate.basis:  # Each path may have its own.
            acts = fit.estimate.joint.B[:, :, j] != 0
            paths = {
                names[i]: int(lags.argmax()) - 1 for i, lags in zip(fit._field, acts.T, strict=True) if lags.any()
            }
            if len(set(paths.values())) > 1:
                return ", ".join(f"{length(own) if own else 'none'} to {name}" for name, own in paths.items())
        return length(late) if late else "none found" if fit.estimate and fit.estimate.seeks_delays else "none"

    late = np.broadcast_to(fit.dead_time, len(fit.u_offset)).tolist()
    return [f"dead time of {names[n + j]}: {of(j, each)}" for j, each in enumerate(late)]


def _time_constants(fit: "Fit") -> str:
    def of(time: float, angle: float) -> str:
        remarks = ["growing"] * bool(time < 0) + [f"period {2 * np.pi * (fit.dt or 1) / (angle or 1):.3g}"] * bool(
            angle
        )
        return f"{abs(time):.3g}" + f" ({', '.join(remarks)})" * bool(remarks)

    angles = np.angle(fit.eigenvalues[np.imag(fit.eigenvalues) >= 0])
    each = [of(*pair) for pair in zip(fit.time_constants, np.abs(angles), strict=True)]
    more = f", and {len(each) - _MOST_TIMES} faster" * (len(each) > _MOST_TIMES)
    return f"time constants{', in samples' * (fit.dt is None)}: {', '.join(each[:_MOST_TIMES])}{more}"


def _matrices(fit: "Fit") -> list[str]:
    n, size = len(fit.xi_offset), np.sqrt(np.diag(fit.information))
    theta = np.hstack([fit.A, fit.B])[:n]
    # A coefficient whose effect is only round-off is shown as 0.
    A, B = np.hsplit(np.where(np.abs(theta) * size < 1e-12 * size[:n, None], 0, theta), [len(fit.A)])
    rows = f"[:{n}]" * bool(fit.history)
    return [
        _shown(f"A{rows}", A),
        *[_shown(f"B{rows}", B)] * bool(B.size),
        *[_shown("D", fit.D)] * bool(fit.D.any()),
    ]


def _shown(name: str, value: np.ndarray) -> str:
    digits = {"float_kind": lambda x: f"{x: .6g}"}
    return f"{name} = " + np.array2string(value, 100, separator=", ", prefix=f"{name} = ", formatter=digits)  # pyright: ignore


def _range(values: np.ndarray) -> str:
    return f"from {np.nanmin(values):.4g} to {np.nanmax(values):.4g}"
