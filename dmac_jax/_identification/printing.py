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
        f"Fit to {fit.pairs:,} pairs of samples {timing}; {fit.gaps:,} left out at gaps",
        *(f"xi[{i}] is {fit.names[i]}, a measured disturbance: not modelled" for i in outside),
        *_gain(fit),
        _time_constants(fit),
        f"clock: {fit.clock or 'none, so each row is taken as the next sample'}",
    ]
    if fit.shapes is not None:
        count = checks.count(fit.shapes.shape[1] - len(outside), "shape")
        lines += [f"{n - len(outside):,} sensors are reduced to {count}, in which these modes move:"]
        lines += [f"  {line}" for line in repr(fit.modes()).splitlines() if not line.startswith("Broken")]
    elif n <= _MOST_SENSORS:
        lines += _matrices(fit)
    for name in ("xi_offset", "u_offset", "rms_error", "held_out_error"):
        if (value := getattr(fit, name)) is not None:
            lines.append(_shown(name, value) if len(value) <= _MOST_SENSORS else f"{name}: {_range(value)}")
    return "\n".join([*lines, f"excitation = {fit.excitation:.3g} (1 is ideal, 0 is none)", *fit.notes])


def time_unit(fit: "Fit") -> str:
    """That of its `dt`, if the log states one."""
    return "s" if fit.clock and "(assumed)" not in fit.clock and "count of" not in fit.clock else ""


def _gain(fit: "Fit") -> list[str]:
    gain, n = fit.gain, len(fit.xi_offset)
    if np.isinf(gain).any():
        return ["gain: unlimited, since the plant integrates"]
    names = fit.names or (*(f"xi[{i}]" for i in range(n)), *(f"u[{j}]" for j in range(gain.shape[1])))
    sensors = [i for i in range(n) if i not in fit.measured_disturbances]

    def of(column: np.ndarray) -> str:
        if n > _MOST_SENSORS:
            return f"{_range(column)}, and most to {names[np.nanargmax(np.abs(column))]}"
        return ", ".join(f"{column[i]:.4g} to {names[i]}" for i in sensors)

    return [f"gain from {name}: {of(column)}" for name, column in zip(names[n:], gain.T, strict=True)]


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
    return [_shown(f"A{rows}", A), _shown(f"B{rows}", B)]


def _shown(name: str, value: np.ndarray) -> str:
    digits = {"float_kind": lambda x: f"{x: .6g}"}
    return f"{name} = " + np.array2string(value, 100, separator=", ", prefix=f"{name} = ", formatter=digits)  # pyright: ignore


def _range(values: np.ndarray) -> str:
    return f"from {np.nanmin(values):.4g} to {np.nanmax(values):.4g}"
