"""A model that was fitted to a log, and what can be made of it."""

import dataclasses
import warnings
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np

from .._arguments import checks, parameters
from .._arguments.spelling import for_printing
from .._control import DMAC, AutoDMAC
from .._control.auto import units_of
from .._control.units import scaled_model, scales
from .._estimation import batch
from .._estimation.history import History
from ..plants import Map
from .doubts import FLAT
from .regression import Samples, deviations

Seeded = TypeVar("Seeded", DMAC, AutoDMAC)


@dataclasses.dataclass(frozen=True, repr=False)
class Fit:
    """The model ξ⁺ − ξ₀ = A(ξ − ξ₀) + B(u − u₀), as `identify` found it.

    With a `history`, the state that A and B act on is the last measurements, newest first, and
    then as many earlier inputs.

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

    def seed(self, controller: Seeded) -> Seeded:
        """A copy of a `DMAC` or an `AutoDMAC` that starts as if it had seen the log.

        This sets `theta0`, `P0` and the offsets of the operating point, and keeps its scales. An
        `AutoDMAC` keeps a `u_offset` that you gave it, and without `C` a `xi_offset` too. It also gets the history,
        the dead time and the measured disturbances. A `DMAC` has no dead
        time, so it gets the fit without one, with a warning. It cannot take a fit with measured disturbances.
        An experiment warns unless its plant has the log's sample time.
        """
        if not isinstance(controller, DMAC | AutoDMAC):
            raise TypeError(f"A fit seeds a DMAC or an AutoDMAC, not a {type(controller).__name__}.")
        if self.measured_disturbances:
            controller = self._told_of_disturbances(controller)
        point = {"xi_offset": self.xi_offset, "u_offset": self.u_offset, "model_dt": self.dt}
        given = controller.operating_point
        if isinstance(controller, AutoDMAC):  # Its model has a constant, which makes up for other offsets.
            own = ["u_offset"] + ["xi_offset"] * (controller.C is None)
            point |= {name: getattr(given, name) for name in own if getattr(given, name) is not None}
        elif given.u_offset is not None and not np.allclose(given.u_offset, self.u_offset):
            warnings.warn(
                f"DMAC's model holds only where the log rests, so u_offset changes from {given.u_offset} to "
                f"{self.u_offset}. To start from another input, call restart(u) on the OnlineController.",
                stacklevel=2,
            )
        controller = dataclasses.replace(controller, operating_point=dataclasses.replace(given, **point))
        if isinstance(controller, AutoDMAC):
            return self._seed_with_history(controller)
        if self.history:
            raise ValueError("DMAC's model has no history. Seed an AutoDMAC, or identify with history=0.")
        theta, information = np.hstack([self.A, self.B]), self.information
        if np.any(self.dead_time) and self.samples:
            message = "DMAC's model has no dead time, so it starts from a fit without one, which can be poor."
            warnings.warn(f"{message} Seed an AutoDMAC to keep the dead time.", stacklevel=2)
            theta, information = self._without_dead_time(self.samples)
        each = np.asarray(scales(controller.operating_point, *self.B.shape))
        P0 = np.linalg.inv(information / np.outer(each, each))
        theta0 = scaled_model(controller.operating_point, jnp.asarray(theta))
        return dataclasses.replace(controller, theta0=theta0, P0=(P0 + P0.T) / 2)

    def to_plant(self) -> Map:
        """The model as a plant at rest, in the log's units.

        Its parameters are `A` and `B`, and `delay` if it has one. With measured disturbances there is also `w`,
        a vector of their values, which an experiment can `schedule`.
        """
        past, dt, u_offset = self._past, self.dt or 1.0, self.u_offset
        rest = past.per_column(self.xi_offset, u_offset, np)[: past.size]

        outside = np.array(self.measured_disturbances, int)

        def disturbed(x: Any, params: dict) -> Any:
            return x.at[outside].set(params["w"]) if outside.size else x

        def f(t: Any, x: Any, u: Any, params: dict) -> Any:
            return rest + params["A"] @ (disturbed(x, params) - rest) + params["B"] @ (u - u_offset)

        measure = (lambda x: x[: past.n]) if self.history else None

        return Map(
            f,
            dt=dt,
            x0=rest,
            n_inputs=past.m,
            params={"A": self.A, "B": self.B} | ({"w": rest[outside]} if outside.size else {}),
            measure=(lambda t, x, params: disturbed(x, params)[: past.n]) if outside.size else measure,
            delay=dt * np.asarray(self.dead_time) if np.any(self.dead_time) else None,
            signal_names={"xi": self.names[: past.n], "u": self.names[past.n :]},
        )

    def plot(self, axes: Any = None) -> Any:
        """Draw each measured state beside its held-out simulation, above the inputs, and return the axes."""
        from ..plotting._fits import held_out

        return held_out(self, axes, flat=FLAT in self.notes)

    def _told_of_disturbances(self, controller: DMAC | AutoDMAC) -> Any:
        n, outside = len(self.xi_offset), self.measured_disturbances
        if not isinstance(controller, AutoDMAC):
            raise ValueError(
                "DMAC takes every sensor for something that it can steer, and this fit has measured disturbances. "
                "Seed an AutoDMAC, or identify without them."
            )
        order = f"the fit's ξ is {', '.join(self.names[:n])}"
        C = np.zeros((0, n)) if controller.C is None else controller.C
        checks.require_shape("C", C, (len(C), n), order)
        with checks.concerning(f"ξ = [{', '.join(self.names[:n])}]"):
            controller.operating_point.check(n, len(self.u_offset))
        if (own := parameters.option(controller, "measured_disturbances")) not in (None, outside):
            raise ValueError(
                f"The controller's measured_disturbances are {list(own)}, but {order}, "
                f"which makes them {list(outside)}."
            )
        if not np.delete(np.asarray(C), outside, 1).any(1).all():
            raise ValueError(f"A row of C picks only measured disturbances, which no input can move: {order}.")
        return dataclasses.replace(controller, measured_disturbances=outside)

    def _without_dead_time(self, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
        """[A B] and ΦᵀΦ of the fit in which the inputs act at once."""
        phi, target, known = samples.regressors(self._past)
        phi, target = deviations(phi[known], target[known], self._past, np.r_[self.xi_offset, self.u_offset])
        return batch.solve(phi, target), phi.T @ phi

    @property
    def _past(self) -> History:
        return History.of(len(self.xi_offset), len(self.u_offset), self.history, 0)

    def _seed_with_history(self, controller: AutoDMAC) -> AutoDMAC:
        own, late = self._past, np.broadcast_to(self.dead_time, len(self.u_offset))
        dead_time = max(controller.dead_time, int(late.max()) + own.lags if late.any() else 0)
        past = History.of(own.n, own.m, self.history, dead_time)

        def column(layout: History, lag: int, j: int) -> int:
            return layout.size + j if lag == 0 else layout.measured + (lag - 1) * layout.m + j

        inputs = [column(past, lag + late[j], j) for lag in [*range(1, own.lags + 1), 0] for j in range(own.m)]
        theta, places = np.zeros((own.n, past.size + own.m)), [*range(own.measured), *inputs]
        theta[:, places] = np.hstack([self.A, self.B])[: own.n]
        each = np.asarray(scales(units_of(controller), own.n, own.m), float)
        columns = past.per_column(each[: own.n], each[own.n :], np)
        # The coefficients that the fit leaves out are known to be zero, about as well as the others are known.
        information = np.eye(len(columns)) * 1e-3
        information[np.ix_(places, places)] += self.information / np.outer(columns[places], columns[places])
        others = np.setdiff1d(np.arange(len(columns)), places)
        information[others, others] += 1 / np.diag(np.linalg.inv(information))[inputs].mean()
        P0, theta, units = np.linalg.inv(information), theta * columns / each[: own.n, None], units_of(controller)
        s, a = (
            np.asarray(units.scale_state(jnp.asarray(self.xi_offset))),
            units.scale_input(jnp.asarray(self.u_offset)),
        )
        return dataclasses.replace(
            controller,
            history=self.history,
            dead_time=dead_time,
            theta0=np.c_[theta, s - theta @ past.per_column(s, a, np)],
            P0=(P0 + P0.T) / 2,
        )

    @for_printing
    def __repr__(self) -> str:
        def show(name: str, value: Any) -> str:
            digits = {"float_kind": lambda x: f"{x: .6g}"}
            return f"{name} = " + np.array2string(value, 100, separator=", ", prefix=f"{name} = ", formatter=digits)  # pyright: ignore

        n, timing = len(self.xi_offset), "with no time column" if self.dt is None else f"{self.dt:.4g} apart"
        size = np.sqrt(np.diag(self.information))  # A coefficient whose effect is only round-off is shown as 0.
        theta = np.hstack([self.A, self.B])[:n]
        A, B = np.hsplit(np.where(np.abs(theta) * size < 1e-12 * size[:n, None], 0, theta), [len(self.A)])
        matrices = {f"A[:{n}]": A, f"B[:{n}]": B} if self.history else {"A": A, "B": B}
        vectors = {name: getattr(self, name) for name in ("xi_offset", "u_offset", "rms_error", "held_out_error")}
        lines = [
            f"Fit to {self.pairs:,} pairs of samples {timing}; {self.gaps:,} left out at gaps",
            f"clock: {self.clock or 'none, so each row is taken as the next sample'}",
            *(
                f"xi[{i}] is {self.names[i]}, a measured disturbance: not modelled"
                for i in self.measured_disturbances
            ),
            *(show(name, value) for name, value in (matrices | vectors).items() if value is not None),
            f"excitation = {self.excitation:.3g} (1 is ideal, 0 is none)",
        ]
        return "\n".join([*lines, *self.notes])
