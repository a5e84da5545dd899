"""What `simulate` and `sweep` need from a controller."""

import abc
import contextlib
import inspect
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray, PyTree

from .._arguments import checks, fingerprint, reprs
from .._arguments.fingerprint import Fingerprint
from .._arguments.functions import a_key, floats, has_users_code
from .._numerics.linalg import matvec
from ..plants._plant import Plant


class Decision(eqx.Module):
    """What a controller did at one step. Only `u` is required; the rest is recorded if given.

    Attributes:
        u: The input to apply.
        v: The excitation that `u` includes.
        q: The integrator state that produced `u`.
        theta: The model [A B] that produced `u`.
        K: The gain that produced `u`.
        held: Whether the design failed, so that the previous gain was kept.
        extras: Signals of your own, by name. They are in `Trajectory.extras`, and a study can `keep` them.
    """

    u: Float[Array, " m"]
    v: Float[Array, " m"] | None = None
    q: Float[Array, " p"] | None = None
    theta: Float[Array, "n n+m"] | None = None
    K: Float[Array, "m n+p"] | None = None
    held: Bool[Array, ""] | bool = False
    extras: dict[str, Array] | None = None


class Controller(eqx.Module):
    """The base class of controllers. Subclass it with `init` and `step` to simulate your own.

    The other methods are optional. Numeric fields can be replaced, swept and tuned by name.

    Attributes:
        C: The tracked outputs, y = Cξ. A vector is one output. None regulates ξ to rest.
    """

    C: Float[Array, "p n"] | None = eqx.field(converter=checks.optional(checks.matrix("C")))

    @abc.abstractmethod
    def init(self, n_measured: int, n_inputs: int) -> PyTree:
        """The state before the first sample."""

    @abc.abstractmethod
    def step(
        self, state: Any, xi: Float[Array, " n"], reference: Float[Array, " p"], key: PRNGKeyArray
    ) -> tuple[PyTree, Decision]:
        """The next state and this sample's decision. Must be pure; `key` is new at each step."""

    def frozen_step(
        self, state: Any, xi: Float[Array, " n"], reference: Float[Array, " p"], key: PRNGKeyArray
    ) -> tuple[PyTree, Decision]:
        """`step` without learning or probing, for `margins` and `OnlineController.freeze`."""
        return self.step(state, xi, reference, key)

    def on_applied(self, state: Any, u: Float[Array, " m"]) -> PyTree:
        """The state, knowing that `u` was applied in place of the last decision."""
        return state

    def on_missing(self, state: Any) -> PyTree:
        """The state after a sample with no measurement. `step` is skipped, and the last input held."""
        return state

    def on_restart(self, state: Any, u: Float[Array, " m"]) -> PyTree:
        """The state for a new episode, which starts under the input `u`. By default, as after a gap."""
        return hook(self, "on_applied")(hook(self, "on_missing")(state), u)

    def at_rest(self, n_measured: int, n_inputs: int) -> tuple[Float[Array, " n"], Float[Array, " m"]]:
        """The ξ to regulate to without `C`, and the input that acted before the first sample."""
        return jnp.zeros(n_measured), jnp.zeros(n_inputs)

    def weight_sizes(self, n_measured: int, n_inputs: int) -> dict[str, int]:
        """The fields that stand for positive definite matrices, with their sizes, for `tune` and `sweep`."""
        return {}

    def explain(self, xi: np.ndarray, u: np.ndarray, reference: np.ndarray) -> list[str]:
        """Likely reasons why these samples, one to a row, do not track. `simulate` gives each as a warning."""
        return []

    def for_plant(self, plant: Plant) -> "Controller":
        """The controller to simulate with this plant. Only a baseline may look at it."""
        return self

    def __repr__(self) -> str:
        return reprs.wrapped(self)


def output(controller: Controller, xi: Float[Array, " n"]) -> Float[Array, " p"]:
    """y = Cξ, or ξ itself without `C`."""
    return xi if controller.C is None else matvec(controller.C, xi)


def hook(controller: Controller, name: str) -> Callable[..., Any]:
    """One of the optional methods. A field, or a method with other arguments, only shares its name."""
    arguments = list(inspect.signature(getattr(Controller, name)).parameters)[1:]
    for cls in type(controller).__mro__:
        if hasattr(member := vars(cls).get(name), "__get__") and callable(getattr(cls, name)):
            method = member.__get__(controller, type(controller))  # pyright: ignore
            with contextlib.suppress(TypeError):
                inspect.signature(method).bind(*arguments)
                return method
    raise AssertionError("Controller itself has every optional method.")


def settled(controller: Controller, state: PyTree, n_measured: int) -> PyTree:
    """A state from `init` in the types that `step` gives it: a plain 0 may stand for floats."""
    if not has_users_code(controller):
        return state

    def stepped(state: PyTree, xi: Array, key: PRNGKeyArray) -> PyTree:
        return controller.step(state, xi, output(controller, xi), key)[0]

    def widened(old: Any, new: jax.ShapeDtypeStruct) -> Array:
        if checks.is_key(old) or (old.shape != new.shape and (old.size != 1 or old.ndim > new.ndim)):
            return old
        return jnp.broadcast_to(old, new.shape).astype(jnp.promote_types(old.dtype, new.dtype))

    state = jax.tree.map(jnp.asarray, state)
    while True:  # One entry may hand its type to the next.
        after = jax.eval_shape(stepped, state, floats(n_measured), a_key())
        if jax.tree.structure(after) != jax.tree.structure(state):
            raise TypeError(f"step must return a state like that of init, {state}, but it gave {after}.")
        state, before = jax.tree.map(widened, state, after), state
        if fingerprint.shapes_of(state) == fingerprint.shapes_of(before):
            return state


def identity(controller: Controller, n_measured: int, n_inputs: int, plant: Plant) -> Fingerprint | None:
    """What a user's own class computes now, in a run. The package's classes need no fingerprint."""
    if not has_users_code(controller):
        return None

    def every_method(parts: tuple, xi: Array, key: PRNGKeyArray) -> list[Array]:
        own = hook(parts[0], "for_plant")(parts[1])
        start = jax.tree.map(jnp.asarray, own.init(n_measured, n_inputs))
        rest = hook(own, "at_rest")(n_measured, n_inputs)
        return jax.tree.leaves((start, own.step(start, xi, output(own, xi), key), rest))

    return fingerprint.of_module(every_method, (controller, plant), floats(n_measured), a_key())
