"""The baseline that every plant gets first: PID."""

import dataclasses
from dataclasses import KW_ONLY
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray, Scalar

from .._arguments import checks
from .._numerics.linalg import matvec
from ..plants._plant import Plant
from . import questions, takeover
from .interface import Controller, Decision
from .limited import Limited
from .limits import InputLimits, reachable, shortfall, unwound
from .missing import held_unless, usable
from .units import OperatingPoint, scaled_outputs


class PIDState(eqx.Module):
    integral: Float[Array, " p"]  # The integral term itself, so that a new Ki gives the input no kick.
    increment: Float[Array, " p"]
    rate: Float[Array, " p"]  # The filtered derivative of y.
    y: Float[Array, " p"]
    u: Float[Array, " m"]
    paired: Bool[Array, ""]

    @property
    def held(self) -> Decision:
        return Decision(self.u, q=self.integral)


class PID(Limited):
    """u = Kp·e + Ki∫e dt − Kd·ẏ with e = r − y, one loop from each output to the input of the same number.

    The derivative acts on y, so a new set point gives no kick, and passes a first-order filter. The
    integral stands still while it would push an input further into a limit, and takes it off a limit
    at once when it pushes the other way. Each gain is a scalar or has one entry per output, and is
    negative where more input lowers the output.

    Attributes:
        C: The tracked outputs, y = Cξ.
        Kp: The proportional gain.
        Ki: The integral gain, per unit of time.
        Kd: The derivative gain, in units of time.
        Tf: The time constant of the derivative's filter. The default is two samples.
        limits: `InputLimits`.
        operating_point: An `OperatingPoint`. `u_offset` is added to u, and with scales the gains are in
            scaled units.
        sample_time: Needed for an `OnlineController`. An experiment uses its plant's `dt`.
    """

    _: KW_ONLY
    Kp: Array = eqx.field(default=1.0, converter=checks.numbers("Kp", 1))
    Ki: Array = eqx.field(default=0.0, converter=checks.numbers("Ki", 1))
    Kd: Array = eqx.field(default=0.0, converter=checks.numbers("Kd", 1))
    Tf: Array | None = eqx.field(default=None, converter=checks.optional(checks.non_negative("Tf", 1)))
    limits: InputLimits = eqx.field(default=None, converter=checks.part("limits", InputLimits))
    operating_point: OperatingPoint = eqx.field(
        default=None, converter=checks.part("operating_point", OperatingPoint)
    )
    sample_time: Scalar | None = eqx.field(default=None, converter=checks.optional(checks.positive("sample_time")))

    def step(
        self, state: PIDState, xi: Float[Array, " n"], reference: Float[Array, " p"], key: PRNGKeyArray
    ) -> tuple[PIDState, Decision]:
        """One sample. A NaN in `xi` holds the last input."""
        assert self.sample_time is not None
        measured, xi = usable(xi)
        wanted, e, y, rate = pid_law(self, state, xi, reference)
        u = reachable(self.limits, wanted, state.u)
        increment = unwound(self.Ki * self.sample_time * e, jnp.eye(len(u), len(e)), wanted - u)
        # Without the derivative, whose noise would ratchet the integral away from a limit.
        excess = self._excess(self.Kp * e + state.integral, len(u))
        integral = state.integral - jnp.where(excess * self.Ki * e < 0, excess, 0)
        after = PIDState(integral + increment, increment, rate, y, u, jnp.array(True))
        return held_unless(measured, (after, Decision(u, q=state.integral)), self, state)

    frozen_step = Controller.frozen_step  # It learns nothing, so this is `step`.

    def init(self, n_measured: int, n_inputs: int) -> PIDState:
        """The state before the first sample."""
        if self.C is None or len(self.C) > n_inputs:
            raise ValueError(f"PID needs C, with at most one row for each input ({n_inputs}).")
        if self.sample_time is None:
            raise ValueError("Outside an experiment PID has no plant to take dt from. Give it sample_time.")
        checks.require_shape("C", self.C, (len(self.C), n_measured), "one column per measured state")
        for name in ("Kp", "Ki", "Kd", "Tf"):
            checks.require_per_channel(name, getattr(self, name), len(self.C), "output")
        self.limits.check(n_inputs)
        self.operating_point.check(n_measured, n_inputs)
        zero = jnp.zeros(len(self.C))
        u = self.at_rest(n_measured, n_inputs)[1]
        return PIDState(self._empty(n_inputs), zero, zero, zero, u, jnp.array(False))

    def on_applied(self, state: PIDState, u: Float[Array, " m"]) -> PIDState:
        """Take back an integration that pushed against an unknown limit."""
        excess = shortfall(*map(self.operating_point.scale_input, (state.u, u)))
        kept = unwound(state.increment, jnp.eye(len(u), len(state.y)), excess)
        return dataclasses.replace(state, u=u, integral=state.integral - (state.increment - kept), increment=kept)

    def on_missing(self, state: PIDState) -> PIDState:
        """No derivative is taken across a gap, and the last one fades in its filter."""
        assert self.sample_time is not None
        Tf, none = _filter_time(self), jnp.zeros_like(state.increment)
        rate = state.rate * Tf / (Tf + self.sample_time)
        return dataclasses.replace(state, paired=jnp.array(False), increment=none, rate=rate)

    def on_restart(self, state: PIDState, u: Float[Array, " m"]) -> PIDState:
        """Empty the integral and the derivative's filter."""
        zero = jnp.zeros_like(state.y)
        return dataclasses.replace(super().on_restart(state, u), integral=self._empty(len(u)), rate=zero, y=zero)

    def for_plant(self, plant: Plant) -> "PID":
        """A copy with the plant's sample time."""
        return dataclasses.replace(self, sample_time=plant.dt)

    def _excess(self, terms: Float[Array, " p"], n_inputs: int) -> Float[Array, " p"]:
        """How far beyond its limits these scaled terms would take each loop's input."""
        units = self.operating_point
        wanted = units.unscale_input(jnp.pad(terms, (0, n_inputs - len(terms))))
        return (units.scale_input(wanted) - units.scale_input(self.limits.clip(wanted)))[: len(terms)]

    def _empty(self, n_inputs: int) -> Float[Array, " p"]:
        """The integral that gives the input at rest."""
        assert self.C is not None
        return jnp.where(self.Ki == 0, 0, -self._excess(jnp.zeros(len(self.C)), n_inputs))


def _filter_time(pid: PID) -> Array:
    assert pid.sample_time is not None
    return 2 * pid.sample_time if pid.Tf is None else pid.Tf


def pid_law(pid: PID, state: PIDState, xi: Array, reference: Array) -> tuple[Array, Array, Array, Array]:
    """The input before any limit, and the scaled e, y and filtered ẏ that it comes from."""
    units, dt, pairing = pid.operating_point, pid.sample_time, jnp.eye(len(state.u), len(reference))
    assert dt is not None and pid.C is not None
    y_scale = scaled_outputs(units, pid.C)[1]
    y = matvec(pid.C, xi) / y_scale
    e, Tf = reference / y_scale - y, _filter_time(pid)
    rate = jnp.where(state.paired, (Tf * state.rate + y - state.y) / (Tf + dt), state.rate)
    return units.unscale_input(matvec(pairing, pid.Kp * e + state.integral - pid.Kd * rate)), e, y, rate


@questions.sample_time.register
def _(pid: PID) -> Scalar | None:
    return pid.sample_time


@takeover.integrators.register
def _(pid: PID, state: Any) -> takeover.Integrators | None:
    def moved(change: Array) -> PIDState:
        return dataclasses.replace(
            state, integral=state.integral + jnp.where(pid.Ki == 0, 0, change[: len(state.y)])
        )

    if not isinstance(state, PIDState):
        return None
    alone = pid.operating_point.unscale_input(jnp.pad(state.integral, (0, len(state.u) - len(state.y))))
    return takeover.Integrators(lambda xi, reference: pid_law(pid, state, xi, reference)[0], moved, alone)
