"""Plants from the user's own functions."""

import contextlib
from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PyTree, Scalar, ScalarLike

from .._arguments import checks
from .._arguments.functions import (
    Function,
    a_key,
    floats,
    function,
    required_arguments,
    trace_field,
    trial_call,
)
from ._delay import felt_shape
from ._plant import (
    ContinuousPlant,
    DiscretePlant,
    Input,
    Plant,
    State,
    initial_state,
    layout_of,
    n_floats,
    size_of,
    traced_initial_state,
)
from ._pytrees import Layout, is_numbers, is_pytree


def _params(value: Any) -> dict[str, Any]:
    if value is None:
        return {}
    if not isinstance(value, Mapping) or not all(isinstance(name, str) for name in value):
        raise TypeError(f"params must be a dict from names to numbers or arrays, got {value!r}.")
    return {name: _param(name, entry) for name, entry in value.items()}


def _param(name: str, value: Any) -> Any:
    """An array, a dict of parameters, or another pytree. Functions in it go into its structure, for `jit`."""

    def leaf(x: Any) -> Any:
        if callable(x):
            return jax.tree_util.Partial(x)
        return x if eqx.is_array(x) and not eqx.is_inexact_array(x) else checks.numbers(name, None)(x)

    if isinstance(value, Mapping):
        return _params(value)
    try:
        return checks.numbers(name, None)(value)
    except (TypeError, ValueError):
        leaves = jax.tree.leaves(value)
        if not any(map(eqx.is_array, leaves)) or leaves[0] is value:
            raise
    return jax.tree.map(leaf, value)


class _Custom(Plant):
    """What `ODE` and `Map` share."""

    f: Function = eqx.field(converter=function("f"))
    _: KW_ONLY
    x0: Array | Function = eqx.field(converter=initial_state)
    n_inputs: int = eqx.field(default=1, converter=checks.integer("n_inputs"), static=True)
    params: dict[str, Any] = eqx.field(default=None, converter=_params)
    measure: Function | None = eqx.field(default=None, converter=checks.optional(function("measure")))

    def __check_init__(self) -> None:
        if self.x0 is None:
            raise TypeError("x0 is required: the initial state, or a function of a key that draws one.")
        x0, example = self.x0, _example(self.x0)
        if not is_pytree(example):
            return _trace_functions(self, x0, None)
        if is_numbers(example):  # A named tuple is a vector, unless the functions need it to be more.
            with contextlib.suppress(TypeError, ValueError):
                return _trace_functions(self, x0, None)
        _trace_functions(self, x0, Layout.of(example, isinstance(self, ContinuousPlant)))

    @property
    def n_states(self) -> int:
        return size_of(self.x0)

    @property
    def n_measured(self) -> int:
        return n_floats(self) if self.measure is None else size_of(self.measure)

    @property
    def fully_measured(self) -> bool:
        return self.measure is None and n_floats(self) == self.n_states

    def observe(self, x: State, t: ScalarLike = 0.0) -> Float[Array, " measured"]:
        """The measured state ξ."""
        if self.measure is None:
            return x if layout_of(self) is None else x[: n_floats(self)]
        state = _state(self, x)
        return jnp.ravel(
            self.measure(checks.as_array(t), state, self.params) if _is_timed(self) else self.measure(state)
        )

    def unflatten(self, x: Float[ArrayLike, "*batch states"]) -> PyTree:
        """The state in the form of `x0`, from `run.x` or a study's `x`. Each leaf gains their leading axes."""
        x = jnp.asarray(checks.real("x", x, None), float)
        checks.require_shape("x", x, (*x.shape[:-1], self.n_states), "the states along its last axis")
        return _state(self, x)

    def _evaluate(self, t: Scalar, x: State, u: Input) -> State:
        return jnp.ravel(self.f(t, _state(self, x), u, self.params))


def observed(plant: Plant, t: Scalar, x: State) -> Float[Array, " measured"]:
    """What any plant measures at this time. Most take no time in `observe`."""
    return plant.observe(x, t) if isinstance(plant, _Custom) and _is_timed(plant) else plant.observe(x)


def _is_timed(plant: _Custom) -> bool:
    return plant.measure is not None and len(plant.measure.code.args or ()) == 3


def _state(plant: Plant, x: Array) -> PyTree:
    """x as the user's functions get it."""
    return x if (layout := layout_of(plant)) is None else layout.unflatten(x)


def _example(x0: Any) -> PyTree:
    """A state with the structure, shapes and types of x0's. None for a function that is known to give a vector."""
    if not isinstance(x0, Function):
        return x0
    if x0.code.args and x0.code.layout is None:
        return None
    with trial_call("x0(key)"):
        return eqx.filter_eval_shape(lambda key: x0.source(key), a_key())


def _trace_functions(plant: _Custom, x0: Any, layout: Layout | None) -> None:
    """Trace the functions of a plant under construction, for a state with this layout."""
    vars(plant).update(x0=traced_initial_state(x0, layout), f=plant.f.noting(layout=layout))
    n, params = plant.n_states, plant.params
    x = floats(n) if layout is None else jax.eval_shape(layout.unflatten, floats(n))
    if plant.measure is not None:
        _trace_measure(plant, x, required_arguments(plant.measure.source))
    shape = trace_field(
        plant, "f", "f(t, x, u, params)", floats(), x, floats(*felt_shape(plant)), params
    ).code.shape
    if shape != (n,) and (shape, n) != ((), 1):
        raise ValueError(
            f"f(t, x, u, params) must return a vector of length {n}, like x0, got {checks.describe(shape)}."
        )


def _trace_measure(plant: _Custom, x: PyTree, required: int) -> None:
    name, args = ("measure(t, x, params)", (floats(), x, plant.params)) if required == 3 else ("measure(x)", (x,))
    try:
        trace_field(plant, "measure", name, *args)
    except ValueError as error:
        if required <= len(args):
            raise
        raise TypeError(f"measure must take (x) or (t, x, params), but it needs {required} arguments.") from error
    if plant.n_measured == 0:
        raise ValueError(f"{name} must return at least one number.")


class ODE(_Custom, ContinuousPlant):
    """Your own continuous plant, ẋ = f(t, x, u, params), sampled with a zero-order hold.

    ```python
    def pendulum(t, x, u, params):
        return jnp.array([x[1], -jnp.sin(x[0]) - params["damping"] * x[1] + u[0]])

    plant = dmac.plants.ODE(pendulum, x0=[0.1, 0], dt=0.1, params={"damping": 0.2})
    ```

    Attributes:
        f: The vector field, written with `jax.numpy`. `u` is a vector, and `x` and the result are like `x0`.
        x0: The initial state, or a function of a key that draws one. It is a vector, or a pytree such as a dict.
        dt: The sample time.
        delay: A dead time before the inputs act, in units of time, for all or for each. If it is a
            matrix with a column per input, `f` gets such a matrix as u, each entry with its own delay.
        n_inputs: The length of u.
        params: Numbers, arrays or pytrees by name, such as a network. These can be replaced, swept and tuned.
        measure: Gives the measured state ξ, as `measure(x)` or `measure(t, x, params)`. The default is all of x.
        signal_names: Names and units for plots, tables and files, such as `{"x": ["angle (rad)", "rate (rad/s)"],
            "u": ["torque (N m)"], "time": "s"}`. With `measure`, name the sensors under `"xi"`.
        solver: A diffrax solver with an error estimate, or its name. Use `"Kvaerno5"` if stiff.
        rtol: The relative tolerance of a solver step.
        atol: The absolute tolerance of a solver step.
        max_steps: The most solver steps in one sample. A run that needs more fails.
    """

    dt: Scalar = eqx.field(converter=checks.positive("dt"), kw_only=True)

    def vector_field(self, t: Scalar, x: State, u: Input) -> State:
        return self._evaluate(t, x, u)


class Map(_Custom, DiscretePlant):
    """Your own discrete-time plant, x⁺ = f(t, x, u, params).

    It takes `f`, `x0`, `delay`, `n_inputs`, `params`, `measure` and `signal_names` as `ODE` does. `dt` is 1 unless
    given, and t = k·dt. A pytree may also hold integers, booleans and random keys. They are carried exactly, get no
    process noise, never count as divergence, and are not measured by default.
    """

    def transition(self, t: Scalar, x: State, u: Input) -> State:
        return self._evaluate(t, x, u)
