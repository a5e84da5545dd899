"""Checks of AutoDMAC's settings."""

from typing import Any

import numpy as np
from jaxtyping import Array

from ..._arguments import checks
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


def check_input_size(limits: InputLimits, point: OperatingPoint) -> None:
    bounds = limits.u_min, limits.u_max
    known = all(x is not None and (checks.is_traced(x) or np.isfinite(np.asarray(x)).all()) for x in bounds)
    if point.u_scale is None and not known:
        raise ValueError("AutoDMAC needs the size of the input: give finite u_min and u_max, or else u_scale.")


def check_bounds(low: Any, high: Any, C: Array | None) -> None:
    if C is None and (low is not None or high is not None):
        raise ValueError("xi_min and xi_max are kept by holding back the set point, so they need C.")
    if low is None or high is None or checks.is_traced(low) or checks.is_traced(high):
        return
    if (low.shape == high.shape or () in (low.shape, high.shape)) and (np.asarray(low) >= np.asarray(high)).any():
        raise ValueError(f"xi_min must be below xi_max, got {low} and {high}.")


def check_disturbances(indices: tuple[int, ...], C: Array) -> None:
    if any(index >= C.shape[1] for index in indices):
        raise ValueError(
            f"measured_disturbances names sensor {max(indices)}, but C has {checks.count(C.shape[1], 'column')}. "
            "Sensors count from 0, and each needs a column of C."
        )
    if indices and not checks.is_traced(C) and not np.delete(np.asarray(C), indices, 1).any(1).all():
        raise ValueError("A row of C tracks only measured_disturbances, which the input cannot move.")


def check_sensors(disturbances: tuple[int, ...], n: int) -> None:
    if disturbances and (max(disturbances) >= n or len(disturbances) == n):
        raise ValueError(
            f"measured_disturbances must name some, and not all, of the sensors 0 to {n - 1}, got {disturbances}."
        )


def check_outputs(C: Array, n: int, m: int) -> None:
    checks.require_shape("C", C, (len(C), n), "one column per measured state")
    if len(C) > m:
        raise ValueError(
            f"C tracks {len(C)} outputs, but the plant has {checks.count(m, 'input')}. No controller can hold "
            "more outputs at set points than it has inputs: drop rows of C."
        )
