"""The figures of merit of a run, accumulated step by step so that no signal need be stored."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Scalar

DESCRIPTIONS = {
    "final_error": "largest |y − r| over the last tenth of the steps",
    "rms_error": "root mean square of ‖y − r‖",
    "control_effort": "integral of ‖u‖² over time",
    "peak_input": "largest |u|",
    "settling_time": "time from which |y − r| stays within the tolerance",
    "held_steps": "steps at which the gain was held",
    "true_final_error": "final_error without the sensors' noise",
    "true_rms_error": "rms_error without the sensors' noise",
    "overshoot": "beyond the last set point, in % of the whole move to it",
    "rise_time": "from 10% to 90% of the move to the last set point",
    "integrated_error": "integral of |y − r| over time",
}
FIRST = tuple(DESCRIPTIONS)[:6]
"""The metrics of format 1. Only their names are reserved: the others give way to a parameter of the user's."""
OPTIONAL = {"bound_violation": "farthest beyond xi_min or xi_max, as a share of xi_scale"}
"""The metrics that only some experiments have. They give way to a metric of the user's too."""
MARGINS = {f"{name}_margin": name for name in ("gain", "lower_gain", "phase", "delay", "stability", "disk")}
"""The metrics that a study finds only if asked, with their names in `Margins`."""


class Totals(NamedTuple):
    late_error: Scalar
    squared_error: Scalar
    squared_input: Scalar
    peak_input: Scalar
    unsettled_steps: Scalar
    held_steps: Scalar
    true_late_error: Scalar
    true_squared_error: Scalar
    absolute_error: Scalar

    @classmethod
    def zero(cls) -> "Totals":
        return cls._make([jnp.zeros(())] * len(cls._fields))

    def add(
        self,
        k: Int[Array, ""],
        steps: Any,
        error: Float[Array, " p"],
        true_error: Float[Array, " p"],
        u: Float[Array, " m"],
        held: Bool[Array, ""] | bool,
        tolerance: Scalar,
    ) -> "Totals":
        worst = jnp.abs(error).max()
        late = k >= steps - jnp.maximum(steps // 10, 1)
        return Totals(
            late_error=jnp.where(late, jnp.maximum(self.late_error, worst), 0),
            squared_error=self.squared_error + (error**2).sum(),
            squared_input=self.squared_input + (u**2).sum(),
            peak_input=jnp.maximum(self.peak_input, jnp.abs(u).max()),
            unsettled_steps=jnp.where(worst > tolerance, k + 1, self.unsettled_steps),
            held_steps=self.held_steps + held,
            true_late_error=jnp.where(late, jnp.maximum(self.true_late_error, jnp.abs(true_error).max()), 0),
            true_squared_error=self.true_squared_error + (true_error**2).sum(),
            absolute_error=self.absolute_error + jnp.abs(true_error).sum(),
        )

    def metrics(self, steps: Any, dt: Scalar) -> dict[str, Scalar]:
        return {
            "final_error": self.late_error,
            "rms_error": _root(self.squared_error / steps),
            "control_effort": self.squared_input * dt,
            "peak_input": self.peak_input,
            "settling_time": self.unsettled_steps * dt,
            "held_steps": self.held_steps,
            "true_final_error": self.true_late_error,
            "true_rms_error": _root(self.true_squared_error / steps),
            "integrated_error": self.absolute_error * dt,
        }


class Bounds(NamedTuple):
    """Where the measurements should stay, and the size of each in which passing that is counted."""

    low: Float[Array, "*n"]
    high: Float[Array, "*n"]
    scale: Float[Array, "*n"]

    def farthest(self, so_far: Float[Array, " n"], xi: Float[Array, " n"]) -> Float[Array, " n"]:
        """How far each measurement has been beyond its bounds, this sample included."""
        return jnp.maximum(so_far, jnp.maximum(self.low - xi, xi - self.high))

    def metrics(self, farthest: Float[Array, " n"]) -> dict[str, Scalar]:
        return {"bound_violation": (farthest / self.scale).max()}


def _root(x: Scalar) -> Scalar:
    """The square root, without the infinite slope at zero that would put NaN into a gradient."""
    return jnp.where(x > 0, jnp.sqrt(jnp.where(x > 0, x, 1)), 0)
