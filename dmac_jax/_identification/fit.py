"""A model that was fitted to a log, and what can be made of it."""

import dataclasses
from collections.abc import Mapping
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from .. import _modes
from .._arguments import checks
from .._arguments.spelling import for_printing
from .._control import DMAC, AutoDMAC
from .._control.systems import Model
from .._estimation.history import History
from .._logs import Options, Wanted, read_log
from .._modes import Modes
from .._numerics.randomness import as_int
from .._outcomes.names import Name, Names
from ..plants import Map
from . import plants, printing, seeding, snapshots
from .estimate import Estimate
from .regression import Samples
from .trial import FLAT, Verdict

_MOST_PLANTS = 100_000

Seeded = TypeVar("Seeded", DMAC, AutoDMAC)


@dataclasses.dataclass(frozen=True, repr=False)
class Fit:
    """The model ξ⁺ − ξ₀ = A(ξ − ξ₀) + B(u − u₀), as `identify` found it.

    With a `history`, the state that A and B act on is the last measurements, newest first, and
    then as many earlier inputs. With `modes`, their amplitudes s take the place of ξ − ξ₀ = `shapes` @ s.
    With a direct term, the model is of ξ − D(u − u₀).

    Attributes:
        A: The state matrix.
        B: The input matrix.
        D: The direct term: what an input does to the readings of its own row. It is zero for most plants.
        order: The number of states that the dynamics need, beside the dead time.
        xi_offset: ξ₀.
        u_offset: u₀.
        dt: The sample time, in seconds if the log shows its unit. None if it has no time column.
        rms_error: The root mean square of the one-step error, for each state. It is the log's noise.
        excitation: The least eigenvalue of ΦᵀΦ with its columns scaled to unit length. It is 1 for
            independent signals. Near 0, some mix of the coefficients is poorly determined.
        information: ΦᵀΦ.
        pairs: The number of transitions fitted.
        gaps: The number of pairs of neighbouring rows left out, for a missing value or a jump in time.
        dead_time: The samples by which each input acts late.
        history: How many samples of ξ the model sees; 0 if ξ is its whole state.
        held_out_error: For each state, the root mean square error over the last 30% of the log, of a
            fit to the rest that runs freely on the inputs.
        notes: What was skipped or left in doubt on the way.
        names: The columns of ξ and then of u.
        samples: The log's `xi` and `u`, with NaN for wild readings.
        simulated: The free run behind `held_out_error`, by row of the log. It is NaN before.
        clock: Which column told the time, and in what unit it was read. None if none did.
        measured_disturbances: The entries of ξ that are not modelled. Their rows of A and B say that they stay
            where they are, their errors are NaN, and `simulated` holds their logged values.
        shapes: With `modes`, the sensors' readings for each amplitude, and then for each measured disturbance.
        broken_sensors: With `modes`, what is wrong with each sensor that was left out, by its index. Its row of
            `shapes` is zero, and its errors are NaN.
        verdict: How well the model foretells held-out data: its `text`, and whether it `is_useless`.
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
    _: dataclasses.KW_ONLY
    order: int = None  # pyright: ignore
    D: np.ndarray = None  # pyright: ignore
    verdict: Verdict | None = None
    estimate: Estimate | None = None
    reading: tuple[Wanted, Options] | None = None

    def __post_init__(self) -> None:
        if self.D is None:
            vars(self)["D"] = np.zeros((len(self.xi_offset), len(self.u_offset)))
        if self.order is None:
            vars(self)["order"] = len(_modes.eigenvalues(self._model))

    @property
    def eigenvalues(self) -> np.ndarray:
        """The model's, in discrete time, from the slowest. There are as many as its `order`."""
        return _modes.eigenvalues(self._model)[: self.order]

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
        return C @ np.linalg.solve(np.eye(len(A)) - A, B) + self.D

    @cached_property
    def gain_interval(self) -> tuple[np.ndarray, np.ndarray]:
        """`(low, high)`, each shaped like `gain`, at 90%. A side is infinite if the plant may integrate."""
        gain, estimate = self.gain, self._estimate("gain_interval")
        if np.isinf(gain).any() or estimate.is_untested:
            return np.full(gain.shape, -np.inf), np.full(gain.shape, np.inf)
        low, high = np.zeros_like(gain), np.zeros_like(gain)
        low[self._field], high[self._field] = (each[:, : gain.shape[1]] for each in estimate.gain_interval())
        return np.minimum(low, gain), np.maximum(high, gain)

    def predict(self, log: Any) -> np.ndarray:
        """The model's readings for each row of another log, which has the same columns and sample time.

        A row whose states are given is foretold from those before it, and then corrects the model's state. Rows of
        NaN run freely. If all rows are NaN, the run begins at `xi_offset`.
        """
        estimate, n = self._estimate("predict"), len(self.xi_offset)
        assert self.reading is not None
        wanted, options = self.reading
        read, own_rows = read_log(log, wanted._replace(needs_states=False), options).with_dropped()
        if list(read.names) != list(self.names):
            if sorted(read.names) != sorted(self.names):
                raise ValueError(
                    f"The log has the signals {checks.listed(read.names)}, and the fit {checks.listed(self.names)}."
                )
            read = read._replace(values=read.columns(self.names))
        if read.dt and self.dt and abs(read.dt / self.dt - 1) > 0.02:
            raise ValueError(f"The log has a sample time of {read.dt:.6g}, and the fit holds for {self.dt:.6g}.")
        xi, outside = read.values[:, :n].copy(), list(self.measured_disturbances)
        drivers = np.c_[read.values[:, n:], xi[:, outside]]
        records = estimate.scaling.records(estimate.signals(xi[:, self._field]), drivers, read.consecutive)
        xi[:, self._field] = estimate.readings(estimate.joint.predicted(records, self._scaled_rest[0]))
        return xi[own_rows]

    def seed(self, controller: Seeded) -> Seeded:
        """A copy of a `DMAC` or an `AutoDMAC` that starts as if it had seen the log.

        This sets `theta0`, `P0`, any `modes` and the offsets of the operating point, and keeps its scales. An
        `AutoDMAC` keeps a `u_offset` that you gave it, and without `C` its whole operating point. It also gets the
        history, the dead time and the measured disturbances. A `DMAC` has neither history nor dead time, so it gets
        a fit without them, with a warning. It cannot take a fit with measured disturbances. An experiment warns
        unless its plant has the log's sample time. A fit that foretells nothing is refused.
        """
        self._require_inputs("seed a controller")
        if self.verdict and self.verdict.is_useless:
            raise ValueError(f"This fit cannot seed a controller. {self.verdict.text}")
        return seeding.seeded(self, controller)

    def to_plant(self) -> Map:
        """The model as a plant at rest, in the log's units, without noise.

        Its parameters are `A` and `B`, and `delay` if it has one. With measured disturbances there is also `w`,
        a vector of their values, which an experiment can `schedule`.
        """
        self._require_inputs("be a plant")
        return plants.nominal(self)

    def plants(self, count: int, seed: int = 0) -> list[Map]:
        """So many plants, drawn from those that the log allows, each with the log's noise and drifting loads.

        `sweep` and `tune` take the list under `"plant"`, as one kernel. The parameter `noise` scales the noise and
        the loads, and `w` is as in `to_plant`.
        """
        self._require_inputs("be a plant")
        count = checks.integer("count", most=_MOST_PLANTS)(count)
        return [*plants.drawn(self, self._estimate("plants"), count, as_int("seed", seed))]

    def modes(self) -> Modes:
        """The model's modes, each with its frequency, damping, shape and share of the log."""
        if self.samples is None:
            raise ValueError("This fit does not hold its log, so the modes' shares are unknown.")
        names = Names(xi=tuple(map(Name.parse, self.names[: len(self.xi_offset)])), time=printing.time_unit(self))
        weights = np.ones(len(self.xi_offset))
        if self.estimate and self.estimate.basis:
            weights[self._field] = self.estimate.basis.weights
        xi = snapshots.repaired(self)
        if self.D.any():
            xi = xi - (self.samples.u - self.u_offset) @ self.D.T
        return _modes.of_model(self._model, xi, self.broken_sensors, self.dt, names, self.order, weights)

    def plot(self, axes: Any = None) -> Any:
        """Draw each measured state beside its held-out simulation, above the inputs, and return the axes.

        Of more than eight sensors, it draws the four that were simulated best, worst and in between.
        """
        from ..plotting._fits import held_out

        return held_out(self, axes, flat=FLAT in self.notes)

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update({"broken_sensors": {}} | saved)  # Pickles up to version 0.3 lack it.
        self.__post_init__()

    def _estimate(self, needed_for: str) -> Estimate:
        if self.estimate is None:
            raise ValueError(f"{needed_for} needs the noise's model, which this fit lacks. Identify the log again.")
        return self.estimate

    def _require_inputs(self, purpose: str) -> None:
        if not len(self.u_offset):
            raise ValueError(f"This fit has no inputs, so it cannot {purpose}. Name them in identify.")

    @property
    def _field(self) -> np.ndarray:
        """The entries of ξ that are modelled."""
        return np.delete(np.arange(len(self.xi_offset)), self.measured_disturbances)

    @property
    def _scaled_rest(self) -> tuple[np.ndarray, np.ndarray]:
        """The offsets, as the estimate's signals and drivers."""
        assert self.estimate is not None
        y_centre, y_scale, u_centre, u_scale = self.estimate.scaling
        y = self.estimate.signals(self.xi_offset[None, self._field])[0]
        drivers = np.r_[self.u_offset, self.xi_offset[list(self.measured_disturbances)]]
        return (y - y_centre) / y_scale, (drivers - u_centre) / u_scale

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
