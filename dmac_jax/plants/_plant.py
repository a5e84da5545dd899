"""What the simulation needs from a plant."""

import abc
from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray, Scalar

from .._arguments import checks, fingerprint, reprs
from .._arguments.fingerprint import Fingerprint
from .._arguments.functions import Function, a_key, as_they_stand, floats, function, has_users_code, or_function
from .._machine import single
from . import _delay, _naming, _sampling, _solvers
from ._integration import Extent, Sample
from ._pytrees import Constant, Layout, is_numbers, is_pytree, with_arrays

State = Float[Array, " states"]
Input = Float[Array, " inputs"]


def initial_state(value: Any) -> Any:
    """A converter to a vector or a function. A pytree is left for `traced_initial_state`."""
    return value if is_pytree(value) else or_function("x0", checks.vector("x0"))(value)


def traced_initial_state(x0: Any, layout: Layout | None) -> Any:
    """x0 as a vector, or as a function of a key that gives one, for a plant whose state has this layout."""
    if is_pytree(x0):
        if layout is None and not is_numbers(x0):
            raise TypeError(
                f"x0 must be a vector, got a {type(x0).__name__}. A pytree needs a plants.ODE or a plants.Map "
                "whose own x0 is one."
            )
        x0 = checks.vector("x0")(x0) if layout is None else function("x0")(Constant(with_arrays(x0)))
    return x0.noting(layout=layout).traced("x0(key)", a_key()) if isinstance(x0, Function) else x0


def as_vector(plant: "Plant", x0: Any) -> Any:
    """A pytree as the plant's x. Anything else stays as it is."""
    if not is_pytree(x0):
        return x0
    return traced_initial_state(x0, None) if (layout := layout_of(plant)) is None else layout.flatten(x0)


def layout_of(plant: "Plant") -> Layout | None:
    """How the plant's state lies in x, if it is a pytree."""
    return plant.x0.code.layout if isinstance(plant.x0, Function) else None


def n_floats(plant: "Plant") -> int:
    """How many entries of x are real numbers. The rest stand for a pytree's integers, booleans and keys."""
    return plant.n_states if (layout := layout_of(plant)) is None else layout.floats


def draw(x0: Array | Function, key: PRNGKeyArray) -> State:
    """The initial state that an array, or a function of a key, stands for."""
    return jnp.ravel(x0(key)) if isinstance(x0, Function) else x0


def size_of(vector: Array | Function) -> int:
    """The length of a vector, or of what a traced function returns."""
    shape = vector.code.shape if isinstance(vector, Function) else vector.shape
    if isinstance(vector, Function) and len(shape) > 1:
        raise ValueError(f"{vector.code.name} must return a vector, got {checks.describe(shape)}.")
    return shape[0] if shape else 1


def trace_initial_state(owner: Any, layout: Layout | None) -> None:
    object.__setattr__(owner, "x0", traced_initial_state(owner.x0, layout))


def check_initial_state(x0: Array | Function | None, n_states: int) -> None:
    if x0 is not None and (size := size_of(x0)) != n_states:
        raise ValueError(f"x0 must have one entry per state of the plant ({n_states}), got {size}.")


class Plant(eqx.Module):
    """A sampled-data system. Without `x0`, each entry of the initial state is standard normal."""

    _: KW_ONLY
    dt: Scalar = eqx.field(default=1.0, converter=checks.positive("dt"))
    x0: Array | Function | None = eqx.field(default=None, converter=initial_state)
    delay: Array | None = eqx.field(default=None, converter=checks.optional(checks.non_negative("delay", 2)))
    signal_names: Any = eqx.field(default=None, static=True, metadata={"label": True})

    def __check_init__(self) -> None:
        _delay.check(self, by_path=hasattr(self, "f"))
        trace_initial_state(self, layout_of(self))
        check_initial_state(self.x0, self.n_states)
        _naming.check(self)

    def __repr__(self) -> str:
        return reprs.wrapped(self)

    @property
    @abc.abstractmethod
    def n_states(self) -> int: ...

    if TYPE_CHECKING:  # A field in some plants, and a property in others.

        @property
        def n_inputs(self) -> int: ...

    @property
    def n_measured(self) -> int:
        return self.n_states

    @property
    def fully_measured(self) -> bool:
        """Whether ξ is x itself."""
        return True

    def start(self, key: PRNGKeyArray) -> State:
        """An initial state."""
        return jax.random.normal(key, (self.n_states,)) if self.x0 is None else draw(self.x0, key)

    def observe(self, x: State) -> Float[Array, " measured"]:
        """The measured state ξ."""
        return x

    def advance(self, t: Any, x: Any, u: Any) -> tuple[State, Bool[Array, ""]]:
        """The state one sample after (t, x), with u held, and whether the solver got there.

        `delay` plays no part.
        """
        x, u = checks.vector("x")(as_vector(self, x)), checks.vector("u")(u)
        checks.require_shape("x", x, (self.n_states,), "one entry per state")
        checks.require_shape("u", u, (self.n_inputs,), "one entry per input")
        return single.call(_advance, identity(self), as_they_stand(self), checks.as_array(t), x, u)


def _advance(plant: Plant, t: Scalar, x: State, u: Input) -> tuple[State, Bool[Array, ""]]:
    extent = lax.stop_gradient(Extent(jnp.abs(x), 1e-11 * jnp.abs(x).max(), jnp.array(jnp.inf)))
    sample = Sample(plant, t, x, jnp.broadcast_to(u, _delay.felt_shape(plant)), extent, jnp.array(True))
    return _sampling.advance(sample, reversible=True)


class DiscretePlant(Plant):
    """A plant given by x⁺ = transition(t, x, u)."""

    @abc.abstractmethod
    def transition(self, t: Scalar, x: State, u: Input) -> State: ...


class ContinuousPlant(Plant):
    """A plant given by ẋ = vector_field(t, x, u)."""

    _: KW_ONLY
    solver: Any = eqx.field(default="Tsit5", converter=_solvers.as_solver, static=True)
    rtol: Scalar = eqx.field(default=1e-6, converter=checks.non_negative("rtol"))
    atol: Scalar = eqx.field(default=1e-8, converter=checks.positive("atol"))
    max_steps: int = eqx.field(default=1000, converter=checks.integer("max_steps", most=2**31 - 1), static=True)

    @abc.abstractmethod
    def vector_field(self, t: Scalar, x: State, u: Input) -> State: ...


def identity(plant: Plant) -> Fingerprint | None:
    """What a user's own subclass computes now. The package's classes need no fingerprint."""
    if not has_users_code(plant):
        return None

    def every_method(plant: Plant, t: Scalar, x: State, u: Input, key: PRNGKeyArray) -> tuple:
        return plant.start(key), plant.observe(x), _sampling.equations(plant)(t, x, u)

    return fingerprint.of_module(
        every_method, plant, floats(), floats(plant.n_states), floats(*_delay.felt_shape(plant)), a_key()
    )
