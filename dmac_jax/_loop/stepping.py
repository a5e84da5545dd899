"""The closed loop: one sample, and the two ways to repeat it."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, PRNGKeyArray, PyTree, Scalar

from .._arguments import checks, signals
from .._control import questions, reduction
from .._control.interface import Controller, hook, output, settled
from .._control.limited import is_stock
from .._numerics import loops
from .._numerics.batching import select, skipped_unless
from .._numerics.randomness import Keys, at_step
from .._outcomes.metrics import Totals
from .._outcomes.response import Move, StepResponse
from .._outcomes.status import Status
from ..plants._custom import observed
from ..plants._delay import Line, delayed, filled
from ..plants._integration import Extent, Sample
from ..plants._noisy import Noisy
from ..plants._plant import Plant, State, draw, n_floats
from ..plants._sampling import advance
from . import schedule
from .clock import Clock
from .experiment import Experiment, bounds_of
from .sizes import checked_extras
from .trajectory import Trajectory

Step = Int[Array, ""]


class _Carry(NamedTuple):
    x: State
    peak: State
    line: Line | None
    controller: PyTree
    totals: Totals
    response: StepResponse
    beyond: PyTree  # How far ξ has passed the controller's bounds, if it has any.
    status: Int[Array, ""]
    valid_steps: Int[Array, ""]


class _Loop(NamedTuple):
    """What stays the same throughout a run."""

    experiment: Experiment
    controller: Controller
    steps: Step | int
    keys: Keys
    clock: Clock
    x0: State
    reversible: bool
    move: Move = None  # pyright: ignore
    keep: tuple[str, ...] = ()  # Of the signals that the controller offers.

    @classmethod
    def of(cls, experiment: Experiment, seed: Int[Array, ""], steps: Step | int, reversible: bool) -> "_Loop":
        arrays, others = eqx.partition(experiment, eqx.is_array)
        arrays, seed = loops.varying_alike((arrays, seed))
        experiment = eqx.combine(arrays, others)
        keys, plant = Keys.of(seed), experiment.plant
        x0 = plant.start(keys.start) if experiment.x0 is None else draw(experiment.x0, keys.start)
        controller = hook(experiment.controller, "for_plant")(plant)
        loop = cls(experiment, controller, steps, keys, Clock.of(plant.dt), x0, reversible)
        return loop._replace(
            move=Move.of(loop.reference, steps, signals.varies(experiment.reference, (experiment.n_outputs,)))
        )

    def at_rest(self) -> tuple[Array, Array]:
        return hook(self.controller, "at_rest")(self.experiment.plant.n_measured, self.experiment.plant.n_inputs)

    def start(self) -> _Carry:
        plant, zero = self.experiment.plant, jnp.int32(0)
        state = settled(self.controller, self.controller.init(plant.n_measured, plant.n_inputs), plant.n_measured)
        line = filled(plant, self.at_rest()[1])
        response = StepResponse.zero(self.experiment.n_outputs)
        beyond = jnp.zeros(plant.n_measured) if bounds_of(self.experiment) else None
        carry = _Carry(self.x0, jnp.abs(self.x0), line, state, Totals.zero(), response, beyond, zero, zero)
        return loops.varying_alike(carry, self.experiment.tolerance)

    def reference(self, k: Step) -> Array:
        r = signals.at(self.experiment.reference, (self.experiment.n_outputs,), k, self.clock.at(k))
        return r + self.at_rest()[0] if self.controller.C is None else r

    def controller_at(self, k: Step) -> Controller:
        return schedule.applied(self.experiment, "controller", self.controller, k, self.clock.at(k))

    def sample(self, now: _Carry, k: Step) -> tuple[_Carry, dict[str, Any]]:
        """Measure, decide, and let the plant move. Returns the next carry, and this step's signals.

        Under `vmap` a failed run is computed with the rest. It stands still at its last good state, since a loop
        of the user's might never end on NaN.
        """
        experiment, keys, t, r = self.experiment, self.keys, self.clock.at(k), self.reference(k)
        going, plant = now.status == Status.OK, _plant_at(experiment, k, t)
        true_xi = observed(plant, t, now.x)
        read = plant.read(t, now.x) if isinstance(plant, Noisy) else true_xi
        xi = _noisy(read, experiment.sensor_noise, keys.sensors, k)

        # Without a measurement, ours hold their state, and DMAC skips a design that would hold up the batch.
        can_skip, controller = is_stock(self.controller), self.controller_at(k)
        seen = jnp.where(going, xi, jnp.nan) if can_skip else xi
        state, decision = controller.step(now.controller, seen, r, at_step(keys.controller, k))
        checks.require_shape("The controller's u", decision.u, (experiment.plant.n_inputs,), "one entry per input")
        true_xi = reduction.filled(state, true_xi)
        y, true_y = output(self.controller, reduction.filled(state, xi)), output(self.controller, true_xi)

        n = n_floats(plant)  # The rest of x is neither noisy nor ever too large.
        scale = lax.stop_gradient(jnp.maximum(jnp.maximum(1, jnp.abs(self.x0[:n]).max()), jnp.abs(r).max()))
        extent = Extent(now.peak, 1e-11 * jnp.linalg.norm(now.peak), experiment.divergence_limit * scale)
        line, u = delayed(plant, now.line, k, _disturbed(experiment, decision.u, k, t))
        x, integrated = advance(
            Sample(plant, t, now.x, jnp.where(going, u, 0), lax.stop_gradient(extent), going), self.reversible
        )
        noisy = _noisy(x[:n], experiment.process_noise, keys.process, k)
        x = noisy if n == len(x) else x.at[:n].set(noisy)

        status = jnp.where(
            going, _judge(noisy, jnp.concatenate([y, decision.u]), integrated, scale, extent.bound), now.status
        )
        totals = now.totals.add(k, self.steps, y - r, true_y - r, decision.u, decision.held, experiment.tolerance)
        response = now.response.add(k, self.move, true_y)
        beyond = bounds.farthest(now.beyond, true_xi) if (bounds := bounds_of(experiment)) else None
        x = jnp.where(status == Status.OK, x, now.x)
        state = state if can_skip else select(status == Status.OK, state, now.controller)
        peak = lax.stop_gradient(jnp.maximum(now.peak, jnp.abs(x)))
        after = _Carry(
            x, peak, line, state, totals, response, beyond, status, jnp.where(going, k + 1, now.valid_steps)
        )
        offered = questions.offered(controller, state) if self.keep else {}
        extras = {name: x for name, x in offered.items() if name in self.keep} | checked_extras(decision)
        return after, {"x": now.x, "xi": xi, "y": y, "true_y": true_y} | vars(decision) | {"extras": extras}

    def finish(self) -> tuple[Step, _Carry, Array]:
        """Run to the end, or to a failure. Returns the samples taken, the last carry and the last input."""

        def advanced(carry: tuple[Step, _Carry, Array]) -> tuple[Step, _Carry, Array]:
            after, row = self.sample(carry[1], carry[0])
            return carry[0] + 1, after, jnp.asarray(row["u"], float)

        start = jnp.int32(0), self.start(), jnp.zeros(self.experiment.plant.n_inputs)
        return loops.while_loop(lambda now: (now[0] < self.steps) & (now[1].status == Status.OK), advanced, start)

    def metrics(self, end: _Carry) -> dict[str, Scalar]:
        """The metrics by name. They are NaN for a failed run."""
        dt, tolerance = self.experiment.plant.dt, self.experiment.tolerance
        values = end.totals.metrics(self.steps, dt) | end.response.metrics(self.move, dt, tolerance)
        if bounds := bounds_of(self.experiment):
            values |= bounds.metrics(end.beyond)
        return {name: jnp.where(end.status == Status.OK, value, jnp.nan) for name, value in values.items()}


def outcome(experiment: Experiment, seed: Int[Array, ""], steps: Step) -> dict[str, Array]:
    """The status and metrics of a run. Nothing is recorded, so `steps` is a number like any other."""
    loop = _Loop.of(experiment, seed, steps, reversible=False)
    end = loop.finish()[1]
    return {"status": end.status, **loop.metrics(end)}


class Ending(NamedTuple):
    """The loop after the last sample of a run, or after the last good one."""

    plant: Plant  # Like the controller, with its scheduled parameters as they were then.
    controller: Controller
    t: Scalar
    x: State
    state: PyTree  # The controller's.
    u: Array  # Its last input,
    felt: Array  # and that with the disturbance.
    reference: Array
    status: Int[Array, ""]
    tracks: Array


def ending(experiment: Experiment, seed: Int[Array, ""], steps: Step) -> Ending:
    loop = _Loop.of(experiment, seed, steps, reversible=False)
    taken, end, u = loop.finish()
    t, tracks = loop.clock.at(k := taken - 1), end.totals.true_late_error < experiment.tolerance
    signals = u, _disturbed(experiment, u, k, t), loop.reference(k)
    return Ending(
        _plant_at(experiment, k, t), loop.controller_at(k), t, end.x, end.controller, *signals, end.status, tracks
    )


def run(experiment: Experiment, seed: Int[Array, ""], reversible: bool, keep: tuple[str, ...] = ()) -> Trajectory:
    """`simulate`, untransformed. Under `jit`, signals that the caller drops are never stored.

    Unless it is `reversible`, it has only forward derivatives, and is quicker to trace.
    """
    loop = _Loop.of(experiment, seed, experiment.steps, reversible)._replace(keep=keep)
    sample, start = jax.jit(lambda now, k: loop.sample(now, k)), loop.start()
    blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), sample.eval_shape(start, jnp.int32(0))[1])

    def step(carry: tuple[_Carry, dict], k: Step) -> tuple[tuple[_Carry, dict], dict]:
        """Once a run has failed, it stands still and repeats its last row."""
        (now, last), going = carry, carry[0].status == Status.OK
        after, row = skipped_unless(going, lambda: sample(now, k), carry)
        row = select(going, row, last)
        return loops.varying_alike((after, row)), row | {"t": loop.clock.at(k), "r": loop.reference(k)}

    # The reverse pass keeps each step's carry and Riccati solution, and recomputes the rest.
    policy = jax.checkpoint_policies.save_only_these_names("riccati")
    (end, _), recorded = lax.scan(
        jax.checkpoint(step, prevent_cse=False, policy=policy) if reversible else step,  # pyright: ignore
        loops.varying_alike((start, blank)),
        jnp.arange(experiment.steps, dtype=jnp.int32),
    )
    return Trajectory(**recorded, status=end.status, valid_steps=end.valid_steps, metrics=loop.metrics(end))


def _noisy(value: Array, deviation: Array | None, key: PRNGKeyArray, k: Step) -> Array:
    return value if deviation is None else value + deviation * jax.random.normal(at_step(key, k), value.shape)


def _disturbed(experiment: Experiment, u: Array, k: Step, t: Scalar) -> Array:
    return u if experiment.disturbance is None else u + signals.at(experiment.disturbance, u.shape, k, t)


def _plant_at(experiment: Experiment, k: Step, t: Scalar) -> Plant:
    """The plant with its scheduled parameters at their values for this sample."""
    return schedule.applied(experiment, "plant", experiment.plant, k, t)


def _judge(x: State, others: Array, integrated: Array, scale: Array, bound: Array) -> Int[Array, ""]:
    """The status of a run that has just reached x. The `others` must be finite too."""
    # A state that is running away makes its equation stiff, so the solver often gives up before
    # the bound is reached. Halfway there, on a log scale, divergence is the cause.
    within = jnp.abs(x) <= jnp.where(integrated, bound, jnp.sqrt(scale * bound))
    fine = within.all() & jnp.isfinite(others).all()
    return jnp.where(fine, jnp.where(integrated, 0, int(Status.INTEGRATION_FAILED)), int(Status.DIVERGED)).astype(
        jnp.int32
    )
