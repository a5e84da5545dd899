"""A model that was fitted to a log, and what can be made of it."""

import dataclasses
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from .. import _modes
from .._arguments.spelling import for_printing
from .._control import DMAC, AutoDMAC
from .._control.systems import Model
from .._estimation.history import History
from .._modes import Modes
from .._outcomes.names import Name, Names
from ..plants import Map
from . import printing, seeding, snapshots
from .doubts import FLAT
from .regression import Samples

Seeded = TypeVar("Seeded", DMAC, AutoDMAC)


@dataclasses.dataclass(frozen=True, repr=False)
class Fit:
    """The model ξ⁺ − ξ₀ = A(ξ − ξ₀) + B(u − u₀), as `identify` found it.

    With a `history`, the state that A and B act on is the last measurements, newest first, and
    then as many earlier inputs. With `modes`, their amplitudes s take the place of ξ − ξ₀ = `shapes` @ s.

    Attributes:
        A: The state matrix.
        B: The input matrix.
        xi_offset: ξ₀.
        u_offset: u₀.
        dt: The sample time, in seconds if the log shows its unit. None if it has no time column.
        rms_error: The root mean square of the one-step error, for each state.
        excitation: The least eigenvalue of ΦᵀΦ with its columns scaled to unit length. It is 1 for
            independent signals. Near 0, some mix of the coefficients is poorly determined.
        information: ΦᵀΦ.
        pairs: The number of transitions fitted.
        gaps: The number of pairs of neighbouring rows left out, for a missing value or a jump in time.
        dead_time: The samples by which each input acts late.
        history: How many samples of ξ the model sees; 0 if ξ is its whole state.
        held_out_error: For each state, the root mean square error over the last 30% of the log, of a
            fit to the rest that runs freely on the inputs.
        notes: What was skipped, found or left in doubt on the way.
        names: The columns of ξ and then of u.
        samples: The log's `xi` and `u`.
        simulated: The free run behind `held_out_error`, by row of the log. It is NaN before.
        clock: Which column told the time, and in what unit it was read. None if none did.
        measured_disturbances: The entries of ξ that are not modelled. Their rows of A and B say that they stay
            where they are, their errors are NaN, and `simulated` holds their logged values.
        shapes: With `modes`, the sensors' readings for each amplitude, and then for each measured disturbance.
        broken_sensors: With `modes`, what is wrong with each sensor that was left out, by its index. Its row of
            `shapes` is zero, and its errors are NaN.
    """

    A: np.ndarray
    B: np.ndarray
    xi_offset: np.ndarray
    u_offset: np.ndarray
    dt: float | None
    rms_error: np.ndarray
    excitation: float
    information: np.ndarray
    pairs: int
    gaps: int
    dead_time: Any = 0
    history: int = 0
    held_out_error: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    samples: Samples | None = None
    simulated: np.ndarray | None = None
    clock: str | None = None
    measured_disturbances: tuple[int, ...] = ()
    shapes: np.ndarray | None = None
    broken_sensors: Mapping[int, str] = dataclasses.field(default_factory=dict)

    @property
    def eigenvalues(self) -> np.ndarray:
        """The model's, in discrete time, from the slowest. Past inputs and measured disturbances add none."""
        return _modes.eigenvalues(self._model)

    @property
    def time_constants(self) -> np.ndarray:
        """The time in which each mode falls to 1/e, slowest first. A pair counts once, and growth is negative."""
        return _modes.time_constants(self.eigenvalues[np.imag(self.eigenvalues) >= 0], self.dt)

    @property
    def gain(self) -> np.ndarray:
        """The lasting change of each sensor (rows) for a unit change of each input. Infinite for an integrator."""
        A, B, C = self._model.matrices()
        A[list(self._model.fed_in)] = 0
        if np.abs(self.eigenvalues - 1).min() < 1e-9:
            return np.full((len(C), B.shape[1]), np.inf)
        return C @ np.linalg.solve(np.eye(len(A)) - A, B)

    def seed(self, controller: Seeded) -> Seeded:
        """A copy of a `DMAC` or an `AutoDMAC` that starts as if it had seen the log.

        This sets `theta0`, `P0`, any `modes` and the offsets of the operating point, and keeps its scales. An
        `AutoDMAC` keeps a `u_offset` that you gave it, and without `C` its whole operating point. It also gets the
        history, the dead time and the measured disturbances. A `DMAC` has no dead time, so it gets the fit without
        one, with a warning. It cannot take a fit with measured disturbances. An experiment warns unless its plant
        has the log's sample time.
        """
        return seeding.seeded(self, controller)

    def to_plant(self) -> Map:
        """The model as a plant at rest, in the log's units.

        Its parameters are `A` and `B`, and `delay` if it has one. With measured disturbances there is also `w`,
        a vector of their values, which an experiment can `schedule`.
        """
        past, dt, u_offset, shapes = self._past, self.dt or 1.0, self.u_offset, self.shapes
        outside, n = np.array(self._model.fed_in, int), len(self.xi_offset)
        s = self.xi_offset if shapes is None else np.zeros(past.n)
        if shapes is not None:
            s[outside] = self.xi_offset[list(self.measured_disturbances)]
        rest = past.per_column(s, u_offset, np)[: past.size]

        def disturbed(x: Any, params: dict) -> Any:
            return x.at[outside].set(params["w"]) if outside.size else x

        def f(t: Any, x: Any, u: Any, params: dict) -> Any:
            return rest + params["A"] @ (disturbed(x, params) - rest) + params["B"] @ (u - u_offset)

        xi_offset = self.xi_offset

        def measure(x: Any) -> Any:
            return x[: past.n] if shapes is None else xi_offset + shapes @ (x[: past.n] - s)

        is_whole = not self.history and shapes is None
        return Map(
            f,
            dt=dt,
            x0=rest,
            n_inputs=past.m,
            params={"A": self.A, "B": self.B} | ({"w": rest[outside]} if outside.size else {}),
            measure=(lambda t, x, params: measure(disturbed(x, params)))
            if outside.size
            else None
            if is_whole
            else measure,
            delay=dt * np.asarray(self.dead_time) if np.any(self.dead_time) else None,
            signal_names={"xi": self.names[:n], "u": self.names[n:], "time": printing.time_unit(self)},
        )

    def modes(self) -> Modes:
        """The model's modes, each with its frequency, damping, shape and share of the log."""
        if self.samples is None:
            raise ValueError("This fit does not hold its log, so the modes' shares are unknown.")
        names = Names(xi=tuple(map(Name.parse, self.names[: len(self.xi_offset)])), time=printing.time_unit(self))
        return _modes.of_model(self._model, snapshots.repaired(self), self.broken_sensors, self.dt, names)

    def plot(self, axes: Any = None) -> Any:
        """Draw each measured state beside its held-out simulation, above the inputs, and return the axes.

        Of more than eight sensors, it draws the four that were simulated best, worst and in between.
        """
        from ..plotting._fits import held_out

        return held_out(self, axes, flat=FLAT in self.notes)

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update({"broken_sensors": {}} | saved)  # Pickles up to version 0.3 lack it.

    @property
    def _past(self) -> History:
        size = len(self.xi_offset) if self.shapes is None else self.shapes.shape[1]
        return History.of(size, len(self.u_offset), self.history, 0)

    @property
    def _model(self) -> Model:
        past, outside = self._past, self.measured_disturbances
        fed_in = outside if self.shapes is None else tuple(range(past.n - len(outside), past.n))
        return Model(np.hstack([self.A, self.B])[: past.n], past, self.shapes, fed_in)

    @for_printing
    def __repr__(self) -> str:
        return printing.text(self)
