"""The closed loop, as one `lax.scan`."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int, PyTree

from . import _checks as checks
from ._experiment import Experiment
from ._metrics import Totals
from ._status import Status
from ._trajectory import Trajectory
from .plants._plant import State, draw


class _Loop(NamedTuple):
    x: State
    controller: PyTree
    totals: Totals
    status: Int[Array, ""]
    valid_steps: Int[Array, ""]


def run(experiment: Experiment, seed: Int[Array, ""]) -> Trajectory:
    """`simulate`, untransformed. Under `jit`, signals that the caller drops are never stored."""
    plant, controller = experiment.plant, experiment.controller
    start_key, control_key = jax.random.split(jax.random.key(seed, impl="philox4x32"))
    x0 = plant.start(start_key) if experiment.x0 is None else draw(experiment.x0, start_key)
    scale = lax.stop_gradient(jnp.maximum(1, jnp.maximum(jnp.abs(x0).max(), jnp.abs(experiment.reference).max())))
    bound = experiment.divergence_limit * scale

    def step(loop: _Loop, k: Int[Array, ""]) -> tuple[_Loop, dict[str, Any]]:
        live, t = loop.status == Status.OK, k * plant.dt
        xi = plant.observe(loop.x)
        y, r = controller.output(xi), jnp.broadcast_to(experiment.reference, experiment.n_outputs)
        state, decision = controller._step_if(live, loop.controller, xi, r, jax.random.fold_in(control_key, k))
        x, integrated = plant.advance(t, loop.x, decision.u, live, bound)

        status = jnp.where(live, _judge(x, integrated, scale, bound), loop.status)
        totals = loop.totals.add(k, experiment.steps, y - r, decision.u, decision.held, experiment.tolerance)
        signals = {"t": t, "x": loop.x, "xi": xi, "y": y, "r": r} | vars(decision)
        return _Loop(
            jnp.where(status == Status.OK, x, loop.x), state, totals, status, loop.valid_steps + live
        ), signals

    # The reverse pass keeps each step's carry and Riccati solution, and recomputes the rest.
    step = jax.checkpoint(step, prevent_cse=False, policy=jax.checkpoint_policies.save_only_these_names("riccati"))
    start = _Loop(x0, controller.init(plant.n_measured, plant.n_inputs), Totals.zero(), jnp.int32(0), jnp.int32(0))
    end, signals = lax.scan(step, start, jnp.arange(experiment.steps, dtype=jnp.int32))
    metrics = end.totals.metrics(experiment.steps, plant.dt, end.status == Status.OK)
    return Trajectory(**signals, status=end.status, valid_steps=end.valid_steps, metrics=metrics)


def _judge(x: State, integrated: Array, scale: Array, bound: Array) -> Int[Array, ""]:
    """The status of a run that has just reached x."""
    size = jnp.abs(x).max()
    # A state that is running away makes its equation stiff, so the solver often gives up before
    # the bound is reached. Halfway there, on a log scale, divergence is the cause.
    diverged = ~(size <= jnp.where(integrated, bound, jnp.sqrt(scale * bound)))
    return jnp.select([diverged, ~integrated], [Status.DIVERGED, Status.INTEGRATION_FAILED]).astype(jnp.int32)


_run = eqx.filter_jit(run)


def as_seeds(name: str, value: Any, ndim: int) -> Any:
    """Seeds as unsigned 32-bit integers, so that every way to write a seed gives the same run."""
    try:
        seeds = checks.real(name, value, ndim)
    except TypeError:
        seeds = None
    if seeds is None or seeds.dtype.kind not in "iu":
        raise TypeError(f"{name} must be {'integers' if ndim else 'an integer'}, got {value!r}.")
    if not checks.is_traced(seeds) and not 0 <= int(seeds.min()) <= int(seeds.max()) < 2**32:
        raise ValueError(f"{name} must be from 0 to 2³² − 1, got {value!r}.")
    return seeds.astype(np.uint32)


def simulate(experiment: Experiment, seed: Any = 0) -> Trajectory:
    """Run the closed loop once. Pure, so it works under `jit`, `vmap` and `grad`.

    ```python
    run = dmac.simulate(dmac.examples.van_der_pol(), seed=3)
    assert run.status == dmac.Status.OK
    ```

    Args:
        experiment: What to run.
        seed: An integer, possibly traced, that fixes x0 and all noise.
    """
    if not isinstance(experiment, Experiment):
        raise TypeError(f"experiment must be a dmac.Experiment, got {experiment!r}.")
    return _run(experiment, as_seeds("seed", seed, 0))
