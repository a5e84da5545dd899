"""The derivatives of the plant, and of the controller with its learning stopped."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int, PyTree, Scalar

from .._arguments.functions import has_users_code
from .._control import Controller, questions
from .._control.frozen import frozen_step
from .._control.limits import within
from .._control.reduction import Sensors, sensors_of
from .._loop import stepping
from .._loop.experiment import Experiment
from ..plants._custom import observed
from ..plants._delay import dead_time, felt_shape
from ..plants._plant import n_floats
from ..plants._sampling import equations
from . import slopes

MOST_STATES = 2000  # Of the plant, its dead time and the controller together.


class Linearisation(NamedTuple):
    """A loop about one point. The plant feels each input by one path, or by several with their own dead times."""

    A: Float[Array, "x x"]
    B: Float[Array, "x paths m"]
    C: Float[Array, "n x"]
    delay: Float[Array, "paths m"]  # In samples.
    is_continuous: Bool[Array, ""]  # Whether A and B give ẋ.
    dt: Scalar
    controller: Float[Array, "c+m c+n"]  # From its state and ξ to its next state and u.
    status: Int[Array, ""]
    tracks: Bool[Array, ""]
    on_limit: Bool[Array, ""]
    is_rounded: Bool[Array, ""]  # Whether a slope is that of a staircase.
    is_ours: Bool[Array, ""]  # Whether the controller is, so that a gain of zero is truly one.


def at_end(experiment: Experiment, seed: Int[Array, ""], steps: Int[Array, ""]) -> tuple[Linearisation, PyTree]:
    """The loop at the end of a run, and the controller's state there."""
    end = stepping.ending(experiment, seed, steps)
    plant, n = end.plant, n_floats(end.plant)

    def moved(point: Array) -> Array:
        return equations(plant)(end.t, end.x.at[:n].set(point[:n]), point[n:].reshape(felt_shape(plant)))[:n]

    AB, rounds = slopes.of(moved, jnp.append(end.x[:n], jnp.broadcast_to(end.felt, felt_shape(plant))))
    C, reads_coarsely = slopes.of(lambda x: observed(plant, end.t, end.x.at[:n].set(x)), end.x[:n])
    B, delay = AB[:, n:].reshape(n, -1, plant.n_inputs), dead_time(plant)
    samples = jnp.broadcast_to(0 if delay is None else delay / plant.dt, B.shape[1:])
    law, acts_coarsely = of_controller(end.controller, end.state, observed(plant, end.t, end.x), end.reference)
    return Linearisation(
        *(AB[:, :n], B, C, samples, jnp.array(hasattr(plant, "vector_field")), plant.dt, law),
        *(end.status, end.tracks, is_on_limit(end.controller, end.u)),
        is_rounded=rounds | reads_coarsely | acts_coarsely,
        is_ours=jnp.array(not has_users_code(end.controller)),
    ), end.state


def of_controller(
    controller: Controller, state: PyTree, xi: Float[Array, " n"], reference: Float[Array, " p"]
) -> tuple[Float[Array, "c+m c+n"], Bool[Array, ""]]:
    """[[A, B], [C, D]], over the numbers in the state that a frozen step changes, and whether it rounds."""
    if (sensors := sensors_of(state)) and sensors.watch:  # The readings may hold those of a broken sensor.
        xi, state = sensors.watch.believed, dataclasses.replace(state, sensors=Sensors(sensors.basis, None))
    controller, state = questions.for_small_signals(controller, state)
    step, (leaves, structure) = frozen_step(controller), jax.tree.flatten(state)

    def stepped(leaves: list[Array], xi: Array) -> tuple[list[Array], Array]:
        after, decision = step(jax.tree.unflatten(structure, leaves), xi, reference, jax.random.key(0))
        return jax.tree.leaves(after), jnp.asarray(decision.u, float)

    moving: list[int] = []

    def find_moving(leaves: list[Array], xi: Array) -> None:
        pairs = enumerate(zip(stepped(leaves, xi)[0], leaves, strict=True))
        moving.extend(i for i, (new, old) in pairs if new is not old and eqx.is_inexact_array(old))

    jax.eval_shape(find_moving, leaves, xi)
    point, unravel = ravel_pytree(([leaves[i] for i in moving], xi))
    require_size(len(point) - len(xi) * bool(sensors), "The controller's state")

    def flat(point: Array) -> Array:
        own, xi = unravel(point)
        changed = dict(zip(moving, own, strict=True))
        after, u = stepped([changed.get(i, x) for i, x in enumerate(leaves)], xi)
        return jnp.concatenate([*(jnp.ravel(after[i]) for i in moving), u])

    if has_users_code(controller) and not sensors:
        return slopes.of(flat, point)
    # Behind modes there are far fewer results than readings, so the reverse mode takes fewer passes.
    return (jax.jacrev if sensors else jax.jacfwd)(flat)(point), jnp.array(False)


def is_on_limit(controller: Controller, u: Float[Array, " m"]) -> Bool[Array, ""]:
    """Whether an input is within a thousandth of the limits' range from one of them."""
    inner = questions.unwrapped(controller)
    low, high = (within(inner, jnp.full_like(u, end)) for end in (-jnp.inf, jnp.inf))
    slack = jnp.where(jnp.isfinite(high - low), (high - low) / 1000, 0)
    return ((jnp.abs(u - low) <= slack) | (jnp.abs(u - high) <= slack)).any()


def require_size(states: int, what: str) -> None:
    if states > MOST_STATES:
        raise ValueError(f"{what} has {states:,} numbers, and margins are found for at most {MOST_STATES:,}.")
