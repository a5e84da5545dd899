"""Many sensors, reduced to a few modes and to the signals that must be kept exactly, for DMAC and AutoDMAC."""

from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from .._estimation.modes import Basis, reduced_to
from .._numerics.batching import select
from .._numerics.linalg import inverse, matmul, matvec
from .missing import usable
from .units import OperatingPoint, scaled_outputs
from .watch import Readings, Watch

Coordinates = Float[Array, " c"]
Flag = Bool[Array, ""]

CURE = "Give the controller modes=8, or another count, and it models only so many modes of the sensors."


class Sensors(eqx.Module):
    """What a controller with modes knows of its sensors."""

    basis: Basis
    watch: Watch | None  # Without one, every reading is believed.


class Reading(NamedTuple):
    measured: Flag
    sensors: Sensors | None
    s: Coordinates


class Reduction(NamedTuple):
    """s holds the modes' amplitudes, then the outputs, then the measured disturbances. Without modes, the readings.

    The outputs are entries of their own, so the modes that are left out leave no error in them. All of s is scaled.
    """

    modes: int
    C: Float[Array, "p n"]  # Scaled.
    disturbances: tuple[int, ...]
    units: OperatingPoint

    @classmethod
    def of(
        cls, chosen: Any, C: Array | None, units: OperatingPoint, n: int, disturbances: tuple = ()
    ) -> "Reduction":
        """For n sensors and the argument `modes`. As many modes as sensors reduce nothing."""
        C = scaled_outputs(units, jnp.zeros((0, n)) if C is None else C)[0]
        return cls(reduced_to(chosen, n), C, disturbances, units)

    @property
    def size(self) -> int:
        return self.modes + len(self.C) + len(self.disturbances) if self.modes else self.C.shape[1]

    @property
    def outputs(self) -> Float[Array, "p c"]:
        """The outputs from s."""
        return jnp.eye(len(self.C), self.size, self.modes) if self.modes else self.C

    @property
    def declared(self) -> np.ndarray:
        """Which entries of s are measured disturbances."""
        index = np.arange(self.size)
        return index >= self.modes + len(self.C) if self.modes else np.isin(index, self.disturbances)

    @property
    def scale(self) -> Readings:
        return jnp.ones(self.C.shape[1]) * (1 if self.units.xi_scale is None else self.units.xi_scale)

    def first(self, chosen: Any) -> Sensors | None:
        """With a basis to learn, unless its shapes were `chosen`, in the plant's units."""
        if not self.modes:
            return None
        if chosen is None or isinstance(chosen, int):
            basis = Basis.to_learn(self.C.shape[1], self.modes)
        else:
            basis = Basis.spanning(chosen / self.scale[:, None])
        return Sensors(basis, Watch.at(self._unscaled(jnp.zeros(self.C.shape[1]))))

    def read(self, sensors: Sensors | None, xi: Readings, is_first: Flag, learns: bool) -> Reading:
        """From readings in the plant's units to s. With no measurement to go on, `sensors` stays as it is."""
        if sensors is None:
            measured, xi = usable(xi)
            return Reading(measured, None, self.units.scale_state(xi))
        measured = _is_enough(xi) & ~(is_first & _lacks_an_output(self.C, xi))
        watch, xi = (None, xi) if sensors.watch is None else self._repaired(sensors.basis, sensors.watch, xi)
        readings = self.units.scale_state(xi)
        basis = sensors.basis.following(measured * self.field(readings)) if learns else sensors.basis
        return Reading(
            measured, Sensors(basis, select(measured, watch, sensors.watch)), self.reduced(basis, readings)
        )

    def target(self, C: Float[Array, "p n"], reference: Float[Array, " p"]) -> Float[Array, " p"]:
        """The scaled reference for the outputs Cξ."""
        return (reference - matvec(C, self._unscaled(jnp.zeros(C.shape[1])))) / scaled_outputs(self.units, C)[1]

    def field(self, readings: Readings) -> Readings:
        """The scaled readings that the modes stand for."""
        return readings * ~self._outside if self.disturbances else readings

    def reduced(self, basis: Basis | None, readings: Readings) -> Coordinates:
        if basis is None:
            return readings
        return jnp.concatenate([basis.amplitudes(self.field(readings)), matvec(self._own, readings)])

    def expanded(self, basis: Basis | None, s: Coordinates) -> Readings:
        """The modes' field, changed as little as makes the other entries of s right."""
        if basis is None:
            return s
        field, own = self.field(basis.field(s[: self.modes])), self._own
        if not len(own):
            return field
        return field + matvec(own.T, matvec(inverse(matmul(own, own.T)), s[self.modes :] - matvec(own, field)))

    def matrix(self, basis: Basis) -> Float[Array, "c n"]:
        """`reduced`, as a matrix."""
        return jnp.vstack([basis.shapes * ~self._outside / len(self._outside) ** 0.5, self._own])

    def shapes(self, basis: Basis | None) -> Float[Array, "n c"]:
        """The change of the readings, in the plant's units, for each entry of s."""
        return (self.scale * jax.vmap(lambda s: self.expanded(basis, s))(jnp.eye(self.size))).T

    @property
    def _outside(self) -> np.ndarray:
        return np.isin(np.arange(self.C.shape[1]), self.disturbances)

    @property
    def _own(self) -> Float[Array, "own n"]:
        return jnp.vstack([self.C, np.arange(self.C.shape[1]) == np.array(self.disturbances)[:, None]])

    def _repaired(self, basis: Basis, watch: Watch, xi: Readings) -> tuple[Watch, Readings]:
        """The readings, in which the modes stand in for each that is doubted."""
        is_own = (_weights(self.C) >= 0.25).any(0) | self._outside
        watch, doubted = watch.judging(xi, self.units, is_own, jnp.asarray(self._outside))
        # Each sample repeats this from the last stand-ins, so they settle on the fit to the sound sensors.
        readings = self.units.scale_state(watch.believed)
        smooth = watch.plausible(basis.field(basis.amplitudes(self.field(readings))), readings, doubted)
        believed = jnp.where(doubted & ~self._outside, self._unscaled(smooth), watch.believed)
        return replace(watch, believed=believed), believed

    def _unscaled(self, readings: Readings) -> Readings:
        return readings * self.scale + (0 if self.units.xi_offset is None else self.units.xi_offset)


def sensors_of(state: Any) -> Sensors | None:
    """Those in the state of any controller."""
    return found if isinstance(found := getattr(state, "sensors", None), Sensors) else None


def _is_enough(xi: Readings) -> Flag:
    """Whether the modes can make up for the readings that are no numbers."""
    return 2 * jnp.isfinite(xi).sum() > len(xi)


def _weights(C: Float[Array, "p n"]) -> Float[Array, "p n"]:
    """The share of each output that rests on each sensor."""
    return (weights := jnp.abs(lax.stop_gradient(C))) / weights.sum(1)[:, None]


def _lacks_an_output(C: Float[Array, "p n"], xi: Readings) -> Flag:
    """Nothing stands in for an output that has never been read."""
    return (matvec(_weights(C), 1.0 * jnp.isfinite(xi)) <= 0.5).any()


def is_measured(C: Array | None, state: Any, xi: Readings) -> Flag:
    """Whether a controller in this state can take a step on these readings."""
    if sensors_of(state) is None:
        return jnp.isfinite(xi).all()
    return _is_enough(xi) & ~(state.is_first & (C is not None and _lacks_an_output(C, xi)))


def filled(state: Any, xi: Readings) -> Readings:
    """The readings, with what a controller with modes has just put in the place of those that are no numbers."""
    if (sensors := sensors_of(state)) is None or sensors.watch is None:
        return xi
    return jnp.where(jnp.isfinite(xi) | ~_is_enough(xi), xi, sensors.watch.believed)
