"""From the plant's units to the controller's, and back."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._arguments import checks, reprs


def _scaled(value: Array, offset: Array | None, scale: Array | None) -> Array:
    value = value if offset is None else value - offset
    return value if scale is None else value / scale


class OperatingPoint(eqx.Module):
    """Lets the controller work with (ξ − xi_offset)/xi_scale and (u − u_offset)/u_scale.

    Measurements, references, inputs and limits stay in the plant's units. The weights, the
    excitation, the model, the gain and q are in scaled units, so that values near 1 make sense. The
    model has no constant term, so the offsets should be near an equilibrium.

    Attributes:
        xi_offset: The measured state at the operating point.
        u_offset: The input there.
        xi_scale: A typical deviation of each measured state.
        u_scale: A typical deviation of each input.
        model_dt: The sample time for which the controller's `theta0` holds, as `Fit.seed` notes it.
        model_names: The names of ξ and of u in that log, and its unit of time, for an `OnlineController` to show.
    """

    xi_offset: Array | None = eqx.field(default=None, converter=checks.optional(checks.numbers("xi_offset", 1)))
    u_offset: Array | None = eqx.field(default=None, converter=checks.optional(checks.numbers("u_offset", 1)))
    xi_scale: Array | None = eqx.field(default=None, converter=checks.optional(checks.positive("xi_scale", 1)))
    u_scale: Array | None = eqx.field(default=None, converter=checks.optional(checks.positive("u_scale", 1)))
    model_dt: Array | None = eqx.field(
        default=None, converter=checks.optional(checks.positive("model_dt")), kw_only=True
    )
    model_names: tuple[tuple[str, ...], tuple[str, ...], str] | None = eqx.field(
        default=None, static=True, kw_only=True, repr=False, metadata={"label": True}
    )

    def check(self, n_measured: int, n_inputs: int) -> None:
        """Refuse offsets and scales that do not fit these sizes."""
        for name in ("xi_offset", "u_offset", "xi_scale", "u_scale"):
            size, channel = (n_measured, "measured state") if name.startswith("xi") else (n_inputs, "input")
            checks.require_per_channel(name, getattr(self, name), size, channel)

    def scale_state(self, xi: Float[Array, "*steps n"]) -> Float[Array, "*steps n"]:
        """A measurement in scaled units."""
        return _scaled(xi, self.xi_offset, self.xi_scale)

    def scale_input(self, u: Float[Array, "*steps m"]) -> Float[Array, "*steps m"]:
        """An input in scaled units."""
        return _scaled(u, self.u_offset, self.u_scale)

    def unscale_input(self, u: Float[Array, " m"]) -> Float[Array, " m"]:
        """A scaled input in the plant's units."""
        return input_change(self, u) if self.u_offset is None else input_change(self, u) + self.u_offset

    def __repr__(self) -> str:
        return reprs.wrapped(self)


def input_change(units: OperatingPoint, change: Float[Array, " m"]) -> Float[Array, " m"]:
    """A change of the scaled input, in the plant's units."""
    return change if units.u_scale is None else change * units.u_scale


def rest(units: OperatingPoint, n_measured: int, n_inputs: int) -> tuple[Float[Array, " n"], Float[Array, " m"]]:
    """ξ and u at the operating point."""
    xi = jnp.zeros(n_measured)
    return xi if units.xi_offset is None else xi + units.xi_offset, units.unscale_input(jnp.zeros(n_inputs))


def scaled_outputs(units: OperatingPoint, C: Float[Array, "p n"]) -> tuple[Float[Array, "p n"], Array | float]:
    """C in scaled units, and the scale of each output."""
    if units.xi_scale is None:
        return C, 1.0
    scale = jnp.sqrt(((C * units.xi_scale) ** 2).sum(1) / (C**2).sum(1))
    return C * units.xi_scale / scale[:, None], scale


def scales(units: OperatingPoint, n_measured: int, n_inputs: int) -> Float[Array, " n+m"]:
    """The scale of each entry of [ξ; u]."""
    parts = ((units.xi_scale, n_measured), (units.u_scale, n_inputs))
    return jnp.concatenate([jnp.ones(size) * (1 if scale is None else scale) for scale, size in parts])


def scaled_model(units: OperatingPoint, theta: Float[Array, "n n+m"]) -> Float[Array, "n n+m"]:
    """A model of deviations in the plant's units, in scaled units."""
    n = len(theta)
    each = scales(units, n, theta.shape[1] - n)
    return theta * each / each[:n, None]
