"""From a plant's equations, continuous or discrete, to its step from one sample to the next."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Scalar

from .._arguments.fingerprint import has_own_rules
from .._numerics.linalg import expm
from ._derivatives import integrated, transition
from ._integration import Sample, State, integrate


class _Fixed(eqx.Module):
    """A plant's equations as they are now.

    JAX keeps a trace, and runs its rules for derivatives and batches only when a later call needs them. By then the
    user's function may compute something else.
    """

    program: Any = eqx.field(static=True)
    constants: list[Any]

    def __call__(self, t: Scalar, x: State, u: Array) -> State:
        return jax.core.eval_jaxpr(self.program, self.constants, t, x, u)[0]  # pyright: ignore


def _fixed(equations: Callable[..., State], *args: Array) -> Callable[..., State]:
    traced = jax.make_jaxpr(lambda *args: equations(*args))(*args)
    # A rule of the user's may close over the parameters of this trace. Such functions are kept apart by origin.
    return equations if has_own_rules(traced) else _Fixed(traced.jaxpr, list(traced.consts))


class _Flow(eqx.Module):
    """What the integration needs of a continuous plant."""

    vector_field: Callable[..., State]
    dt: Scalar
    rtol: Scalar
    atol: Scalar
    solver: Any = eqx.field(static=True)
    max_steps: int = eqx.field(static=True)


def equations(plant: Any) -> Any:
    """The plant's `vector_field`, or its `transition`."""
    return getattr(plant, "vector_field", None) or plant.transition


def advance(sample: Sample, reversible: bool) -> tuple[State, Bool[Array, ""]]:
    """The state one sample after (t, x), with u held, and whether the solver got there.

    Forward derivatives always work. `reversible` adds the rules that the reverse mode needs.
    """
    plant, t, x, u, *_ = sample
    fixed = _fixed(equations(plant), t, x, u)
    if hasattr(plant, "vector_field"):
        flow = _Flow(fixed, plant.dt, plant.rtol, plant.atol, plant.solver, plant.max_steps)
        return (integrated if reversible else integrate)(sample._replace(plant=flow))[:2]
    return transition((fixed, t, x, u)) if reversible else fixed(t, x, u), jnp.array(True)


def linearise(plant: Any, x: State, u: Array) -> Float[Array, "states states+inputs"]:
    """[A B] of the sampled plant about this point, at t = 0."""
    jacobian = jnp.hstack(jax.jacfwd(equations(plant), (1, 2))(jnp.zeros(()), x, u))
    return held(jacobian, plant.dt) if hasattr(plant, "vector_field") else jacobian


def held(continuous: Float[Array, "n n+m"], dt: Scalar) -> Float[Array, "n n+m"]:
    """[A B] of a continuous linear system under a zero-order hold."""
    n, size = continuous.shape
    return expm(dt * jnp.pad(continuous, ((0, size - n), (0, 0))))[:n]
