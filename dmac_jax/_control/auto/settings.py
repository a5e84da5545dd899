"""Checks of AutoDMAC's settings."""

from typing import Any

import numpy as np

from ..._arguments import checks
from ..._arguments.parameters import option
from ..limits import InputLimits
from ..units import OperatingPoint


def _needed(name: str, cls: type, why: str) -> Any:
    def convert(value: Any) -> Any:
        if value is None:
            raise TypeError(f"AutoDMAC needs {name}=dmac.{cls.__name__}(...): {why}")
        return checks.part(name, cls)(value)

    return convert


def sensors(value: Any) -> tuple[int, ...] | None:
    listed = [] if value is None else np.ravel(value).tolist()
    return tuple(sorted(set(map(checks.integer("measured_disturbances", 0), listed)))) or None


limits = _needed("limits", InputLimits, "the lowest and the highest input, which keep its search within bounds.")
operating_point = _needed(
    "operating_point",
    OperatingPoint,
    "xi_offset, where the measurements start, and xi_scale, roughly how far each will move.",
)


def check(auto: Any) -> None:
    """What can be known without the plant."""
    C, low, high, declared = (option(auto, name) for name in ("C", "xi_min", "xi_max", "measured_disturbances"))
    bounds = auto.limits.u_min, auto.limits.u_max
    known = all(x is not None and (checks.is_traced(x) or np.isfinite(np.asarray(x)).all()) for x in bounds)
    if auto.operating_point.u_scale is None and not known:
        raise ValueError("AutoDMAC needs the size of the input: give finite u_min and u_max, or else u_scale.")
    if C is None and (low is not None or high is not None):
        raise ValueError("xi_min and xi_max are kept by holding back the set point, so they need C.")
    if low is not None and high is not None and not (checks.is_traced(low) or checks.is_traced(high)):
        comparable = len({low.shape, high.shape} - {()}) < 2
        if comparable and (np.asarray(low) >= np.asarray(high)).any():
            raise ValueError(f"xi_min must be below xi_max, got {low} and {high}.")
    if C is None or not declared:
        return
    if max(declared) >= C.shape[1]:
        raise ValueError(
            f"measured_disturbances names sensor {max(declared)}, but C has {checks.count(C.shape[1], 'column')}. "
            "Sensors count from 0, and each needs a column of C."
        )
    if not checks.is_traced(C) and not np.delete(np.asarray(C), declared, 1).any(1).all():
        raise ValueError("A row of C tracks only measured_disturbances, which the input cannot move.")


def check_sizes(auto: Any, n: int, m: int) -> None:
    if (declared := option(auto, "measured_disturbances")) and (max(declared) >= n or len(declared) == n):
        raise ValueError(
            f"measured_disturbances must name some, and not all, of the sensors 0 to {n - 1}, got {declared}."
        )
    if auto.C is not None:
        checks.require_shape("C", auto.C, (len(auto.C), n), "one column per measured state")
        if len(auto.C) > m:
            raise ValueError(
                f"C tracks {len(auto.C)} outputs, but the plant has {checks.count(m, 'input')}. No controller can "
                "hold more outputs at set points than it has inputs: drop rows of C."
            )
    auto.limits.check(m)
    auto.operating_point.check(n, m)
    for name in ("xi_min", "xi_max"):
        checks.require_per_channel(name, option(auto, name), n, "measured state")
